"""The CPU that code is compiled for, and which of the two rounding paths it takes."""

import os

import llvmlite.binding as llvm


def _cpu() -> tuple[str, str]:
    """Name and features, with Numba's overrides honoured so that both compilers agree."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


TRIPLE = llvm.get_process_triple()
CPU, FEATURES = _cpu()
IS_X86 = TRIPLE.startswith("x86_64")
IS_ARM = TRIPLE.startswith(("aarch64", "arm64"))
_enabled = {feature[1:] for feature in FEATURES.split(",") if feature.startswith("+")}
HAS_AVX2 = IS_X86 and {"avx2", "fma"} <= _enabled

#: Doubles in a vector. Results do not depend on it; the override lets tests try other CPUs' layout.
WIDTH = 8 if HAS_AVX2 and "avx512f" in _enabled else 4
if os.environ.get("JITDAG_VECTOR_WIDTH") in ("2", "4", "8"):
    WIDTH = int(os.environ["JITDAG_VECTOR_WIDTH"])

#: Whether the CPU itself rounds upward. Otherwise rounding.py steps to the next double.
HARDWARE_ROUNDING = HAS_AVX2 and os.environ.get("JITDAG_PORTABLE", "0") in ("", "0")

#: Bytes between the two ends of a vector of intervals. Exchanging the ends negates it.
END_BYTES = 8 * WIDTH
#: Bytes that one interval takes in a slot.
LANE_BYTES = 16


def describe() -> str:
    """The path in use, for benchmarks and bug reports."""
    if not HARDWARE_ROUNDING:
        return "portable"
    return "avx512" if "avx512f" in _enabled and WIDTH == 8 else "avx2"
