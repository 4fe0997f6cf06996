"""A task's measures reach the infos of every adapter, with the same values."""

import numpy as np
import pytest

from abprl.interop import parallel_env, sb3_env, vector_env

TASK = ("flocking", ["env.particles=3", "env.replicas=1", "train.decisions=1"])


@pytest.fixture(scope="module")
def order():
    pytest.importorskip("pettingzoo")
    env = parallel_env(*TASK)
    env.reset(seed=0)
    infos = env.step(dict.fromkeys(env.agents, 1))[-1]
    assert infos["particles_2"]["polar_order"] == env.episodes.env.measure()["polar_order"].item()
    return infos["particles_2"]["polar_order"]


@pytest.mark.parametrize("autoreset", ["next_step", "same_step"])
def test_gymnasium(order, autoreset):
    vector = vector_env(*TASK, autoreset=autoreset)
    vector.reset(seed=0)
    infos = vector.step(np.ones(3, int))[-1]
    assert infos.get("final_info", infos)["polar_order"].tolist() == [order] * 3


def test_a_monitor_of_stable_baselines(order):
    wrappers = pytest.importorskip("stable_baselines3.common.vec_env")
    monitor = wrappers.VecMonitor(sb3_env(*TASK), info_keywords=("polar_order",))
    monitor.seed(0)
    monitor.reset()
    infos = monitor.step(np.ones(3, int))[-1]
    assert [info["episode"]["polar_order"] for info in infos] == [order] * 3
    monitor.set_attr("note", 5)
    assert monitor.get_attr("note") == [5] * 3
