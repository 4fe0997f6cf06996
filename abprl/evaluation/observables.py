"""What is measured during a rollout. Every result keeps the replicas apart, on its first axis."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from abprl.env import ByKind, Env
from abprl.errors import SimulationError
from abprl.evaluation.rollout import Recorder, decision_time
from abprl.physics.box.clusters import cluster_sizes
from abprl.physics.box.geometry import length
from abprl.physics.box.space import Space
from abprl.physics.particles import wca
from abprl.statistics import mean_and_stderr as mean_and_stderr  # a released import path
from abprl.training import action_figures, label, require_free_names

# Without a predator or a wall, the profile is taken about this many of the particles themselves.
REFERENCE_PARTICLES = 16
# The open area about a moving centre is counted on this many new points at every moment.
POINTS_PER_MOMENT = 1024
CLUSTER_FIGURES = ("clustered_fraction", "mean_cluster_size")


def series_names(env: Env) -> tuple[str, ...]:
    """The columns that a series has beside the rewards, the actions' shares and the measures."""
    return ("time", *CLUSTER_FIGURES) if env.world.kind(env.main).solid else ("time",)


class Scalars(Recorder):
    """Rewards, the actions' shares or means, the task's measures and the cluster fractions."""

    def __init__(self, env: Env, decisions: int, moments: int) -> None:
        super().__init__(env, decisions, moments)
        self.times: list[float] = []
        self._series: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        self._acting: list[np.ndarray] = []
        self._last_means = torch.zeros((), dtype=torch.float64, device=env.device)
        self.has_clusters = env.world.kind(env.main).solid
        require_free_names(env, series_names(env))
        self._in_size = np.zeros((env.replicas, env.world.kind(env.main).count + 1))

    def record(self, actions: ByKind) -> None:
        env = self.env
        values = {label(env, kind, "reward"): one.mean(1) for kind, one in env.rewards().items()}
        values |= env.measure()
        if self.has_clusters:
            values |= self._clusters()
        values |= self._actions(actions[env.main])
        self.times.append(env.state.step[0].item() * env.world.dt)
        for name, value in values.items():
            if not value.isfinite().all():
                raise SimulationError(f"{name} is not finite at time {self.times[-1]:g}.")
            self._series[name].append(value.double().numpy(force=True))

    def _actions(self, action: Tensor) -> dict[str, Tensor]:
        """Means over the particles that still act. A box without any repeats its last ones."""
        actions, acting = self.env.agents[self.env.main].actions, ~self.env.view().done
        if actions.bounds:
            columns: Iterable[Tensor] = actions.values(action).unbind(-1)
        else:
            columns = (action == index for index in range(len(actions.names)))
        count = acting.sum(1).double()
        means = torch.stack([(column * acting).sum(1) for column in columns]) / count.clamp(min=1)
        self._last_means = means.where(count > 0, self._last_means)
        self._acting.append(count.numpy(force=True))
        return dict(zip(action_figures(actions), self._last_means, strict=True))

    def _clusters(self) -> dict[str, Tensor]:
        view = self.env.view()
        bond = wca.CUTOFF * view.world.kind(view.kind).diameter
        sizes = cluster_sizes(view.position, view.space, bond)
        for counts, own in zip(self._in_size, sizes.numpy(force=True), strict=True):
            counts += np.bincount(own, minlength=len(counts))
        means = ((sizes > 1).double().mean(1), sizes.double().mean(1))
        return dict(zip(CLUSTER_FIGURES, means, strict=True))

    def series(self) -> dict[str, np.ndarray]:
        """Each quantity as [replicas, moments]."""
        return {name: np.stack(values, 1) for name, values in self._series.items()}

    def averages(self) -> dict[str, np.ndarray]:
        """Each quantity's mean over time, or its last value if its measure says so: [replicas]."""
        series, acting = self.series(), np.stack(self._acting, 1)
        averages = {name: values.mean(1) for name, values in series.items()}
        for name in action_figures(self.env.agents[self.env.main].actions):
            averages[name] = (series[name] * acting).sum(1) / acting.sum(1).clip(min=1)
        for name, value in self.env.measure().items():
            if self.env.measures[name].summarised_by == "last":
                averages[name] = value.double().numpy(force=True)
        return averages

    def size_shares(self) -> np.ndarray:
        """The share of the particles in clusters of 1, 2, 3, ... members: [replicas, sizes]."""
        return self._in_size[:, 1:] / self._in_size.sum(1, keepdims=True)


def area_within(radius: np.ndarray, box: float) -> np.ndarray:
    """The area of the periodic square that lies within `radius` of a point."""
    radii = torch.as_tensor(radius, dtype=torch.float64)
    areas = Space.of(box).area_within(torch.zeros(2), radii.flatten())
    return areas.view_as(radii).numpy()


class RadialProfile(Recorder):
    """The main kind's number density about each predator, else about the centre of the wall,
    else about its own particles.

    Attributes:
        edges: Of the bins, from the capture radius to the farthest open place.
    """

    def __init__(self, env: Env, decisions: int, moments: int, bin_width: float) -> None:
        super().__init__(env, decisions, moments)
        world, wall = env.world, env.world.surroundings.wall
        hunters = [kind for kind in world.predators if kind.name != env.main]
        inner, outer = 0.0, world.space.farthest
        own = world.slices[env.main]
        self._centres: slice | None = None
        self._about_own = not hunters and wall is None
        if hunters:
            self.about, inner = hunters[0].name, hunters[0].capture_radius
            self._centres = world.slices[self.about]
        elif wall is not None:
            self.about, outer = "centre", wall
        else:
            self.about = env.main
            self._centres = slice(own.start, min(own.stop, own.start + REFERENCE_PARTICLES))
        bins = max(1, int((outer - inner) / bin_width))
        self.edges = np.append(inner + bin_width * np.arange(bins), outer)
        self._width = bin_width
        self._counts = torch.zeros(env.replicas, bins, dtype=torch.int64, device=env.device)
        self._areas = torch.zeros_like(self._counts, dtype=torch.float64)
        is_still = hunters[0].pinned if hunters else wall is not None
        self._moves, self._moments = not is_still, 0
        self._rings: dict[int, Tensor] = {}

    def record(self, actions: ByKind) -> None:
        position, space = self.env.view().position, self.env.world.space
        centres = torch.zeros_like(position[:, :1])
        if self._centres is not None:
            centres = self.env.state.position[:, self._centres]
        for index, centre in enumerate(centres.split(1, dim=1)):
            distance = length(space.separation(centre, position))
            ring = ((distance - self.edges[0]) / self._width).long()
            counted = (distance >= self.edges[0] * (1 - 1e-6)).long()
            if self._about_own:
                counted[:, index] = 0
            self._counts.scatter_add_(1, ring.clamp_(0, len(self.edges) - 2), counted)
            self._areas += self._open_rings(index, centre[:, 0])
        self._moments += 1

    def _open_rings(self, index: int, centre: Tensor) -> Tensor:
        space, radii = self.env.world.space, centre.new_tensor(self.edges)
        if self._moves:
            first = self._moments * POINTS_PER_MOMENT
            return space.area_within(centre, radii, POINTS_PER_MOMENT, first).diff()
        if index not in self._rings:
            self._rings[index] = torch.stack(
                [space.area_within(one, radii) for one in centre]
            ).diff()
        return self._rings[index]

    def _open_bins(self) -> np.ndarray:
        return (self._areas > 0).all(0).numpy(force=True)

    def radii(self) -> np.ndarray:
        """The middle of each bin that has some open area."""
        return ((self.edges[1:] + self.edges[:-1]) / 2)[self._open_bins()]

    def density(self) -> np.ndarray:
        """Particles per open area: [replicas, bins]."""
        return (self._counts / self._areas).numpy(force=True)[:, self._open_bins()]


class MeanSquareDisplacement(Recorder):
    """At lags of 1, 2, 4, ... samples, each averaged over all its back-to-back windows."""

    def __init__(self, env: Env, decisions: int, moments: int) -> None:
        super().__init__(env, decisions, moments)
        self._spans = 2 ** np.arange((decisions // self.stride).bit_length())
        self._sums = np.zeros((env.replicas, len(self._spans)))
        self._origins: list[Tensor] = []
        self._taken = 0

    def begin(self, actions: ByKind) -> None:
        self._origins = [self.env.view().travelled] * len(self._spans)

    def record(self, actions: ByKind) -> None:
        self._taken += 1
        now = self.env.view().travelled
        for level in np.flatnonzero(self._taken % self._spans == 0):
            squares = (now - self._origins[level]).square().sum(-1)
            self._sums[:, level] += squares.mean(1).numpy(force=True)
            self._origins[level] = now

    def lags(self) -> np.ndarray:
        return self._spans * self.stride * decision_time(self.env)

    def values(self) -> np.ndarray:
        """[replicas, lags]."""
        return self._sums / (self._taken // self._spans)
