"""`abprl.load`, on the runs that earlier releases stored."""

import shutil
from pathlib import Path

import pytest

import abprl
from abprl.errors import BadValue, StoredFileError
from abprl.learners import Random
from abprl.runs.metrics import final_mean
from abprl.scoring import decide

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRAINED = sorted(path.parent for path in FIXTURES.glob("*/*/policy.pt"))


@pytest.mark.parametrize("path", TRAINED, ids=lambda path: path.name)
def test_a_released_run_opens_whole(path):
    run = abprl.load(path)
    episodes = run.settings["train"]["episodes"]
    assert run.metrics["episode"].tolist() == list(range(episodes))
    assert final_mean(run.metrics["reward"]) == run.summary["final_reward"]
    env = run.env(replicas=3)
    assert env.main == run.kind
    actions = decide(env, run.policies())[run.kind]
    assert actions.shape[:2] == (3, run.settings["env"]["particles"])
    assert type(run.policy()) is type(run.policies()[run.kind])


def test_a_loaded_run_keeps_the_length_of_its_episodes():
    run = abprl.load(FIXTURES / "release_0.1.0+7f676e8/hill")
    scores = abprl.score_policies(run.env(), run.policies(), episodes=2)
    # Nobody arrives in four decisions of 0.025, and the reward is minus the time.
    assert scores["reward"].mean == pytest.approx(-0.1)
    longer = abprl.score_policies(run.env(), run.policies(), episodes=2, decisions=6)
    assert longer["reward"].mean == pytest.approx(-0.15)
    assert abprl.Trainer(run.env(), {run.kind: Random}).decisions == 4


def test_what_a_folder_lacks_is_named(tmp_path):
    with pytest.raises(StoredFileError, match="no folder"):
        abprl.load(tmp_path / "misspelt")
    run = abprl.load(TRAINED[0])
    with pytest.raises(StoredFileError, match="only its final policy"):
        run.policies("best")
    with pytest.raises(BadValue, match="final"):
        run.policies("last")
    with pytest.raises(BadValue, match=run.kind):
        run.policy(kind="nobody")


def test_a_run_that_is_still_going_gives_its_whole_rows(tmp_path):
    for name in ("config.yaml", "run.json"):
        shutil.copy(TRAINED[0] / name, tmp_path)
    (tmp_path / "metrics.csv").write_text("episode,reward\n0,1.5\n1,2.")
    run = abprl.load(tmp_path)
    assert run.metrics["reward"].tolist() == [1.5]
    with pytest.raises(StoredFileError, match="unfinished"):
        run.policies()
    (tmp_path / "metrics.csv").write_text("episode,reward\n0,1.5\n1\n")
    with pytest.raises(StoredFileError, match="damaged"):
        _ = abprl.load(tmp_path).metrics
