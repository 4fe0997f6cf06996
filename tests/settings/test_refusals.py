"""Each bad setting, through the command: a line that names it, exit status 2, and no folder."""

import re

import pytest
import torch
from hydra.core.config_store import ConfigStore
from runs.tiny import command

from abprl._support import memory

MISSPELT = {
    "env.particels=9": "no setting env.particels (did you mean env.particles?)",
    "particles=9": "no setting particles (did you mean env.particles?)",
    "lerner=dqn": "no setting lerner (did you mean learner?)",
    "+sed=1": "no setting sed (did you mean seed?)",
    "+train.epsiodes=9": "no setting train.epsiodes (did you mean episodes?)",
    "+actions.sped=9": "no setting actions.sped (did you mean speed?)",
    "task=chemotaxi": "no option task=chemotaxi (did you mean chemotaxis?). The options are: ",
    "backend=troch": "backend='troch' is refused: it must be one of auto, cpu, torch, triton",
}
OUT_OF_RANGE = {
    "env.particles=0": "env.particles=0 is refused: it must be a whole number, 1 or more",
    "env.replicas=2.5": "env.replicas=2.5 is refused: it must be a whole number",
    "env.box=-20": "env.box=-20 is refused: it must be a finite number above 0",
    "env.dt=nan": "env.dt=nan is refused: it must be a finite number above 0",
    "actions.speed=inf": "actions.speed=inf is refused: it must be a finite number",
    "learner.discount=1.5": "learner.discount=1.5 is refused: it must be a number from 0 to 1",
    "train.episodes=0": "train.episodes=0 is refused: it must be a whole number, 1 or more",
    "train.checkpoint_seconds=-1": "train.checkpoint_seconds=-1 is refused",
    "threads=0": "threads=0 is refused: it must be a whole number, 1 or more",
    "seed=één": "seed='één' is refused: it must be a whole number, 0 or more",
}
UNPHYSICAL = {
    "env.particles=1000": "env.particles=1000 is refused: it must be at most ",
    "task=evade_distance env.box=1": "env.box=1.0 is refused: it must be above the diameter of pr",
    "env.box=2 env.particles=2": "env.box=2.0 is refused: it must be above twice the range of the",
    "env.dt=1e-3": "the WCA repulsion (epsilon=100) is unstable",
    "learner=scripted learner.policy=[turn_left]": "it must be a list of 2 action names, for right",
}
TOO_LARGE = {
    "env.particles=1e13": "env.particles=10000000000000 with env.replicas=1 would need about 4,500",
    "env.replicas=1e12": "GB of memory, but the limit here is ",
    "learner=dqn learner.capacity=1e14": "learner.capacity=100000000000000 would need about ",
    "learner=ppo train.decisions=1e12": "GB of memory, but the limit here is ",
}
MISTYPED = {
    "env.dt=1,5e-5": "env.dt=1,5e-5 has a decimal comma. Write a decimal point: 1.5e-5",
    "env.box='20,5'": "env.box=20,5 has a decimal comma",
    "-m learner.discount=0,05": "learner.discount=0,05 has a decimal comma",
    "forces=null": "forces takes the name of an option",
    "encoder=3": "encoder takes the name of an option",
    "seed=0,1,2": "seed=0,1,2 gives several values. Add -m",
    "env.box = 20": "'env.box' is not a setting. Write key=value with no spaces",
    "env.start=[1,2": "Cannot read 'env.start=[1,2'",
    "env=3": "env=3 is refused: it must be a section",
    "~reward": "reward=None is refused",
    "env.box=${edge}": "env.box: Interpolation key 'edge' not found",
    "learner=scripted": "learner.policy has no value",
    "--config-dir nowhere": "There is no folder nowhere",
}
CASES = MISSPELT | OUT_OF_RANGE | UNPHYSICAL | TOO_LARGE | MISTYPED


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    def message_for(*arguments):
        monkeypatch.chdir(tmp_path)
        assert command(*arguments) == 2
        assert not list(tmp_path.iterdir())
        [line] = capsys.readouterr().err.splitlines()
        return line

    return message_for


@pytest.mark.parametrize("arguments", CASES)
def test_message(arguments, refusal):
    assert CASES[arguments] in refusal(*arguments.split())


def test_a_decimal_comma_before_a_unit_is_named(refusal):
    assert "Write a decimal point: 0.5 um/s" in refusal("lab.speed=0,5 um/s")


def test_cuda_without_a_gpu(refusal, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert re.search("device='cuda' is refused.*no such CUDA GPU", refusal("device=cuda"))


@pytest.mark.parametrize(
    ("launcher", "extra"), [("joblib", "joblib"), ("ray", "ray"), ("submitit_slurm", "submitit")]
)
def test_a_launcher_that_is_not_installed(launcher, extra, refusal, monkeypatch):
    assert command("--hydra-help") == 0  # Makes Hydra find its plugins.
    monkeypatch.delitem(
        ConfigStore.instance().repo["hydra"]["launcher"], f"{launcher}.yaml", raising=False
    )
    assert f'pip install ".[{extra}]"' in refusal("-m", f"hydra/launcher={launcher}", "seed=0,1")


def test_only_folders_that_the_command_made_are_removed(tmp_path):
    (tmp_path / "mine").mkdir()
    assert command("learner=scripted", f"hydra.run.dir={tmp_path}/mine/a/b") == 2
    assert list(tmp_path.rglob("*")) == [tmp_path / "mine"]


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_schedulers_memory_limit_counts(line, file, tmp_path):
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("2000000000\n")
    assert memory._container_limits(tmp_path / "cgroup", tmp_path) == [2e9]
