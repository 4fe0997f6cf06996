"""The chemical field of many sources in near-linear time: particle-particle, particle-mesh.

Inside a short range, c(r) is replaced by a polynomial that joins it smoothly. That smooth kernel
is sampled at minimum-image mesh offsets and convolved with the sources by FFT; what the
polynomial leaves out is then added pair by pair.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from abprl.physics.box.geometry import length, minimum_image
from abprl.physics.box.neighbours import pair_batches
from abprl.physics.box.space import Space
from abprl.physics.fields.chemical import Field, point_source

NODES_PER_PARTICLE = 2.0
SHORT_RANGE_IN_CELLS = 4.0


class _Axis(NamedTuple):
    period: float
    nodes: int


def mesh_nodes(particles: float, stretch: float = 1.0) -> int:
    """Nodes along an edge that is `stretch` times that of a square with the particles' area.

    The number is odd, so that no offset has two nearest images, and quick to FFT.
    """
    wanted = max(9, stretch * math.sqrt(NODES_PER_PARTICLE * particles))
    smooth = (3**a * 5**b * 7**c for a in range(10) for b in range(7) for c in range(5))
    return min(nodes for nodes in smooth if nodes >= wanted)


def mesh_is_accurate(sources: int, box: Space | float, decay_length: float) -> bool:
    """Whether the mesh keeps the gradient's rms error below 1%.

    A source's pull flips where its nearest image changes, half a box away, and the mesh blurs
    that jump. Its share of the gradient scales as below; the factor 15 is measured.
    """
    half_box = min(Space.of(box).longest_range / decay_length, 100)
    return 15 * (1 + half_box) * math.exp(-half_box) * sources**-0.75 < 0.005


def mesh_field(
    position: Tensor, sources: Tensor, receivers: slice, box: Space | float, decay_length: float
) -> Field:
    """The field of `direct_field`, with the same arguments."""
    strength = position.new_zeros(position.shape[1], dtype=torch.float32).index_fill(0, sources, 1)
    space = Space.of(box)
    side = math.sqrt(math.prod(space.extents))
    axes = [_Axis(edge, mesh_nodes(position.shape[1], edge / side)) for edge in space.periods]
    short_range = SHORT_RANGE_IN_CELLS * max(axis.period / axis.nodes for axis in axes)
    # Rows: concentration and the gradient's two components.
    total = position.new_empty(3, *position.shape[:2])
    for replica, points in enumerate(position):
        total[:, replica] = _long_range(points, strength, axes, decay_length, short_range)
        for first, second, toward in pair_batches(points[None], space, short_range):
            distance = length(toward)
            exact, exact_pull = point_source(distance, decay_length)
            smooth, smooth_pull = _smooth_source(distance, decay_length, short_range)
            missing = torch.cat(((exact - smooth)[None], (exact_pull - smooth_pull) * toward.T))
            total[:, replica].index_add_(1, first, missing * strength[second])
    own_share, _ = _smooth_source(position.new_zeros(()), decay_length, short_range)
    concentration = total[0] - own_share * strength
    return Field(concentration[:, receivers], total[1:, :, receivers].movedim(0, -1).contiguous())


def _smooth_source(distance: Tensor, decay_length: float, reach: float) -> tuple[Tensor, Tensor]:
    """`point_source`, continued inside `reach` by its Taylor cubic in r²."""
    x = reach / decay_length
    value = math.exp(-x) / (4 * math.pi * reach)
    first, second, third = 1 + x, 3 + 3 * x + x**2, 15 + 15 * x + 6 * x**2 + x**3
    depth = (1 - (distance / reach) ** 2) / 2
    inner = value * (1 + depth * (first + depth * (second / 2 + depth * third / 6)))
    inner_pull = value / reach**2 * (first + depth * (second + depth * third / 2))
    outer, outer_pull = point_source(distance, decay_length)
    inside = distance < reach
    return torch.where(inside, inner, outer), torch.where(inside, inner_pull, outer_pull)


def _long_range(
    points: Tensor, strength: Tensor, axes: list[_Axis], decay_length: float, reach: float
) -> Tensor:
    shape, device = (axes[0].nodes, axes[1].nodes), points.device
    # The mesh is the peak of a large run's memory, and float32 is far finer than its error.
    density = points.new_zeros(math.prod(shape), dtype=torch.float32)
    for node, weight in _stencil(points, axes):
        density.index_add_(0, node, weight * strength)
    spectrum = torch.fft.rfft2(density.view(shape))
    del density
    # Spreading and reading each blur by the stencil's window, sinc³ per axis; undo both.
    window_x, window_y = (torch.sinc(torch.fft.fftfreq(n, device=device)) ** 6 for n in shape)
    spectrum /= window_x[:, None] * window_y[: shape[1] // 2 + 1]

    x, y = (
        minimum_image(torch.arange(n, dtype=points.dtype, device=device) * edge / n, edge).float()
        for edge, n in axes
    )
    value, pull = x.new_empty(2, *shape)
    for rows in torch.arange(shape[0], device=device).split(64):
        value[rows], pull[rows] = _smooth_source(torch.hypot(x[rows, None], y), decay_length, reach)
    total = x.new_zeros(3, len(points))
    factors = ((value, 1.0), (pull, -x[:, None]), (pull, -y))
    for row, (kernel, direction) in zip(total, factors, strict=True):
        product = torch.fft.rfft2(kernel * direction).mul_(spectrum)
        on_mesh = torch.fft.irfft2(product, s=shape).flatten()
        for node, weight in _stencil(points, axes):
            row.addcmul_(weight, on_mesh[node])
    return total


def _stencil(points: Tensor, axes: list[_Axis]) -> Iterator[tuple[Tensor, Tensor]]:
    """The 3 x 3 nodes around each point, with their triangular-shaped-cloud weights."""
    scaled = (points * points.new_tensor([axis.nodes / axis.period for axis in axes])).T
    nearest = scaled.round()
    off_x, off_y = (scaled - nearest).float()
    node_x, node_y = nearest.long()
    del scaled, nearest

    def weight(off: Tensor, shift: int) -> Tensor:
        return 0.5 * (0.5 + shift * off) ** 2 if shift else 0.75 - off**2

    along_x, along_y = axes[0].nodes, axes[1].nodes
    for shift_x in (-1, 0, 1):
        row, weight_x = (node_x + shift_x) % along_x * along_y, weight(off_x, shift_x)
        for shift_y in (-1, 0, 1):
            yield row + (node_y + shift_y) % along_y, weight_x * weight(off_y, shift_y)
