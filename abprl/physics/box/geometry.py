"""Vectors (last axis: x, y) and periodic values. For a world's own box, ask its `Space`."""

import torch
from torch import Tensor


def minimum_image(separation: Tensor, box: float | tuple[float, float]) -> Tensor:
    """The shortest of a separation's periodic copies; `box` is the period, or one per axis."""
    if isinstance(box, tuple):
        period = separation.new_tensor(box)
        return separation - (separation / period).round_() * period
    return torch.sub(separation, (separation / box).round_(), alpha=box)


def wrap(position: Tensor, box: float | tuple[float, float]) -> Tensor:
    """The periodic copy of a position that lies in [-box/2, box/2)."""
    inside = minimum_image(position, box)
    period = position.new_tensor(box) if isinstance(box, tuple) else box
    # Rounding can leave a value on the upper edge, or one float beyond either edge.
    inside = torch.where(inside < -period / 2, inside + period, inside)
    return torch.where(inside >= period / 2, inside - period, inside)


def unit_vector(angle: Tensor) -> Tensor:
    return torch.stack((angle.cos(), angle.sin()), dim=-1)


def length(vector: Tensor) -> Tensor:
    return torch.linalg.vector_norm(vector, dim=-1)


def to_body_frame(vector: Tensor, heading: Tensor) -> Tensor:
    """A vector's components (ahead, to the left) of the unit vector `heading`.

    These are the dot product and the cross product of heading and vector.
    """
    turned = torch.view_as_complex(vector) * torch.view_as_complex(heading).conj()
    return torch.view_as_real(turned)


def rotated(vector: Tensor, angle: Tensor) -> Tensor:
    """`vector` turned anticlockwise by `angle`; the two broadcast."""
    x, y = vector.unbind(-1)
    cos, sin = angle.cos(), angle.sin()
    return torch.stack((cos * x - sin * y, sin * x + cos * y), dim=-1)


def cross(first: Tensor, second: Tensor) -> Tensor:
    """The cross product's component out of the plane."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
