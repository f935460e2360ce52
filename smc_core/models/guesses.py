"""Rough moments of a series, for start values that never come from the truth."""

import math

import numpy as np

from smc_core.arrays import Floats


def mean_of(values: Floats, otherwise: float = 0.0) -> float:
    """Without the missing values."""
    seen = values[~np.isnan(values)]
    return math.fsum(seen) / seen.size if seen.any() else otherwise


def step_variance(y: Floats) -> float:
    """A difference has variance state + 2·noise: this is the even share."""
    squares = np.diff(y[~np.isnan(y)]) ** 2
    return math.fsum(squares) / (3 * squares.size) if squares.any() else 1.0
