"""All backends run one traced step, and could be wrong together. This shares no code with it."""

import numpy as np
import pytest
from simulate import NO_NOISE, Simulation

from abprl import External, Flow, Kind, Pair, Variable, World
from abprl.motions import Brownian, Inertial
from abprl.physics import noise

BOX, DT, STEPS, SPEED, TORQUE, MOBILITY, MASS = 6.0, 2e-4, 25, 30.0, 4.0, 1.5, 0.002


def plain_step(x, angle, fuel, velocity, normals, diffusion, rotation):
    """Soft spheres that align, in a trap and a shear, between walls at y = ±BOX/2."""
    way = x[None] - x[:, None]
    way[..., 0] -= BOX * np.round(way[..., 0] / BOX)
    r = np.linalg.norm(way, axis=-1) + np.diag(np.full(len(x), np.inf))
    push = np.where(r < 2 ** (1 / 6), 24 * (2 * r**-14 - r**-8), 0.0)
    force = -(push[..., None] * way).sum(1) + np.stack((0 * fuel, -3 * fuel * x[:, 1]), -1)
    aligning = (np.sin(angle[None] - angle[:, None]) * (r < 2)).sum(1)
    shared = ((fuel[None] - fuel[:, None]) * (r < 2)).sum(1)
    drift = SPEED * np.stack((np.cos(angle), np.sin(angle)), -1) + MOBILITY * force
    drift[:, 0] += 2 * x[:, 1]
    if velocity is None:
        move = drift * DT + np.sqrt(2 * diffusion * DT) * normals[:, :2]
    else:
        kept = np.exp(-DT / (MASS * MOBILITY))
        velocity = drift + kept * (velocity - drift)
        move = velocity * DT
    x = x + move
    beyond = abs(x[:, 1]) > BOX / 2
    x[beyond, 1] = np.sign(x[beyond, 1]) * BOX - x[beyond, 1]
    if velocity is not None:
        velocity[beyond, 1] *= -1
    angle = angle + (TORQUE + 5 * aligning - 1) * DT + np.sqrt(2 * rotation * DT) * normals[:, 2]
    return x, angle, np.maximum(fuel + (9 * shared - 2 * SPEED) * DT, 0.0), velocity


@pytest.mark.parametrize("case", ["quiet", "noisy", "inertial"])
def test_the_step_is_that_of_a_plain_simulation(backend, case):
    if (case, backend) == ("noisy", "cpu"):
        pytest.skip("The compiled backend has random numbers of its own.")
    noises = {"diffusion": 0.8, "rotational_diffusion": 2.0} if case == "noisy" else NO_NOISE
    motion = Inertial(MASS) if case == "inertial" else Brownian()
    forces = {
        "trap": External("1.5 * fuel * y**2"),
        "shear": Flow(["2 * y", 0]),
        "talk": Pair(
            torque="5 * sin(other_angle - angle)",
            rates={"fuel": "9 * (other_fuel - fuel)"},
            cutoff=2.0,
        ),
    }
    world = World(
        BOX,
        [Kind("a", 18, **noises, solid=True, mobility=MOBILITY, motion=motion)],
        DT,
        epsilon=1.0,
        forces=forces,
        periodic=(True, False),
        variables={"fuel": Variable("uniform(0, 1)", "-2 * speed", limits=[0, None])},
    )
    simulation = Simulation(world, backend)
    top = simulation.state.position[0, :, 1].argmax()
    simulation.state.position[0, top, 1], simulation.state.angle[0, top] = BOX / 2 - 0.01, 1.5
    start = simulation.snapshot()
    state = [one[0].numpy() for one in (start.position, start.angle, start.variables["fuel"])]
    state.append(np.zeros_like(state[0]) if case == "inertial" else None)
    for step in range(STEPS):
        normals = noise.normal(noise.split(noise.branch(start.streams("motion")[0], step), 3))
        state = plain_step(*state, normals.numpy(), *noises.values())
    end = simulation.run(STEPS, SPEED, TORQUE)
    np.testing.assert_allclose(end.travelled[0], state[0] - start.position[0].numpy(), atol=3e-5)
    np.testing.assert_allclose(np.sin(end.angle[0].numpy() - state[1]), 0.0, atol=1e-5)
    np.testing.assert_allclose(end.variables["fuel"][0], state[2], atol=1e-5)
    assert 0 < (state[2] == 0).sum() < 18, "the limit was not tried"
