import pytest
import torch
from gpu import worlds

from abprl import backends as backend
from abprl.backends._triton import choice
from abprl.errors import SettingError


def test_the_kernels_are_refused_on_a_cpu_outside_the_interpreter(monkeypatch):
    monkeypatch.setattr(
        pytest.importorskip("abprl.backends._triton.backend"), "IS_INTERPRETED", False
    )
    with pytest.raises(SettingError, match=r"backend='triton' is refused.*TRITON_INTERPRET=1"):
        backend.make_backend(worlds.free(1), "triton")


def test_the_kernels_are_refused_without_triton(monkeypatch):
    monkeypatch.setattr(choice, "find_spec", lambda _: None)
    with pytest.raises(SettingError, match=r"not installed.*\[gpu\]"):
        backend.make_backend(worlds.free(1), "triton")


@pytest.mark.parametrize(("name", "compares"), [("auto", True), ("triton", False)])
def test_on_a_gpu_only_auto_compares_first(monkeypatch, name, compares):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(backend, "require_kernels", lambda _: None)
    monkeypatch.setattr(backend, "GpuBackend", lambda world, device, compares: compares)
    assert backend.make_backend(worlds.free(1), name, "cuda") is compares


def test_a_small_box_on_a_gpu_gets_advice_once(capsys):
    choice.warn_once.cache_clear()
    for device, particles in (("cpu", 50), ("cuda", 10**5)):
        choice.advise(torch.device(device), particles)
    assert not capsys.readouterr().err
    for _ in range(2):
        choice.advise(torch.device("cuda"), 50)
    assert capsys.readouterr().err.count("pays off only with many replicas or particles") == 1
