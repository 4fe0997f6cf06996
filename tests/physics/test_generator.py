"""The compiled generator and maths against plain versions, and both backends' normals."""

import math

import numba
import numpy as np
import pytest
import torch
from scipy import stats
from simulate import Simulation
from support import SIGMAS, assert_mean

from abprl.backends._cpu import generator, maths
from abprl.backends._cpu.lanes import LANES, load, store
from abprl.physics import noise
from abprl.physics.world import Kind, World


@numba.njit
def compiled_maths(reals, exponents, phases):
    out = np.zeros((4, len(reals)), np.float32)
    for start in range(0, len(reals), LANES):
        cosine, sine = maths.cos_sin(load(phases, start))
        store(out[0], start, maths.log(load(reals, start)))
        store(out[1], start, maths.exp(load(exponents, start)))
        store(out[2], start, cosine)
        store(out[3], start, sine)
    return out


@numba.njit
def compiled_draws(states, draws, normals):
    for start in range(0, len(draws), LANES):
        store(draws, start, generator.next_words(states, 0))
    for lane in range(LANES):
        generator.seed_lane(states, lane, generator.branch(7, lane))
    for start in range(0, len(normals), 2 * LANES):
        first, second = generator.normal_pair(states, 0)
        store(normals, start, first)
        store(normals, start + LANES, second)
    return generator.branch(-5, 3), generator.uniform(-5)


def plain_xoshiro(s):
    def rotate(word, places):
        return (word << places | word >> 32 - places) % 2**32

    while True:
        yield (rotate((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32
        shifted = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotate(s[3], 11)


def test_maths_is_accurate_to_a_few_float32_roundings():
    reals = np.geomspace(2.0**-31, 1, 2**16).astype(np.float32)
    exponents = np.linspace(-8, 0, 2**16).astype(np.float32)
    phases = np.linspace(-(2**31), 2**31 - 1, 2**16).astype(np.int32)
    log, exp, cosine, sine = compiled_maths(reals, exponents, phases)
    np.testing.assert_allclose(log, np.log(reals.astype(float)), rtol=1e-6)
    np.testing.assert_allclose(exp, np.exp(exponents.astype(float)), rtol=1e-6)
    np.testing.assert_allclose(cosine, np.cos(phases * math.tau / 2**32), rtol=0, atol=1e-6)
    np.testing.assert_allclose(sine, np.sin(phases * math.tau / 2**32), rtol=0, atol=1e-6)
    assert log.max() <= 0, "or Box-Muller would take the root of a negative number"


def test_compiled_bits_equal_the_plain_versions():
    states = np.random.default_rng(0).integers(2**32, size=(4, LANES), dtype=np.uint32)
    plain = [plain_xoshiro(column) for column in states.T.tolist()]
    draws = np.zeros(50 * LANES, np.int32)
    key, fraction = compiled_draws(states.view(np.int32).ravel(), draws, np.zeros(0, np.float32))
    assert draws.view(np.uint32).tolist() == [next(lane) for _ in range(50) for lane in plain]
    assert key == noise.branch(torch.tensor(-5), 3).item()
    assert fraction == noise.uniform(torch.tensor(-5)).item()


def test_compiled_normals_have_gaussian_moments_and_tails():
    normals = np.zeros(2**25, np.float32)
    compiled_draws(np.zeros(4 * LANES, np.int32), np.zeros(0, np.int32), normals)
    some = torch.from_numpy(normals[: 2**22]).double()
    for power, moment in enumerate((0, 1, 0, 3, 0, 15), start=1):
        assert_mean(some**power, moment)
    for sigmas in (1, 2, 3, 4, 4.5, 5):
        for beyond in (normals > sigmas, normals < -sigmas):
            chance = stats.norm.sf(sigmas)
            assert stats.binomtest(int(beyond.sum()), len(normals), chance).pvalue > 1e-4


def unit_noise(backend, replicas, particles, steps, calls):
    """The normals that move and turn particles, [calls, replicas, particles, 3], over `steps`."""
    world = World(50.0, [Kind("free", particles, 0.5, 0.5)], dt=1e-4)
    simulation = Simulation(world, backend, replicas)
    states = [simulation.snapshot(), *(simulation.run(steps) for _ in range(calls))]
    path = torch.stack([torch.cat((s.travelled, s.angle[..., None]), dim=-1) for s in states])
    return ((path.diff(dim=0) + math.pi) % math.tau - math.pi) / math.sqrt(steps * 1e-4)


def test_noise_is_independent_between_calls_replicas_particles_and_coordinates(backend):
    normals = unit_noise(backend, replicas=8, particles=500, steps=1, calls=40)
    assert stats.kstest(normals.flatten(), "norm").pvalue > 1e-4
    for axis, lag in ((0, 1), (0, 2), (1, 1), (2, 1), (2, LANES), (3, 1), (3, 2)):
        kept = normals.shape[axis] - lag
        first, second = normals.narrow(axis, 0, kept), normals.narrow(axis, lag, kept)
        assert_mean(first * second, 0.0)
        assert_mean((first**2 - 1) * (second**2 - 1), 0.0)


@pytest.mark.parametrize("steps", [2, 3, 16])
def test_noise_is_independent_between_the_steps_of_one_call(backend, steps):
    """Only then is the sum of the steps' normals Gaussian, with their number as its variance."""
    sums = unit_noise(backend, replicas=1, particles=20_000, steps=steps, calls=2).reshape(-1, 3)
    covariance = sums.T @ sums / len(sums)
    assert (covariance - torch.eye(3)).abs().max() < SIGMAS * math.sqrt(2 / len(sums))
    assert_mean(sums**4, 3.0)
