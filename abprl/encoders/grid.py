"""Where a particle is, as an experiment's camera would tell it."""

from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.encoders.base import Encoder
from abprl.view import View


class GridCell(Encoder):
    """The cell of a `cells` by `cells` grid over a square of edge `edge` about the origin.

    `x1_y1` is the lower left cell, and x runs fastest. The outer cells have no outer edge.

    Args:
        edge: The length of the grid's side.
        cells: The number of cells along each axis.
    """

    absolute = True
    edge = Setting(checks.positive)
    _fixed_settings = ("cells",)

    def __init__(self, edge: float, cells: int = 5) -> None:
        self.edge, self.cells = edge, checks.count("cells", cells)
        numbers = range(1, self.cells + 1)
        self.states = tuple(f"x{column}_y{row}" for row in numbers for column in numbers)

    def observe(self, view: View) -> Tensor:
        cell = ((view.position / self.edge + 0.5) * self.cells).long().clamp_(0, self.cells - 1)
        return cell[..., 1] * self.cells + cell[..., 0]


class Position(Encoder):
    """The particle's x and y, as real numbers."""

    absolute = True
    features = ("x", "y")

    def observe(self, view: View) -> Tensor:
        return view.position.float()
