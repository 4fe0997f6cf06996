"""Reading the formulas of a term, a variable or a part into graphs."""

import keyword
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, ClassVar, TypeAlias

from torch import Tensor

from abprl._graph.agreement import require_agreement
from abprl._graph.expressions import SQUARED_DISTANCE, Expression, apply, constant, real, variable
from abprl._graph.formulas import as_python_reads, parse, unknown_name
from abprl._graph.functions import FUNCTIONS, Unsupported
from abprl._graph.tracing import missing_arguments, own_values, trace
from abprl._support import checks
from abprl._support.frozen_mapping import FrozenMapping
from abprl.errors import BadValue

Formula: TypeAlias = str | float | Callable[..., Any]
EDGES = ("edge_x", "edge_y")
DISTANCE = apply("sqrt", variable(SQUARED_DISTANCE))


def is_word(name: Any) -> bool:
    """Whether a formula could use this name."""
    return isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)


def kind_names(key: str, names: Any) -> tuple[str, ...] | None:
    """One name or a list of names as a tuple, or None for all kinds. Errors name `key`."""
    listed = [names] if isinstance(names, str) else names
    if listed is None:
        return None
    if not (isinstance(listed, list | tuple) and listed and all(type(n) is str for n in listed)):
        raise BadValue(key, names, "a list of one or more names of kinds, or null for all")
    return tuple(listed)


class Formulas:
    """Formulas that share parameters. Any name that is neither a parameter nor one of `variables`
    stays free, until a world says what it stands for.

    Attributes:
        parameters: The named numbers in its formulas. Kernels take them as arguments.
        formulas: What it was given, by name.
    """

    variables: ClassVar[tuple[str, ...]] = ()
    _reserved: ClassVar[tuple[str, ...]] = ()

    def __init__(self, parameters: Mapping[str, float] | None) -> None:
        self.parameters = FrozenMapping(self._checked_parameters(parameters))
        self.formulas: dict[str, Any] = {}
        self._used: set[str] = set()
        # By free name, the first formula that has it: its key, and how a message shows it.
        self._free: dict[str, tuple[str, Any]] = {}

    def tables(self, periodic: tuple[bool, bool]) -> dict[str, Tensor]:
        """The flat arrays that its graphs look up, for a box with these periodic axes."""
        return {}

    def _arguments(self) -> Mapping[str, float]:
        """The numbers that a kernel is passed."""
        return self.parameters

    def _require_known(self, label: str, known: Collection[str], listed: Iterable[str]) -> None:
        """Refuse a free name that is not `known`. The message offers those that are `listed`."""
        for name, (key, shown) in self._free.items():
            if name not in known:
                offered = dict.fromkeys((*self.variables, *EDGES, *listed, *self.parameters))
                raise BadValue(f"{label}.{key}", shown, str(unknown_name(name, offered, known)))

    def _require_used(self) -> None:
        for name in self.parameters.keys() - self._used:
            for free, (key, shown) in self._free.items():
                if checks.suggestion(free, [name]):
                    raise BadValue(
                        key, shown, str(unknown_name(free, (*self.variables, *self.parameters)))
                    )
            allowed = "used by one of the formulas beside it, or left out"
            raise BadValue(f"parameters.{name}", self.parameters[name], allowed)

    def _checked_parameters(self, parameters: Any) -> dict[str, float]:
        if not isinstance(parameters, Mapping | None):
            raise BadValue("parameters", parameters, "a mapping of names to numbers, like {k: 2}")
        taken = [*self.variables, *EDGES, *self._reserved]
        for name, value in (parameters or {}).items():
            if not is_word(name) or as_python_reads(name) in taken:
                allowed = f"named by a word that is neither Python's nor one of {', '.join(taken)}"
                raise BadValue(f"parameters.{name}", value, allowed)
            taken.append(as_python_reads(name))
        return {n: checks.finite(f"parameters.{n}", v) for n, v in (parameters or {}).items()}

    def _read(
        self,
        key: str,
        given: Any,
        sizes: Iterable[int],
        only: Sequence[str] = (),
        functions: Mapping[str, Callable[..., Expression]] = FUNCTIONS,
    ) -> tuple[Expression, ...]:
        """The components of the formula `key`, whose number is one of `sizes`; () if not given.

        With `only`, those variables are all that it may read.
        """
        if given is None:
            return ()
        self.formulas[key], shown = given, getattr(given, "__name__", given)
        names = {name: variable(name) for name in (*(only or self.variables), *EDGES)}
        names |= {name: variable(name) for name in self.parameters}
        if "r" in self.variables and "r" in names:
            names["r"] = DISTANCE
        further = None if only else partial(self._free_name, key, shown)
        try:
            parts = given if isinstance(given, list | tuple) else [given]
            graphs = [
                one for part in parts for one in self._graphs(part, names, further, functions)
            ]
            if len(graphs) not in sizes:
                raise Unsupported("a single formula" if 1 in sizes else "two formulas, [x, y]")
        except Unsupported as error:
            raise BadValue(key, shown, str(error)) from error.__cause__
        return tuple(map(real, graphs))

    def _free_name(self, key: str, shown: Any, name: str) -> Expression:
        self._free.setdefault(name, (key, shown))
        return variable(name)

    def _graphs(
        self,
        given: Any,
        names: Mapping[str, Expression],
        further: Callable[[str], Expression] | None,
        functions: Mapping[str, Callable[..., Expression]],
    ) -> Sequence[Expression]:
        if isinstance(given, str):
            return [parse(given, names, self._used, further, functions)]
        if callable(given):
            own = own_values(given, names.keys() - self.parameters.keys())
            passed = {name: one for name, one in names.items() if name not in own}
            passed |= {n: further(n) for n in missing_arguments(given, names)} if further else {}
            graphs = trace(given, passed, self._used)
            require_agreement(given, graphs, passed, self.parameters)
            return graphs
        if isinstance(given, Real) and not isinstance(given, bool):
            return [constant(float(given))]
        raise Unsupported("formula text, a number or a torch function")
