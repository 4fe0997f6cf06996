"""The training path on a pretend GPU, where mixing devices fails as it does on a real one."""

import inspect

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.overrides import TorchFunctionMode

from abprl.config.build import build_trainer
from abprl.config.compose import load_config
from abprl.rewards import Concentration
from abprl.scoring import score_policies

# Only a recent CUDA build of torch can index a fake CUDA tensor; "meta" is checked the same way.
DEVICE = "cuda" if torch.backends.cuda.is_built() and torch.__version__ >= "2.14" else "meta"
FURTHER_TASKS = ("hunt", "run_and_tumble", "cohesion", "flocking", "navigate_flow", "reach_target")


class MadeUpValues(TorchFunctionMode):
    """Fake tensors hold no values, so this answers whatever would read one."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, tensor = getattr(function, "__name__", ""), args[0] if args else None
        if isinstance(tensor, FakeTensor) or getattr(tensor, "is_meta", False):
            if name in ("item", "tolist", "__float__"):
                return np.ones(tensor.shape, float if tensor.is_floating_point() else int).tolist()
            if name == "nonzero":
                return tensor.new_zeros((2, tensor.ndim), dtype=torch.int64)
            if name == "equal":
                return True
            if name == "__bool__":
                # All is finite and a prey is caught; nothing overlaps or is left to place.
                caller = inspect.currentframe().f_back.f_code.co_name
                return caller in ("_check_start", "capture", "_check_points")
        return function(*args, **(kwargs or {}))


def train_on_a_pretend_gpu(overrides, monkeypatch):
    for module in ("abprl.env", "abprl.backends"):
        monkeypatch.setattr(f"{module}.checked_device", torch.device)
    monkeypatch.setattr("abprl._support.memory.memory_limit", lambda device: 2**40)
    monkeypatch.setattr("abprl.encoders.levels._largest_rotation", lambda world, kind: 1.0)
    # The backward pass asks for a real driver; the losses that it starts from are checked.
    monkeypatch.setattr("abprl.learners.neural.NeuralLearner.descend", lambda learner, loss: None)
    config = load_config(
        [
            *overrides,
            f"device={DEVICE}",
            "backend=torch",
            "env.interval=1",
            "train.decisions=2",
            "env.replicas=2",
        ]
    )
    # Whether a term is too stiff is a matter of values.
    monkeypatch.setattr("abprl.physics._time_step.watch.require_finite", lambda *_: None)
    with FakeTensorMode(allow_non_fake_inputs=True), MadeUpValues():
        trainer = build_trainer(config)
        trainer.train(1)
        score_policies(trainer.env, trainer.policies(), episodes=2, decisions=1)
    return trainer


@pytest.mark.parametrize(
    "overrides",
    [
        "task=chemotaxis",
        "task=evade_distance learner.update=synchronous env.integrator=long",
        "task=evade_motility predator=chasing env.wall=20 env.flow_speed=1",
        "task=evade_steering learner=dqn encoder=continuous sensing.delay=1",
        "task=chemotaxis learner=ppo env.integrator=long",
        "task=cross_hat memory.observations=2 memory.actions=1",
        "task=cross_hat actions=graded_heading learner=dqn",
        "task=hunt ending=caught learner=tabular_quick memory.actions=1",
        "task=chemotaxis forces=[trap,alignment,shear] env.periodic=[true,false] reward=low_energy",
        *(f"task={name} learner=tabular env.start=random" for name in FURTHER_TASKS),
    ],
)
def test_no_tensor_is_on_the_wrong_device(overrides, monkeypatch):
    trainer = train_on_a_pretend_gpu(overrides.split(), monkeypatch)
    assert trainer.env.state.position.device.type == DEVICE
    assert trainer.env.state.step.device.type == DEVICE


def test_the_pretend_gpu_catches_a_tensor_left_on_the_cpu(monkeypatch):
    monkeypatch.setattr(Concentration, "__call__", lambda _, view: view.angle + torch.ones(50))
    with pytest.raises(RuntimeError, match="device"):
        train_on_a_pretend_gpu(["task=chemotaxis"], monkeypatch)
