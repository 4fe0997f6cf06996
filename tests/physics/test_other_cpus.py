"""The kernels as other CPUs get them, and with every vector load and store checked."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
TESTS = Path(__file__).parents[1]
CHECKED = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_BOUNDSCHECK": "1"}
# AVX-512's sixteen lanes and its gathers, built for this CPU, whichever it is.
WIDE = """
import sys, pytest
from abprl.backends._cpu import target
target.INSTRUCTION_SET, target.FINGERPRINT = "AVX-512", target.FINGERPRINT + "wide"
sys.exit(pytest.main(sys.argv[1:]))
"""


def python(arguments, cache, settings):
    environment = os.environ | settings | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("runner", "settings"),
    [(["-m", "pytest"], CHECKED), (["-c", WIDE], {})],
    ids=["checked", "wide"],
)
def test_the_kernels_are_right_at_any_width_and_stay_in_bounds(runner, settings, tmp_path):
    """The checked build is for the architecture's baseline, which is SSE2 on x86-64."""
    names = ("generator", "repulsion", "guards", "field", "space", "bodies", "hard_discs")
    files = [*(TESTS / f"physics/test_{name}.py" for name in names), TESTS / "forces/test_terms.py"]
    options = ["-p", "no:cacheprovider", "-k", "not torch and not refused"]
    result = python([*runner, *options, *files], tmp_path, settings)
    assert result.returncode == 0, result.stdout[-3000:]


def test_the_check_sees_a_vector_that_ends_one_past_its_array(tmp_path):
    script = """
import numba, numpy as np
from abprl.backends._cpu.lanes import LANES, load, store
copy = numba.njit(lambda array, start: store(array, 0, load(array, start)))
for start in (1, 2):
    copy(np.zeros(LANES + 1, np.float32), start)
    print(start, flush=True)
"""
    result = python(["-c", script], tmp_path, CHECKED)
    assert result.stdout.split() == ["1"] and result.returncode != 0
