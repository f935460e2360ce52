"""The normal law's quantiles from log-probabilities, so that a draw is right far into a tail."""

import math

from smc_core.numerics.densities import log_normal_cdf
from smc_core.numerics.elementary import LOG_TWO_PI, exp, log
from smc_core.numerics.instructions import polynomial
from smc_core.numerics.jit import inline

# Hastings's start, good to 5e-4 (Abramowitz and Stegun 1964, 26.2.23).
_ABOVE, _BELOW = (0.010328, 0.802853, 2.515517), (0.001308, 0.189269, 1.432788, 1.0)
_LOG_HALF = math.log(0.5)


@inline
def normal_quantile(log_p: float) -> float:
    """The z with log Φ(z) = log_p. One step of Halley's method takes it to about 1e-10."""
    upper = log_p > _LOG_HALF
    log_tail = log(max(1.0 - exp(log_p), 1e-16)) if upper else log_p
    t = math.sqrt(-2.0 * log_tail)
    z = polynomial(_ABOVE, t) / polynomial(_BELOW, t) - t
    reached = log_normal_cdf(z)
    slope = exp(-0.5 * (z * z + LOG_TWO_PI) - reached)
    step = (reached - log_tail) / slope
    z -= step / (1.0 + 0.5 * step * (z + slope))
    return -z if upper else z


@inline
def truncated_normal(low: float, high: float, uniform: float) -> float:
    """A standard normal draw between two ends."""
    mirrored = low + high > 0.0
    near, far = (
        log_normal_cdf(-low if mirrored else high),
        log_normal_cdf(-high if mirrored else low),
    )
    z = normal_quantile(near + log(uniform + (1.0 - uniform) * exp(far - near)))
    return -z if mirrored else z
