"""However Triton fails, the torch backend takes over with a warning."""

import os
import sys
from importlib import import_module

import pytest
import torch
from gpu import worlds
from simulate import Simulation

from abprl.backends._triton import choice

WORLD = worlds.free(3, surroundings=worlds.WALLS)
either_backend = pytest.mark.parametrize("compares", [True, False], ids=["auto", "triton"])


@pytest.fixture(autouse=True)
def _nothing_known_yet(monkeypatch):
    monkeypatch.setattr(choice, "_reasons_given", set())
    choice._unusable.cache_clear()
    yield
    choice._unusable.cache_clear()


@pytest.fixture
def compiler(absent_gpu, monkeypatch):
    if reason := choice._unusable():
        pytest.skip(reason)
    absent_gpu("sm_80")
    monkeypatch.setattr("abprl.backends._triton.backend._LAUNCHED", {})
    return import_module("triton").JITFunction


def assert_torch_takes_over(compares, capsys, reason):
    for _ in range(2):  # As for a run's second environment, in which it scores.
        ours, plain = Simulation(WORLD, "torch"), Simulation(WORLD, "torch")
        ours.backend = choice.GpuBackend(WORLD, ours.state.angle.device, compares)
        for steps in (2, 3):
            torch.testing.assert_close(vars(ours.run(steps, 20.0)), vars(plain.run(steps, 20.0)))
    warned = capsys.readouterr().err
    assert warned.count("The torch backend takes over") == 1 and reason in warned


@either_backend
@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("__version__ = '3.3.1+git96316ce5'", "need Triton 3.4 or later, and this is 3.3.1"),
        ("raise OSError('libtriton.so is cut short')", "OSError: libtriton.so is cut short"),
        ("import os; os._exit(1)", "Triton crashed"),
    ],
    ids=["too old", "raises", "dies"],
)
def test_a_triton_that_cannot_be_loaded(source, reason, compares, tmp_path, monkeypatch, capsys):
    (tmp_path / "triton.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "triton", None)
    del sys.modules["triton"]
    choice.require_kernels(torch.device("cpu"))
    assert_torch_takes_over(compares, capsys, reason)


def give_up(*_, **__):
    raise AssertionError("a page of source\nno such operation")


@either_backend
@pytest.mark.parametrize(
    ("failure", "reason"),
    [(give_up, "(AssertionError: no such operation)"), (lambda *_, **__: os._exit(1), "crashed")],
    ids=["raises", "dies"],
)
def test_a_compiler_that_fails(failure, reason, compares, compiler, monkeypatch, capsys):
    monkeypatch.setattr(compiler, "run", failure)
    assert_torch_takes_over(compares, capsys, reason)


def test_the_installed_triton_is_used_or_named_as_too_old():
    version = pytest.importorskip("triton").__version__
    is_old = version.startswith(("2.", "3.0.", "3.1.", "3.2.", "3.3."))
    expected = f"the kernels need Triton 3.4 or later, and this is {version}" if is_old else None
    assert choice._unusable() == expected
