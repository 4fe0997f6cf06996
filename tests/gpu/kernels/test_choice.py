"""What `backend=auto` does on a GPU, and training with the kernels."""

import re
from dataclasses import replace

import pytest
import torch
import triton
import triton.language as tl
from gpu import worlds
from simulate import Simulation, assert_same_bits

from abprl.backends import expect_steps
from abprl.backends._torch import TorchBackend
from abprl.backends._triton import capture, choice, comparison, noise, packing
from abprl.backends._triton.backend import IS_INTERPRETED, TritonBackend
from abprl.benchmark.gpu import row_for
from abprl.benchmark.systems import PREY
from abprl.config.build import build_trainer
from abprl.config.compose import load_config
from abprl.errors import SimulationError
from abprl.forces import External
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.particles.bodies import Body
from abprl.physics.world import Kind, World

slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def _handing_over(monkeypatch):
    """Here it is allowed, and nothing has been said of it yet."""
    monkeypatch.setattr(choice, "_reasons_given", set())


def automatic(world, replicas=2):
    simulation = Simulation(world, "torch", replicas)
    simulation.backend = choice.GpuBackend(world, simulation.state.angle.device, compares=True)
    return simulation


def assert_torch_takes_over(world, capsys, reason, speed=20.0):
    simulation = automatic(world)
    end = simulation.run(2, speed)
    assert isinstance(simulation.backend.chosen, TorchBackend)
    torch.testing.assert_close(vars(end), vars(Simulation(world, "torch", 2).run(2, speed)))
    assert re.search(f"The torch backend takes over, since .*{reason}", capsys.readouterr().err)


def test_kernels_that_agree_are_taken_and_the_comparison_leaves_no_trace(capsys):
    simulation = automatic(worlds.free(40))
    end = simulation.run(2, 20.0)
    assert isinstance(simulation.backend.chosen, TritonBackend)
    assert "takes over" not in capsys.readouterr().err
    assert_same_bits(end, Simulation(worlds.free(40), "triton", 2).run(2, 20.0))


@triton.jit
def weak_quantile(tail):
    return 0.99 * QUANTILE(tail)


@triton.jit
def no_capture(memory, used, x, y, predator, tick):
    return tl.full(x.shape, 9.0, tl.float32), x.to(tl.float32), y.to(tl.float32)


QUANTILE = noise.quantile


@pytest.mark.skipif(not IS_INTERPRETED, reason="Compiled kernels keep their first helpers.")
@pytest.mark.parametrize(
    ("module", "name", "wrong", "reason"),
    [
        (noise, "quantile", weak_quantile, r"the way of \d+ of 84 particles differs"),
        pytest.param(capture, "_gap", no_capture, "the captures differ", marks=slow),
        pytest.param(noise, "quantile", None, "failed here .InterpreterError", marks=slow),
    ],
    ids=["noise 1% too weak", "nothing is caught", "it does not run"],
)
def test_a_wrong_kernel_is_not_taken(monkeypatch, capsys, module, name, wrong, reason):
    monkeypatch.setattr(module, name, wrong)
    assert_torch_takes_over(replace(worlds.free(40), dt=1e-5), capsys, reason)


@slow
def test_a_wrong_repulsion_is_found_though_nothing_touches_at_the_start(monkeypatch, capsys):
    step_of = packing.step_of
    monkeypatch.setattr(packing, "step_of", lambda world: step_of(replace(world, epsilon=90.0)))
    monkeypatch.setattr(comparison, "WARMING_STEPS", 15)
    assert_torch_takes_over(worlds.solid(20), capsys, "disagree", speed=300.0)


@slow
@pytest.mark.parametrize("integrator", ["euler", "long"])
def test_the_comparison_accepts_a_crowded_world_with_everything(integrator):
    simulation = automatic(worlds.everything(20, integrator), replicas=10)
    simulation.run(4, 20.0)
    assert isinstance(simulation.backend.chosen, TritonBackend)


def test_what_the_kernels_do_not_cover_goes_to_torch(monkeypatch, capsys):
    class Wind(Surroundings):
        def flow(self, position, box):
            return torch.ones_like(position), 0 * position[..., 0]

    assert_torch_takes_over(worlds.free(2, surroundings=Wind()), capsys, "Wind has its own flow")
    monkeypatch.setattr(choice, "find_spec", lambda _: None)
    assert_torch_takes_over(worlds.free(2), capsys, "Triton is not installed")


def test_the_warning_about_bodies_gives_the_measured_time_left(monkeypatch, capsys):
    world = World(20.0, [Kind.of_bodies("rod", Body("rod", 4.0))])
    simulation = Simulation(world, "triton")
    expect_steps(simulation.backend, 4 * 7200)
    clock = iter((10.0, 13.0))
    monkeypatch.setattr(choice, "perf_counter", lambda: next(clock))
    assert simulation.run(4).travelled.any()
    expected = "rigid bodies. It was measured at 3 seconds for each decision, so about 6.0 hours"
    assert expected in capsys.readouterr().err
    Simulation(world, "triton").run(1)
    assert "takes over" not in capsys.readouterr().err


@slow
def test_a_fault_of_the_run_is_not_blamed_on_the_kernels(capsys):
    simulation = automatic(worlds.free(9, forces={"root": External("sqrt(x)")}))
    with pytest.raises(SimulationError, match=r"forces\.root is not finite"):
        simulation.run(2)
    assert simulation.backend.chosen is None and "takes over" not in capsys.readouterr().err


@slow
@pytest.mark.parametrize(
    "overrides",
    ["task=evade_steering env.integrator=long env.interval=200", "task=chemotaxis env.interval=2"],
)
def test_a_short_training_run_learns_what_it_does_on_torch(overrides, device):
    def train(backend):
        settings = f"{overrides} env.replicas=2 train.decisions=3 backend={backend} device={device}"
        trainer = build_trainer(load_config(settings.split()))
        return trainer.train(2), trainer.state_dict()["learners"]

    (our_metrics, ours), (their_metrics, theirs) = train("triton"), train("torch")
    assert not choice._reasons_given
    torch.testing.assert_close(our_metrics, their_metrics, rtol=1e-5, atol=1e-6)
    for kind, learnt in theirs.items():
        tensors = {name: one for name, one in learnt.items() if isinstance(one, torch.Tensor)}
        assert any(one.any() for one in tensors.values())
        torch.testing.assert_close(
            {n: ours[kind][n] for n in tensors}, tensors, rtol=1e-5, atol=1e-6
        )


@slow
def test_the_benchmark_gives_a_row(device, monkeypatch):
    monkeypatch.setattr("abprl.benchmark.gpu.REPEATS", 1)
    row = row_for(replace(PREY, replicas=2), device, particle_steps=1)
    assert row["agrees with torch"] == "yes" and not choice._reasons_given
    assert row["speed-up over cpu"] == row["cpu"] / row["triton"] > 0
