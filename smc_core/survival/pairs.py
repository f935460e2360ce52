"""Sums over all pairs of two clouds, without a matrix of them."""

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.elementary import log
from smc_core.numerics.instructions import fma
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.linear import dot
from smc_core.numerics.weights import exponentiate


@hot_loop
def _sum_pairs(
    a: Floats, log_weights: Floats, b: Floats, values: Floats, work: Floats, out: Floats
) -> None:
    terms, weights = work[0], work[1]
    for k in range(b.shape[1]):
        for j in range(terms.size):
            terms[j] = log_weights[j]
        for d in range(len(a)):
            centre = b[d, k]
            for j in range(terms.size):
                gap = a[d, j] - centre
                terms[j] = fma(-0.5 * gap, gap, terms[j])
        peak, total, _ = exponentiate(terms, weights, work[2])
        out[0, k] = peak + log(total)
        for d in range(len(values)):
            out[d + 1, k] = dot(weights, values[d]) / total


def sum_pairs(a: Floats, log_weights: Floats, b: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For each b: log Σⱼ wⱼ·exp(−½|aⱼ − b|²), and the mean of the values under those terms."""
    out = np.empty((len(values) + 1, b.shape[1]))
    _sum_pairs(a, log_weights, b, np.ascontiguousarray(values), np.empty((3, a.shape[1])), out)
    return out[0], out[1:]
