"""The CPU that kernels are built for. `NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` choose another."""

import hashlib

import llvmlite
import llvmlite.binding as llvm
import numba
from numba.core.codegen import get_host_cpu_features

_settings = vars(numba.config)
NAME: str = llvm.get_host_cpu_name() if _settings["CPU_NAME"] is None else _settings["CPU_NAME"]
FEATURES: str = (
    get_host_cpu_features() if _settings["CPU_FEATURES"] is None else _settings["CPU_FEATURES"]
)
INSTRUCTION_SET = next(
    (name for flag, name in (("+avx512f", "AVX-512"), ("+avx2", "AVX2")) if flag in FEATURES),
    "neither AVX2 nor AVX-512",
)
# With NUMBA_BOUNDSCHECK=1, vector loads and stores are checked too, and a bad one ends the process.
CHECKS_BOUNDS = bool(_settings["BOUNDSCHECK"])

_identity = (llvm.get_process_triple(), NAME, FEATURES, CHECKS_BOUNDS, llvmlite.__version__)
# Part of the name of every cached file, so that unlike machines can share a cache.
FINGERPRINT = hashlib.sha1(repr(_identity).encode()).hexdigest()[:10]
