"""Log-densities, split so that the costly part is worked out once for a whole cloud."""

from smc_core.numerics.elementary import LOG_TWO_PI, log
from smc_core.numerics.instructions import fma
from smc_core.numerics.jit import inline


@inline
def normal_terms(variance: float) -> tuple[float, float]:
    """The constant and the curvature of a normal log-density. Variance zero is a point mass."""
    if variance == 0.0:
        return 0.0, -1e300
    return -0.5 * (LOG_TWO_PI + log(variance)), -0.5 / variance


@inline
def log_normal(deviation: float, terms: tuple[float, float]) -> float:
    return fma(deviation * terms[1], deviation, terms[0])
