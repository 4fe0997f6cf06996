"""How particles lie in memory. A block holds `LANES` of them, as rows of one 32-bit word each.

The first rows are the same in every world, so Numba's code knows them. The rest follow from the
world's `Step`, and only the phases know where they are.
"""

from abprl.backends._cpu.generator import STATE_WORDS
from abprl.backends._cpu.lanes import LANES
from abprl.physics._step.compose import Step
from abprl.physics._step.slots import Inputs

CACHE_LINE_WORDS = 16

# What a step seldom touches: the `Inputs`, and the two constants that Numba's code reads.
INPUTS, VARIANCE, USUAL_MOVE = 0, len(Inputs._fields), len(Inputs._fields) + 1
# The walls within WALL_REACH of the anchor are listed, and MADE is the move that they leave.
WALL_REACH, WALL_MARGIN, WALL_COUNT, KIND, MADE_X, MADE_Y = range(USUAL_MOVE + 1, USUAL_MOVE + 7)
# Where the particle was when its neighbours were listed; and x and y as the others read them, side
# by side for each particle. Places are fractions of the periods.
LISTED_X, LISTED_Y, SHOWN_PLACE = range(MADE_Y + 1, MADE_Y + 4)
GENERATOR = SHOWN_PLACE + 2
# The place, the move in the making, and the way since the anchor.
X, Y, MOVE_X, MOVE_Y, MOVED_X, MOVED_Y, COUNTS, VARIABLES = range(
    GENERATOR + STATE_WORDS, GENERATOR + STATE_WORDS + 8
)
# Each variable has three rows. Its value is the sum of the first two, so that small changes of a
# large number are not lost.
VALUE, RESIDUAL, CHANGE, PER_VARIABLE = range(4)
# The row COUNTS is about the whole block: how much of each list it uses, a bit for each lane that
# has left the reach of its walls, and one for each that is near a predator.
PAIR_DEPTH, WALL_DEPTH, STALE_LANES, SUSPECTS = (COUNTS * LANES + n for n in range(4))


class Layout:
    """Where the rows that depend on the world begin.

    Attributes:
        constants: The row of each.
        noise: Normals come in pairs, so it holds two steps' worth.
        shown: Two values side by side for each particle, so that one load fetches both.
        stride: The words in a block.
    """

    def __init__(self, step: Step) -> None:
        shared, first = step.shared, VARIABLES + PER_VARIABLE * step.variables
        self.noise = first + len(shared.constants) - 2
        self.constants = (VARIANCE, USUAL_MOVE, *range(first, self.noise))
        self.shown = self.noise + 2 * shared.normals
        rows = self.shown + len(shared.shown) + len(shared.shown) % 2
        # Whole cache lines, and no multiple of a large power of two, which would crowd a few sets.
        self.stride = (rows + (2 - rows) % 4) * LANES
