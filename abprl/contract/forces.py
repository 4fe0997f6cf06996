"""The rules for an entry of `forces`."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from abprl._graph.expressions import torch_program, variable
from abprl._graph.reading import EDGES
from abprl._graph.tracing import arguments_for, trace
from abprl.backends import Conditions, make_backend
from abprl.contract.rules import Breach
from abprl.contract.trajectory import REPLICAS
from abprl.env import Env
from abprl.errors import SimulationError
from abprl.forces import Pair
from abprl.physics import noise
from abprl.physics._placing.starts import start_state

SAMPLES = 256
# The compiled backends work in float32. This is a share of the largest move that the term causes.
AGREEMENT = 1e-3


class ForceRules:
    """The rules for the entry `name` of the forces in `env`."""

    def __init__(self, name: str, env: Env) -> None:
        self._name, self._env, self._term = name, env, env.world.forces[name]
        keys = [noise.derive_seed(env.seed, "contract", replica) for replica in range(REPLICAS)]
        self._state = start_state(env.world, torch.tensor(keys, device=env.device))

    def apply(self) -> list[str]:
        """The names of the rules that hold. The first that does not raises a `Breach`."""
        rules = (self.purity, self.stability, self.backends)
        for rule in rules:
            rule()
        return [rule.__name__ for rule in rules]

    def purity(self) -> None:
        """A torch function gives, on real tensors, what was traced when the term was made."""
        term, values = self._term, self._sampled_variables()
        for key, given in term.formulas.items():
            functions = given if isinstance(given, list | tuple) else [given]
            for function in filter(callable, functions):
                graph = trace(function, {name: variable(name) for name in values}, set())
                traced = torch_program(graph)(values.__getitem__)
                arguments = {n: v.clone() for n, v in arguments_for(function, values).items()}
                called = _components(function(**arguments), len(traced))
                for one, other in zip(traced, called, strict=True):
                    if not torch.allclose(one, other, rtol=1e-6, atol=1e-9, equal_nan=True):
                        raise Breach(
                            "purity",
                            f"its {key} gives other values on tensors than when it is traced. It"
                            " must depend on its arguments alone, and change none in place.",
                        )

    def stability(self) -> None:
        """It stays finite, and is not too stiff, over one interval at each kind's top speed."""
        env, state = self._env, self._state
        speed = torch.zeros_like(state.angle)
        for kind, agent in env.agents.items():
            speed[:, env.world.slices[kind]] = agent.actions.top_speed
        try:
            make_backend(env.world, device=env.device).advance(
                state, speed, 0 * speed, env.interval
            )
        except SimulationError as error:
            if str(error).startswith(f"forces.{self._name} "):
                raise Breach("stability", str(error).partition(" ")[2]) from None
            raise

    def backends(self) -> None:
        """A step under this term alone is the same on the torch backend and the compiled one."""
        compiled, plain = (self._step_on(name) for name in ("auto", "torch"))
        if ((compiled - plain).abs() > AGREEMENT * plain.abs().amax((0, 1)) + 1e-8).any():
            raise Breach(
                "backends",
                "the compiled backend, which works in float32, gives another step than the torch"
                " backend. Avoid differences of large numbers, and values beyond 1e38.",
            )

    def _step_on(self, backend: str) -> Tensor:
        """The move and the turn, [replicas, particles, 3]."""
        world, state = self._env.world, self._state.clone()
        kinds = [replace(kind, capture_radius=0.0, solid=False) for kind in world.kinds]
        still = replace(world.surroundings, flow_speed=0.0)
        alone = replace(world, kinds=kinds, surroundings=still, forces={self._name: self._term})
        at_rest = torch.zeros_like(state.angle)
        no_noise = Conditions(diffusion_scale=torch.zeros_like(state.position))
        make_backend(alone, backend, self._env.device).advance(state, at_rest, at_rest, 1, no_noise)
        turn = (state.angle - self._state.angle).sin()[..., None]
        step = torch.cat((state.travelled - self._state.travelled, turn), dim=-1)
        # Bodies keep their own noise.
        return step[:, torch.tensor(world.spread([kind.body is None for kind in world.kinds]))]

    def _sampled_variables(self) -> dict[str, Tensor]:
        term, edges = self._term, self._env.world.space.edges
        draws = noise.uniform(noise.split(noise.split(torch.tensor(0), SAMPLES), 4)).T
        values = dict(zip(("angle", "other_angle"), (draws[:2] - 0.5) * 2 * torch.pi, strict=True))
        if isinstance(term, Pair):
            distance, bearing = draws[2] * term.cutoff_at(1.0, edges), 2 * torch.pi * draws[3]
            values |= {
                "r": distance,
                "dx": distance * bearing.cos(),
                "dy": distance * bearing.sin(),
            }
        else:
            values |= {"x": (draws[2] - 0.5) * edges[0], "y": (draws[3] - 0.5) * edges[1]}
        typical = self._env.world._names.typical(self._env.world.kind(self._env.main))
        numbers = {
            **{name: typical.get(name.removeprefix("other_"), 1.0) for name in term._free},
            "sigma": 1.0,
            "t": 0.7,
            **dict(zip(EDGES, edges, strict=True)),
            **term.parameters,
        }
        return values | {name: torch.full_like(draws[0], one) for name, one in numbers.items()}


def _components(result: Any, count: int) -> list[Tensor]:
    if isinstance(result, Tensor) and count > 1:
        result = result.unbind(result.shape.index(count))
    parts = result if isinstance(result, list | tuple) else [result]
    return [torch.as_tensor(part, dtype=torch.float64) for part in parts]
