"""The tests in `kernels` need a GPU or Triton's interpreter. The interpreter must be chosen before
Triton is imported, and then nothing compiles, so `test_interpreter` gives it its own process."""

import contextlib
import os
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
import torch

collect_ignore = []
if find_spec("triton") is None:
    collect_ignore += ["kernels", "test_compiling.py", "test_interpreter.py"]
elif os.environ.get("TRITON_INTERPRET") == "1":
    collect_ignore += ["test_compiling.py", "test_interpreter.py"]
elif not torch.cuda.is_available():
    collect_ignore += ["kernels"]

TARGETS = {"sm_80": ("cuda", 80, 32), "sm_90": ("cuda", 90, 32), "gfx942": ("hip", "gfx942", 64)}


@pytest.fixture
def absent_gpu(monkeypatch, tmp_path):
    """Makes launches only compile, for a named card. Returns the set that collects the kernels."""
    triton = pytest.importorskip("triton")
    if os.environ.get("TRITON_INTERPRET") == "1":
        pytest.skip("The interpreter compiles nothing.")
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(torch.cuda, "device", lambda _: contextlib.nullcontext())
    run, drivers = triton.JITFunction.run, triton.runtime.driver

    def pretend(target):
        driver = SimpleNamespace(
            get_current_target=lambda: triton.backends.compiler.GPUTarget(*TARGETS[target]),
            get_current_device=lambda: target,
            get_current_stream=lambda _: 0,
        )
        found = set()

        def compile_only(kernel, *arguments, warmup, **options):
            found.add(run(kernel, *arguments, warmup=True, **options))

        monkeypatch.setattr(drivers, "_active" if hasattr(drivers, "_active") else "active", driver)
        monkeypatch.setattr(triton.JITFunction, "run", compile_only)
        return found

    return pretend
