"""A program that was written for a release keeps working."""

import json
import sys
from types import ModuleType

import pytest
from api.surface import RECORDS, broken_calls, losses, offered

import abprl.scoring

RELEASES = sorted({"0.1.0", "0.1.0+7f676e8", *(path.stem for path in RECORDS.glob("*.json"))})
NOTHING = {"names": {}, "settings": {}, "commands": {}, "subcommands": []}


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_has_disappeared(release):
    lost = list(losses(json.loads((RECORDS / f"{release}.json").read_text())))
    assert not lost, "\n".join(lost)


def test_the_version_has_been_raised_since_the_last_record():
    assert abprl.__version__ not in {release.partition("+")[0] for release in RELEASES}


def test_what_a_release_offers(tmp_path):
    files = {
        "README.md": "Call `abprl.scoring.decide`, or subclass `Recorder`.",
        "docs/reference/page.md": "::: abprl.endings\n\nA `step` is a word. See `config.keys`.",
        "examples/one.py": "from abprl.tables import (\n    aligned,\n    as_csv as csv,\n)",
        "conf/actions/one.yaml": "_target_: abprl.actions.Motility",
        "abprl/contract/__init__.py": "__all__ = []",
        "abprl/config/keys.py": "def step(): ...\ndef flattened(): ...",
        "abprl/evaluation/rollout.py": "class Recorder: ...\ndef roll_out(): ...",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    names = {name.removeprefix("abprl.") for name in offered(tmp_path)}
    assert names >= {
        "scoring:decide",
        "evaluation.rollout:Recorder.record",
        "endings:Arrived.radius",
        "config.keys",
        "tables:aligned",
        "tables:as_csv",
        "actions:Motility.drive",
        "contract:check",
    }
    unnamed = {"scoring:score_policies", "evaluation.rollout:roll_out", "config.keys:flattened"}
    assert not names & {*unnamed, "endings:Part", "actions:Steering"}


def test_a_name_that_has_moved_needs_no_file_at_its_old_path(monkeypatch):
    alias = ModuleType("abprl.old")
    alias.Env = abprl.Env
    monkeypatch.setitem(sys.modules, "abprl.old", alias)
    names = {"abprl.old": None, "abprl.old:Env.agents": None, "abprl.old:Env.step": "self actions"}
    assert not list(losses(NOTHING | {"names": names}))


def test_a_name_that_is_removed_from_the_code_is_missed(monkeypatch):
    names = json.loads((RECORDS / "0.1.0.json").read_text())["names"]
    names = {name: words for name, words in names.items() if "score_policies" in name}
    monkeypatch.delattr(abprl.scoring, "score_policies")
    assert set(losses(NOTHING | {"names": names})) >= {
        "abprl:score_policies is gone",
        "abprl.scoring:score_policies is gone",
    }


@pytest.mark.parametrize(
    ("released", "loss"),
    [
        ({"names": {"abprl.old": None}}, "abprl.old is gone"),
        ({"names": {"abprl:Env.old": None}}, "abprl:Env.old is gone"),
        (
            {"names": {"abprl._support.extras:require": "module extra old="}},
            "the argument old is gone",
        ),
        ({"settings": {"config": "seed env.old"}}, "config: env.old is gone"),
        ({"settings": {"config task=old": ""}}, "config task=old is gone"),
        ({"commands": {"abprl.compare": "--out --old"}}, "abprl.compare: --old is gone"),
        ({"commands": {"abprl.errors": ""}}, "abprl.errors is gone"),
        ({"subcommands": ["train", "old"]}, "abprl old is gone"),
    ],
)
def test_each_kind_of_loss_is_found(released, loss):
    [found] = losses(NOTHING | released)
    assert loss in found


@pytest.mark.parametrize(
    ("function", "is_compatible"),
    [
        (lambda a, b=0, *, c=0: None, True),
        (lambda a=0, b=0, new=0, c=0: None, True),
        (lambda a, b=0, **others: None, True),
        (lambda a, new=0, b=0, c=0: None, False),
        (lambda a, *, b=0, c=0: None, False),
        (lambda a, b, c=0: None, False),
        (lambda a, b=0, *, c=0, new: None, False),
        (lambda renamed, b=0, c=0: None, False),
        (None, False),
    ],
)
def test_which_changes_of_arguments_break_a_call(function, is_compatible):
    assert (not list(broken_calls(["a", "b=", "*", "c="], function))) == is_compatible
