"""The widest registers of each hot loop, compiled for AVX2 alone and for AVX-512.

Nothing is run, so any x86-64 machine can check both. It fails if a loop is narrower than its CPU.
"""

import os
import re
import subprocess
import sys
from typing import Any

from numba import types

from benchmarks.timing import print_table
from smc_core import LocalLevel, StochasticVolatility
from smc_core.models.compiled import SIGNATURES
from smc_core.numerics import noise, resampling, scans, smooth_resampling, weights
from smc_core.numerics.gaussian_clouds import add_product
from smc_core.numerics.jit import whole_kernel

TARGETS = {"haswell": 256, "skylake-avx512": 512}
WIDTHS = {"xmm": 128, "ymm": 256, "zmm": 512}
ROW, CLOUD = types.float64[::1], types.float64[:, ::1]
WORDS, INDICES = types.uint64[::1], types.uint32[::1]
RESAMPLER = types.NamedTuple([*[types.int64] * 2, *[ROW] * 4, *[INDICES] * 2], resampling.Resampler)
FMA = r"vfn?m(?:add|sub)\d+pd"


def method(kind: Any, name: str) -> tuple[Any, tuple[Any, ...]]:
    receiver = types.NamedUniTuple(types.float64, len(kind._fields), kind)
    return getattr(kind, name), (receiver, *SIGNATURES[name])


# Each loop with its arguments, and an instruction that does its work.
LOOPS = {
    "Random words": (noise.advance, (WORDS, WORDS), "vpaddq"),
    "The normals' logarithms": (noise.box_muller, (WORDS, ROW), "vdivpd"),
    "Their sines and cosines": (noise.box_muller, (WORDS, ROW), "vsqrtpd"),
    "A transition": (*method(LocalLevel, "draw_transition"), "vmulpd"),
    "A vector transition": (add_product, (CLOUD, CLOUD, ROW, CLOUD), FMA),
    "The volatility's density": (*method(StochasticVolatility, "log_observation"), FMA),
    "The largest log-weight": (weights.largest, (ROW,), "vpcmpgtq|vpmaxsq"),
    "Weights": (weights.exponentiate, (ROW, ROW, ROW), "vpsllq"),
    "Counting offspring": (resampling.count_points, (RESAMPLER, ROW, types.float64), "vminpd"),
    "The running maximum": (scans.running_maximum, (INDICES,), "vpmaxud"),
    "CSIR's slopes": (smooth_resampling.resample_smoothly, (RESAMPLER, ROW, ROW, ROW), "vdivpd"),
}


def widest(function: Any, arguments: tuple[Any, ...], instruction: str) -> int:
    compiled = whole_kernel(getattr(function, "py_func", function), cached=False, _nrt=False)
    compiled.compile(arguments)
    used = re.findall(rf"\t(?:{instruction})\t.*%([xyz]mm)", compiled.inspect_asm(arguments))
    return max(map(WIDTHS.__getitem__, used), default=64)


def on_target(cpu: str) -> list[int]:
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-m", "benchmarks.vectors", "--one-target"]
    return [int(width) for width in subprocess.check_output(command, env=environment).split()]


def main() -> None:
    found = {cpu: on_target(cpu) for cpu in TARGETS}
    print_table(
        ["Bits at a time", *TARGETS], [*map(list, zip(LOOPS, *found.values(), strict=True))]
    )
    if any(min(found[cpu]) < width for cpu, width in TARGETS.items()):
        raise SystemExit("a loop does not fill its CPU's registers")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(*(widest(*loop) for loop in LOOPS.values()))
    else:
        main()
