"""A positive definite band matrix A, held as `band[i, k] = A[i, i − k]`, and its root likewise."""

import math

from smc_core.arrays import Floats
from smc_core.numerics.instructions import fma
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.linear import add_multiple


@hot_loop
def factorise(band: Floats) -> bool:
    """Overwrite the matrix by its lower root L, and say whether it has one."""
    size, width = band.shape
    for i in range(size):
        first = max(i - width + 1, 0)
        for j in range(first, i + 1):
            rest = band[i, i - j]
            for k in range(first, j):
                rest = fma(-band[i, i - k], band[j, j - k], rest)
            if i == j and not 0.0 < rest < math.inf:
                return False
            band[i, i - j] = math.sqrt(rest) if i == j else rest / band[j, 0]
    return True


@hot_loop
def substitute(root: Floats, b: Floats, transposed: bool) -> None:
    """Overwrite b by L⁻¹b, or by L⁻ᵀb."""
    size, width = root.shape
    for done in range(size):
        i = size - 1 - done if transposed else done
        for gap in range(1, min(width, done + 1)):
            k = i + gap if transposed else i - gap
            add_multiple(-root[max(i, k), gap], b[k], b[i])
        for n in range(b.shape[1]):
            b[i, n] /= root[i, 0]


@hot_loop
def invert_within_band(root: Floats, out: Floats) -> None:
    """The entries of A⁻¹ that lie within the band, by Takahashi's recursion."""
    size, width = root.shape
    for i in range(size - 1, -1, -1):
        last = min(i + width, size) - 1
        for j in range(last, i - 1, -1):
            rest = 1.0 / root[i, 0] if i == j else 0.0
            for k in range(i + 1, last + 1):
                rest = fma(-root[k, k - i], out[max(j, k), abs(j - k)], rest)
            out[j, j - i] = rest / root[i, 0]
