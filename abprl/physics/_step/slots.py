"""The leaves of a step's graphs: what a backend supplies, each by its role and an index."""

from typing import Any, NamedTuple

from abprl._graph.expressions import Expression, variable

# The same for all particles. Lowering turns each expression of parameters into a number.
PARAMETER, NUMBER, TABLE = "parameter", "number", "table"
# For each particle, throughout a call. Lowering turns each expression of inputs into a constant.
INPUT, CONSTANT = "input", "constant"
# The state, by axis and by variable; and what changes from step to step without being state.
POSITION, VALUE, TIME, NORMAL = "position", "value", "time", "normal"
# Of a pair: the vector to the other, its square, and what the other shows. Where there is no
# partner, the square may be NaN. Before lowering, the index of a sum or of what is shown is the
# expression itself.
SEPARATION, SQUARE, SHOWN, SUM = "separation", "square", "shown", "sum"
# The move and the changes as they were proposed, and the move as the walls have left it.
MOVE, CHANGE, MADE = "move", "change", "made"
# A number between 0 and 1, for a start.
DRAW = "draw"
# The two components and the rotation of a flow that only Python can work out.
OUTSIDE = "outside"


class Slot(NamedTuple):
    role: str
    index: Any = 0


def slot(role: str, index: Any = 0) -> Expression:
    return variable(Slot(role, index))


class Inputs(NamedTuple):
    """The slots of the role `INPUT`, in order. The scales are factors on D and on D_r."""

    kind: Any
    particle: Any
    speed: Any
    torque: Any
    diffusion_scale: Any
    rotation_scale: Any


INPUTS = Inputs(*(slot(INPUT, index) for index in range(len(Inputs._fields))))
