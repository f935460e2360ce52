"""The Kalman filter, with the exact diffuse start of Durbin and Koopman (2012, chapter 5)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from smc_core.arrays import Floats
from smc_core.filters.result import FilterResult
from smc_core.inputs import series
from smc_core.models.interface import LinearSystem, Model, checked
from smc_core.numerics.densities import log_normal, normal_terms
from smc_core.numerics.elementary import LOG_TWO_PI
from smc_core.numerics.jit import hot_loop


@hot_loop
def _filter(system: LinearSystem, y: Floats, means: Floats, variances: Floats) -> float:
    mean, variance = system.initial_mean, system.initial_variance
    log_likelihood = 0.0
    for t in range(len(y)):
        seen = y[t, 0]
        if math.isnan(seen):
            pass
        elif variance == math.inf:
            mean, variance = seen, system.noise_variance
            log_likelihood -= 0.5 * LOG_TWO_PI
        else:
            spread = variance + system.noise_variance
            log_likelihood += log_normal(seen - mean, normal_terms(spread))
            gain = variance / spread
            mean, variance = mean + gain * (seen - mean), gain * system.noise_variance
        means[t, 0], variances[t, 0] = mean, variance
        mean *= system.transition
        variance = system.transition**2 * variance + system.state_variance
    return log_likelihood


def kalman(model: Model, y: ArrayLike) -> FilterResult:
    """The exact filter of a linear Gaussian model. NaN in `y` is a missing observation.

    Under a diffuse start the first observation counts −½ log 2π, and the variance before it is
    infinite.
    """
    model = checked(model)
    if not hasattr(model, "linear_system"):
        raise ValueError(f"{type(model).__name__} is not linear and Gaussian")
    observations = series(y, model.dimensions()[1])
    means, variances = np.empty_like(observations), np.empty_like(observations)
    log_likelihood = _filter(model.linear_system(), observations, means, variances)
    return FilterResult(log_likelihood, means, variances)
