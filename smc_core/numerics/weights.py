"""From log-weights to weights, their running sum and the effective sample size."""

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.elementary import exp, log
from smc_core.numerics.instructions import bits_of, float_of, fma
from smc_core.numerics.jit import inline, kernel

_MAGNITUDE = 0x7FFFFFFFFFFFFFFF


@inline
def _ordered(bits: int) -> int:
    """Map a float's bits to an integer of the same order, and back."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


@inline
def largest(values: Floats) -> float:
    """The maximum. It is taken on integers, where it vectorises without fast-math."""
    best = -_MAGNITUDE
    for i in range(values.size):
        best = max(best, _ordered(bits_of(values[i])))
    return float_of(_ordered(best))


@inline
def extremes(values: Floats) -> tuple[float, float]:
    """The minimum and the maximum."""
    low, high = _MAGNITUDE, -_MAGNITUDE
    for i in range(values.size):
        key = _ordered(bits_of(values[i]))
        low, high = min(low, key), max(high, key)
    return float_of(_ordered(low)), float_of(_ordered(high))


@inline
def accumulate(values: Floats, cumulative: Floats) -> tuple[float, float]:
    """Write the running sum; return the total and the sum of squares.

    Four values at a time shorten the chain of dependent additions. The sum never falls, and a
    zero leaves it exactly as it was.
    """
    total = squares = 0.0
    blocks = values.size // 4
    for block in range(blocks):
        i = np.uint64(4 * block)
        j, k, m = i + np.uint64(1), i + np.uint64(2), i + np.uint64(3)
        a, b, c, d = values[i], values[j], values[k], values[m]
        two = a + b
        three = two + c
        cumulative[i] = total + a
        cumulative[j] = total + two
        cumulative[k] = total + three
        total += three + d
        cumulative[m] = total
        squares += fma(a, a, fma(b, b, fma(c, c, d * d)))
    for rest in range(4 * blocks, values.size):
        total += values[rest]
        squares = fma(values[rest], values[rest], squares)
        cumulative[rest] = total
    return total, squares


@inline
def exponentiate(
    log_weights: Floats, weights: Floats, cumulative: Floats
) -> tuple[float, float, float]:
    """Write weights whose largest is 1, and their running sum.

    Returns the largest log-weight, the weights' total, and the effective sample size. The total
    is NaN if a log-weight is, or if all of them are −∞.
    """
    peak = largest(log_weights)
    for i in range(weights.size):
        weights[i] = exp(log_weights[i] - peak)
    total, squares = accumulate(weights, cumulative)
    return peak, total, total * total / squares


@inline
def weighted_moments(values: Floats, weights: Floats, total: float) -> tuple[float, float]:
    """The mean and the variance, under weights that sum to `total`."""
    mean = variance = 0.0
    for i in range(values.size):
        mean = fma(weights[i], values[i], mean)
    mean /= total
    for i in range(values.size):
        deviation = values[i] - mean
        variance = fma(weights[i] * deviation, deviation, variance)
    return mean, variance / total


@kernel
def log_total(log_weights: Floats) -> tuple[float, float]:
    """The log of the weights' sum, and their effective sample size."""
    size = log_weights.size
    peak, total, ess = exponentiate(log_weights, np.empty(size), np.empty(size))
    return (peak, 0.0) if peak == -np.inf else (peak + log(total), ess)
