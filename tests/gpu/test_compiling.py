"""The backend's own launches, compiled for GPUs that need not be here, and then not run."""

import re
import subprocess

import pytest
import torch
import triton
from gpu import worlds

from abprl._support import compiling
from abprl.backends._triton.backend import TritonBackend
from abprl.forces import External
from abprl.physics._placing.starts import start_state
from abprl.physics.world import Kind, World

EVERY_OPERATION = (
    "atan2(y, x) + erf(x) * exp(-abs(y)**1.3) + log(2 + floor(x)**2) * min(x, max(y, 0))"
)
VARIANTS = {
    "free, predators": worlds.free(150),
    "free, long steps, walls": worlds.free(300, "long", surroundings=worlds.WALLS),
    "solid": worlds.solid(50),
    "solid, long steps": worlds.solid(100, "long"),
    "everything": worlds.everything(200),
    "large, solid": worlds.solid(300),
    "large, everything": worlds.everything(300),
    "grid": worlds.landscape(1),
    "operations": World(9.0, [Kind("a", 1)], forces={"all": External(EVERY_OPERATION)}),
}


@pytest.fixture
def compiled_for(absent_gpu):
    def kernels(world, target, replicas=1, steps=2):
        found = absent_gpu(target)
        state = start_state(world, torch.arange(replicas))
        TritonBackend(world, torch.device("cpu"))._advance(state, state.angle, state.angle, steps)
        return found

    return kernels


def resources(kernel, folder):
    path = folder / "kernel.cubin"
    path.write_bytes(kernel.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", path]
    usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: int(size) for name, size in re.findall(r"(STACK|LOCAL):(\d+)", usage)}


@pytest.mark.slow
@pytest.mark.parametrize("target", ["sm_80", "sm_90", "gfx942"])
@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_compiles_and_spills_nothing(compiled_for, name, target, tmp_path):
    kernels = compiled_for(VARIANTS[name], target)
    assert len(kernels) >= 2
    for kernel in kernels:
        # A lane reads back its own stores without a barrier, so it must stay with one thread.
        assert set(re.findall(r"sizePerThread = \[(.*?)\]", kernel.asm["ttgir"])) == {"1"}
        assert "convert_layout" not in kernel.asm["ttgir"]
        assert not re.search(r"atomic_rmw f", kernel.asm["ttgir"])
        if target == "gfx942":
            assert re.search(r"\.vgpr_spill_count: +0\n", kernel.asm["amdgcn"])
            continue
        used = resources(kernel, tmp_path)
        assert used["STACK"] == used["LOCAL"] == 0
        # Such loads could miss what another thread has stored.
        assert "ld.global.nc" not in kernel.asm["ptx"]


def test_a_sweep_over_numbers_compiles_once(compiled_for):
    def trapped(k, count):
        forces = {"trap": External("k * x**2", parameters={"k": k})}
        return World(9.0 + k, [Kind("a", count, diffusion=k)], 1e-4 * k, forces=forces)

    spent = compiling.seconds()
    first = compiled_for(trapped(1.0, 1), "sm_80", replicas=1, steps=1)
    assert compiling.seconds() > spent
    assert compiled_for(trapped(2.0, 16), "sm_80", replicas=16, steps=32) == first
    assert compiled_for(trapped(3.0, 37), "sm_80", steps=7) == first


@pytest.mark.slow
def test_a_world_with_everything_compiles(compiled_for):
    """For scripts/check-bounds, whose old Triton need not meet the demands on the code above."""
    pytest.importorskip("triton", "3.4")
    assert len(compiled_for(worlds.everything(20), "sm_80")) == 2
