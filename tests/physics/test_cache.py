"""No trouble with the cache of compiled code stops a run, and unlike CPUs can share it."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from abprl.backends._cpu import backend, cache, jit, target


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    cache._warn.cache_clear()


def new_kernel():
    def double(x):
        return 2 * x

    return jit.kernel(double)


def use_both_caches():
    assert new_kernel()(21) == 42
    assert cache.cached_bytes("code.bin", lambda: b"made") == b"made"


def fail_with(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_without_a_folder_that_can_be_written_it_warns_once_and_compiles(monkeypatch, capsys):
    monkeypatch.setattr(
        "numba.core.caching._CacheLocator.ensure_cache_path", fail_with(errno.EROFS)
    )
    use_both_caches()
    assert capsys.readouterr().err.count("NUMBA_CACHE_DIR") == 1


def test_a_full_disk_gives_a_warning_and_leaves_no_file(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._dump", fail_with(errno.ENOSPC))
    monkeypatch.setattr(Path, "replace", fail_with(errno.ENOSPC))
    use_both_caches()
    assert "No space left" in capsys.readouterr().err and not list(tmp_path.glob("*/*"))


def test_code_is_kept_and_a_damaged_file_is_made_again(tmp_path):
    use_both_caches()
    assert cache.cached_bytes("code.bin", lambda: b"other") == b"made"
    for file in tmp_path.glob("*/*"):
        file.write_bytes(file.read_bytes()[:20])
    use_both_caches()
    again = new_kernel()
    assert again(1) == 2 and again.stats.cache_hits


def test_the_cpu_is_part_of_each_files_name(tmp_path):
    use_both_caches()
    assert all(target.FINGERPRINT in file.name for file in tmp_path.glob("*/*.nb?"))
    script = "from abprl.backends._cpu import target; print(target.FINGERPRINT)"
    other = os.environ | {"NUMBA_CPU_NAME": "generic"}
    theirs = subprocess.check_output([sys.executable, "-c", script], env=other, text=True)
    assert theirs.strip() != target.FINGERPRINT


@pytest.mark.slow
def test_a_threaded_box_leaves_torchs_threads_alone():
    """In a new process, since only Numba's first start resets them."""
    script = f"""
import torch
from simulate import Simulation
from abprl import Kind, World
torch.set_num_threads(1)
Simulation(World(100.0, [Kind("a", {backend.SHARED_BOX_PARTICLES}, solid=True)]), threads=2).run(99)
print(torch.get_num_threads())
"""
    environment = {k: v for k, v in os.environ.items() if k != "OMP_NUM_THREADS"}
    options = {"cwd": Path(__file__).parents[1], "env": environment, "text": True}
    assert subprocess.check_output([sys.executable, "-c", script], **options).strip() == "1"
