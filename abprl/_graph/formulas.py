"""Formula text as a graph. Python's parser reads the text, and nothing in it is ever run."""

import ast
import inspect
import math
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import reduce
from itertools import groupby

from abprl._graph.expressions import Expression, constant
from abprl._graph.functions import FUNCTIONS, Unsupported
from abprl._support import checks

CONSTANTS = {"pi": math.pi}
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "div",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "remainder",
    ast.Pow: "pow",
    ast.USub: "neg",
    ast.UAdd: "positive",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
    **dict.fromkeys((ast.And, ast.BitAnd), "logical_and"),
    **dict.fromkeys((ast.Or, ast.BitOr), "logical_or"),
    **dict.fromkeys((ast.Not, ast.Invert), "logical_not"),
}
# What comes along when a formula is copied from a paper. ^ is a power there too.
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*"})
# A superscript becomes a call of this method, which binds more tightly than ** does.
_RAISED = "_raised"


def as_python_reads(name: str) -> str:
    """Python takes look-alikes, such as the micro sign and the Greek mu, for one letter."""
    return unicodedata.normalize("NFKC", name)


def by_python_name(names: Iterable[str]) -> dict[str, str]:
    """Each of the `names`, under the spelling that it has in a formula or among arguments."""
    return {as_python_reads(name): name for name in names}


def parse(
    text: str,
    names: Mapping[str, Expression],
    used: set[str],
    further: Callable[[str], Expression] | None = None,
    functions: Mapping[str, Callable[..., Expression]] = FUNCTIONS,
) -> Expression:
    """The graph of `text`, in which `names` may stand. Those that do are added to `used`.

    Any other name is refused, unless `further` is there to give its graph.
    """
    for spelling, name in by_python_name(names).items():
        if any(map(_is_superscript, name)):
            text = text.replace(name, spelling)
    runs = ((is_raised, "".join(run)) for is_raised, run in groupby(text, _is_superscript))
    text = "".join(f" .{_RAISED}({as_python_reads(run)})" if up else run for up, run in runs)
    source = " ".join(text.translate(_SPELLINGS).split())
    if "#" in source:
        raise Unsupported("a formula without comments")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
        return _Reader(names, used, further, functions).read(tree.body)
    except (SyntaxError, ValueError) as error:
        problem = getattr(error, "msg", error)
        raise Unsupported(f"a formula such as 0.5 * k * x**2 ({problem})") from None
    except (RecursionError, MemoryError):
        raise Unsupported("a shorter formula. Write one this long as a torch function") from None


def _is_superscript(letter: str) -> bool:
    return unicodedata.decomposition(letter).startswith("<super>")


def _raised(node: ast.AST) -> tuple[ast.expr, ast.expr] | None:
    """The base and the exponent, if `node` has a superscript."""
    match node:
        case ast.Call(func=ast.Attribute(value=base, attr=attr), args=[power]) if attr == _RAISED:
            return base, power
    return None


class _Reader:
    def __init__(
        self,
        names: Mapping[str, Expression],
        used: set[str],
        further: Callable[[str], Expression] | None,
        functions: Mapping[str, Callable[..., Expression]],
    ) -> None:
        self._further, self._functions = further, functions
        self._names, self._used, self._keys = names, used, by_python_name(names)

    def read(self, node: ast.AST) -> Expression:
        if operands := _raised(node):
            return self._operator(ast.Pow(), *operands)
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return constant(value)
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._operator(op, left, right)
            case ast.UnaryOp(op=op, operand=operand):
                return self._operator(op, operand)
            case ast.BoolOp(op=op, values=values):
                return reduce(FUNCTIONS[_OPERATORS[type(op)]], map(self.read, values))
            case ast.Compare(left=left, comparators=rest) if any(map(_is_bitwise, [left, *rest])):
                # Python reads x > 0 & y > 0 as x > (0 & y) > 0, which never holds.
                raise Unsupported("written with brackets beside & and |, as in (x > 0) & (y > 0)")
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(
                type(op) in _OPERATORS for op in ops
            ):
                tests = map(self._operator, ops, [left, *rest], rest)
                return reduce(FUNCTIONS["logical_and"], tests)
            case ast.IfExp(test=test, body=chosen, orelse=other):
                return FUNCTIONS["where"](*map(self.read, (test, chosen, other)))
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, node)
            case ast.Call(func=function):
                match _raised(function):
                    # sin²(x) is a square, but sin⁻¹(x) is no reciprocal.
                    case ast.Name(id=name), ast.Constant() as power if name in FUNCTIONS:
                        return self._call(name, node) ** self.read(power)
            case ast.Tuple():
                raise Unsupported("one expression. Write 0.5 for 0,5, and a vector as [a, b]")
        shown = ast.unparse(node).replace(f".{_RAISED}(", "**(")
        raise Unsupported(f"made of numbers, operators and plain names, unlike {shown}")

    def _operator(self, operator: ast.AST, *operands: ast.AST) -> Expression:
        return FUNCTIONS[_OPERATORS[type(operator)]](*map(self.read, operands))

    def _name(self, name: str) -> Expression:
        if name in self._keys:
            self._used.add(self._keys[name])
            return self._names[self._keys[name]]
        if name == "π":
            return self._name("pi")
        if name in CONSTANTS:
            return constant(CONSTANTS[name])
        if self._further is None:
            raise unknown_name(name, self._names)
        return self._further(name)

    def _call(self, name: str, call: ast.Call) -> Expression:
        if name not in self._functions:
            raise unknown_function(name)
        arguments = [self.read(argument) for argument in call.args]
        keywords = {str(keyword.arg): self.read(keyword.value) for keyword in call.keywords}
        try:
            return self._functions[name](*arguments, **keywords)
        except TypeError:
            raise wrong_arguments(name, self._functions) from None


def _is_bitwise(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def unknown_name(name: str, known: Collection[str], also: Collection[str] = ()) -> Unsupported:
    return Unsupported(
        f"written with the names {', '.join(known)}, but has {name}"
        f"{checks.suggestion(name, [*known, *also])}. A constant of your own goes under parameters"
    )


def unknown_function(name: str) -> Unsupported:
    return Unsupported(
        f"made of elementwise operations that abprl knows, and {name} is not one"
        f"{checks.suggestion(name, FUNCTIONS)}"
    )


def wrong_arguments(
    name: str, functions: Mapping[str, Callable[..., Expression]] = FUNCTIONS
) -> Unsupported:
    arguments = inspect.signature(functions[name]).parameters.values()
    listed = ", ".join(str(one.replace(annotation=one.empty)) for one in arguments)
    return Unsupported(f"elementwise, with the usual arguments for {name}, as in {name}({listed})")
