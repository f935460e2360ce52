"""Quantiles of weighted particles, in linear time, and of a law on a lattice."""

import math

from smc_core.arrays import Floats
from smc_core.numerics.elementary import exp, log
from smc_core.numerics.jit import hot_loop

BAND = (0.025, 0.975)
NORMAL_975 = 1.959963984540054
_PARTS = 64


@hot_loop
def weighted_quantile(values: Floats, weights: Floats, mass: float, work: Floats) -> float:
    """The smallest value with `mass` of the weights at or below it. `work` is (2, particle)."""
    size = values.size
    for i in range(size):
        work[0, i], work[1, i] = values[i], weights[i]
    while True:
        pivot, below, equal = work[0, size // 2], 0.0, 0.0
        for i in range(size):
            below += work[1, i] if work[0, i] < pivot else 0.0
            equal += work[1, i] if work[0, i] == pivot else 0.0
        lies_below = mass <= below
        if not lies_below:
            mass -= below + equal
        kept = 0
        for i in range(size):
            value = work[0, kept] = work[0, i]
            work[1, kept] = work[1, i]
            kept += value < pivot if lies_below else value > pivot
        if mass <= 0.0 or kept == 0:
            return float(pivot)
        size = kept


@hot_loop
def _density_between(weights: Floats, position: float) -> float:
    """A cubic through the logs of the four nearest weights, which is exact for a normal law."""
    k = min(max(int(position) - 1, 0), weights.size - 4)
    a, b, c, d = log(weights[k]), log(weights[k + 1]), log(weights[k + 2]), log(weights[k + 3])
    s = position - k
    value = a + s * (b - a + (s - 1) / 2 * (c - 2 * b + a + (s - 2) / 3 * (d - 3 * (c - b) - a)))
    return exp(value) if abs(value) < math.inf else 0.0


@hot_loop
def lattice_quantile(points: Floats, weights: Floats, share: float) -> float:
    """Of a smooth law that is known at evenly spaced points, with weights that sum to 1."""
    if points.size < 4:
        return float(points[points.size // 2])
    below, k = 0.0, 0
    # The trapezoid rule, with Euler and Maclaurin's correction, reaches a point shortly before.
    while k + 2 < weights.size and below + weights[k] + weights[k + 1] < share:
        below += weights[k]
        k += 1
    here, near = float(k), 1.0 / _PARTS
    slope = (_density_between(weights, here + near) - _density_between(weights, here - near)) / near
    below += weights[k] / 2 - slope / 24
    while here < points.size:
        mass = _density_between(weights, here + near / 2) * near
        if below + mass >= share:
            here += near * (share - below) / mass
            break
        below, here = below + mass, here + near
    return float(points[0] + here * (points[1] - points[0]))
