from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from abprl._quantities import FormulaPart
from abprl.encoders.base import Encoder
from abprl.encoders.levels import Thresholds
from abprl.errors import BadValue
from abprl.view import View


class Formula(FormulaPart, Encoder):
    """Senses whatever a formula can read, such as a variable or the flow's gradient.

    Args:
        formula: One formula, or a list of them, or a mapping that names each. Each is a feature.
        thresholds: Rising values that cut a single formula into the states `level_1` and up.
        parameters: Named numbers for the formulas.
    """

    _label = "encoder"

    def __init__(
        self,
        formula: Any,
        thresholds: Sequence[float] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self.thresholds = thresholds
        super().__init__(formula, parameters)

    def _formulas(self) -> Mapping[str, Any]:
        if isinstance(self.formula, Mapping):
            return {f"formula.{name}": one for name, one in self.formula.items()}
        if isinstance(self.formula, list | tuple):
            return {f"formula.{place}": one for place, one in enumerate(self.formula)}
        return super()._formulas()

    def _follow_settings(self) -> None:
        super()._follow_settings()
        given = self._formulas()
        if not given or (self.thresholds is not None and len(given) > 1):
            allowed = "one formula or more; with thresholds just one, since Combined joins states"
            raise BadValue("formula", self.formula, allowed)
        self._levels = None if self.thresholds is None else Thresholds(self.thresholds)
        names = [getattr(one, "__name__", str(one)) for one in given.values()]
        names = [*map(str, self.formula)] if isinstance(self.formula, Mapping) else names
        names = names if len(set(names)) == len(names) else [*given]
        self.states, self.features = (self._levels.names, ()) if self._levels else ((), (*names,))

    def observe(self, view: View) -> Tensor:
        values = self._finite_values(view)
        return self._levels.level(values[..., 0]) if self._levels else values.float()
