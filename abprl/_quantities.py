"""Formulas that parts evaluate at a decision, for each particle of one kind."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from abprl._graph.expressions import Program, torch_program, variables_in
from abprl._graph.formulas import as_python_reads
from abprl._graph.reading import Formula, Formulas
from abprl.errors import BadValue, SimulationError
from abprl.part import Part
from abprl.physics._step.names import PREVIOUS
from abprl.physics.world import World
from abprl.view import View

# What only a part can read. A variable of the same name comes first.
_OF_A_VIEW: dict[str, Callable[[View], Tensor]] = {
    "travelled_x": lambda view: view.travelled[..., 0],
    "travelled_y": lambda view: view.travelled[..., 1],
    "captures": lambda view: view.captures.double(),
    "force_x": lambda view: view.force[..., 0],
    "force_y": lambda view: view.force[..., 1],
    "energy": lambda view: view.energy,
    "concentration": lambda view: view.field.concentration,
}


class Quantities(Formulas):
    """One or several formulas, each under its key. `previous_` reads a name a decision ago."""

    variables = ("x", "y", "angle", "t")

    def __init__(self, formulas: Mapping[str, Any], parameters: Mapping[str, float] | None) -> None:
        super().__init__(parameters)
        for key, given in formulas.items():
            if given is None:
                raise BadValue(key, given, "formula text, a number or a torch function")
        self._outputs = [self._read(key, given, [1])[0] for key, given in formulas.items()]
        self._require_used()
        self._names = [n for n in variables_in(self._outputs) if n not in self.parameters]
        self._programs: dict[torch.device, Program] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": {}}

    def __call__(self, view: View) -> Tensor:
        """[replicas, particles, formulas]."""
        like = view.angle
        if like.device not in self._programs:
            self._programs[like.device] = torch_program(self._outputs, like.device)
        values = {name: _read(view, name) for name in self._names}
        values |= {name: like.new_full((), value) for name, value in self.parameters.items()}
        results = self._programs[like.device](values.__getitem__)
        return torch.stack([one.expand_as(like) for one in results], dim=-1)


def _read(view: View, name: str) -> Tensor:
    if name.startswith(PREVIOUS):
        return _read(view.earlier(), name.removeprefix(PREVIOUS))
    return view.read(name) if name in view.world._names.own else _OF_A_VIEW[name](view)


class FormulaPart(Part):
    """What the encoder, the reward, the ending and the measure that take a formula share."""

    _label: str  # Its setting, for messages.

    def __init__(self, formula: Formula, parameters: Mapping[str, float] | None = None) -> None:
        self.formula, self.parameters = formula, parameters
        self._follow_settings()

    def _formulas(self) -> Mapping[str, Any]:
        return {"formula": self.formula}

    def _follow_settings(self) -> None:
        self._quantities = Quantities(self._formulas(), self.parameters)
        read = self._quantities._names
        self._reads = {name.removeprefix(PREVIOUS) for name in read}
        self.history = int(any(name.startswith(PREVIOUS) for name in read))
        self.absolute = any(name in ("x", "y") or name.startswith("flow_") for name in self._reads)

    def _finite_values(self, view: View) -> Tensor:
        """For a part whose result would hide a NaN. Those of particles that are done become 0."""
        values = self._quantities(view)
        if (is_finite := values.isfinite()).all():
            return values
        faults = (~is_finite & ~view.done[..., None]).nonzero()
        if len(faults):
            replica, particle, place = faults[0].tolist()
            key, formula = list(self._formulas().items())[place]
            raise SimulationError(
                f"{self._label}.{key}={formula!r} is not finite for particle {particle} of"
                f" {view.kind!r} in box {replica}. Look for a division by zero, or a root or"
                " logarithm of a negative number."
            )
        return values.where(is_finite, 0.0)

    def check(self, world: World, kind: str) -> None:
        names = world._names
        known = [*names.own, *_OF_A_VIEW]
        known += [PREVIOUS + name for name in known]
        names.require_known(self._label, self._quantities, known)
        owned = {as_python_reads(one.name) for one in names.declarations if kind in one.kinds}
        for name in self._reads & {*map(as_python_reads, names.variables[1:])} - owned:
            allowed = f"written with variables that {kind!r} has, unlike {name}"
            raise BadValue(f"{self._label}.formula", self.formula, allowed)
        if "concentration" in self._reads - names.own.keys():
            self.require_field(world, kind)
        if any(name.startswith("flow_") for name in self._reads - owned):
            self.require_flow(world, kind)
