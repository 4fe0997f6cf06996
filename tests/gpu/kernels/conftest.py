import pytest

from abprl.backends._triton import backend as launching
from abprl.backends._triton import choice, comparison


@pytest.fixture(autouse=True)
def _short_warming(monkeypatch):
    if launching.IS_INTERPRETED:
        monkeypatch.setattr(comparison, "WARMING_STEPS", 2)


@pytest.fixture(autouse=True)
def _handing_over(monkeypatch):
    """A test of the kernels must not pass because the torch backend took over."""
    monkeypatch.setattr(choice.GpuBackend, "_hand_over", lambda _, reason, __: pytest.fail(reason))


@pytest.fixture
def backend():
    return "triton"


@pytest.fixture
def blocks(monkeypatch):
    """Sets the lanes of a program, so that a few particles make a large box."""
    return lambda lanes: monkeypatch.setattr(launching, "BLOCKS", (lanes, lanes))
