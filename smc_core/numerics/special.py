"""More functions with the same bits on every CPU. All but the gamma quantile vectorise."""

import math

from smc_core.numerics.densities import STIRLING, log_normal_cdf
from smc_core.numerics.elementary import LOG_TWO_PI, exp, log, log_positive
from smc_core.numerics.instructions import polynomial
from smc_core.numerics.jit import hot_loop, inline

_EXPM1 = tuple(1 / math.factorial(n) for n in range(14, 0, -1))
_LARGE_SHAPE, _TINY = 1e5, 1e-300


@inline
def log1p(x: float) -> float:
    u = 1.0 + x
    lost = (x - (u - 1.0)) / u
    return log(u) + (lost if abs(lost) < 1.0 else 0.0)


@inline
def expm1(x: float) -> float:
    near, far = x * polynomial(_EXPM1, x), exp(x) - 1.0
    return near if abs(x) < 0.35 else far


@inline
def times_log(factor: float, x: float) -> float:
    """It is 0 where the factor is."""
    value = factor * log(x)
    return value if factor != 0.0 else 0.0


@inline
def log_poisson_peak(k: float) -> float:
    """k log k − k − log k!, which stays small, so a density made of it keeps its digits."""
    small = k < 10.0
    z = k + (10.0 if small else 0.0)
    log_z = log_positive(z)
    peak = -0.5 * (LOG_TWO_PI + log_z) - polynomial(STIRLING, 1.0 / (z * z)) / z
    u = k * (k + 11.0)  # the product of k + 1 to k + 10, in pairs
    steps = (u + 10.0) * (u + 18.0) * (u + 24.0) * (u + 28.0) * (u + 30.0)
    shift = times_log(k, k) - z * log_z + 10.0 + log_positive(steps)
    return peak + (shift if small else 0.0)


@inline
def log_gamma(x: float) -> float:
    """For x above 0."""
    return (x - 1.0) * log(x) - x - log_poisson_peak(x)


@inline
def log_poisson(k: float, rate: float) -> float:
    """Of any k from 0, whole or not."""
    value = log_poisson_peak(k) + (k - rate) + times_log(k, rate * (1.0 / k))
    return value if rate < math.inf else -math.inf


@inline
def log_binomial(k: float, n: float, p: float) -> float:
    """Two Poisson counts, given their sum."""
    value = log_poisson(k, n * p) + log_poisson(n - k, n * (1.0 - p)) - log_poisson_peak(n)
    return value if k <= n else -math.inf


@hot_loop
def _log_gamma_tail(shape: float, x: float, upper: bool) -> tuple[float, float]:
    """The log of a tail, and of x times the density. By a series, or a continued fraction."""
    height, total = log_poisson(shape, x) + log(shape), 1.0 / shape
    by_series = x < shape + 1.0
    if by_series:
        term, k = total, shape
        while term > 1e-17 * total:
            k += 1.0
            term *= x / k
            total += term
    else:  # Lentz's method
        b = x + 1.0 - shape
        c, d, total = 1.0 / _TINY, 1.0 / b, 1.0 / b
        for n in range(1, 10_000):
            a, b = n * (shape - n), b + 2.0
            c, d = b + a / c, 1.0 / (b + a * d)
            total *= c * d
            if not abs(c * d - 1.0) > 4e-16:
                break
    tail = height + log(total)
    return (log(-expm1(tail)) if by_series == upper else tail), height


@hot_loop
def gamma_quantile(shape: float, z: float) -> float:
    """Of a gamma law with scale 1, at the probability Φ(z)."""
    root = math.sqrt(shape)
    if shape > _LARGE_SHAPE:  # Cornish and Fisher's expansion
        s = z * z
        rest = (s - 7.0) * z / 36.0 - (3.0 * s * s + 7.0 * s - 16.0) / (810.0 * root)
        return shape + root * z + (s - 1.0) / 3.0 + rest / root
    # The lower tail is under x^shape / shape!, and close to that for a small x.
    u = (log_normal_cdf(z) + log_gamma(shape + 1.0)) / shape
    if u < -36.0:
        return exp(u)
    base = 1.0 - 1.0 / (9.0 * shape) + z / (3.0 * root)  # Wilson and Hilferty's
    if base > 0.0:
        u = max(u, log(shape * base**3))
    x, wanted, sign = exp(u), log_normal_cdf(-abs(z)), math.copysign(1.0, -z)
    for _ in range(100):  # Newton's method in log x, in which the log of each tail is concave
        tail, height = _log_gamma_tail(shape, x, sign < 0.0)
        step = min(sign * (wanted - tail) * exp(tail - height), 2.0)
        x *= exp(step)
        if not abs(step) * max(root, 1.0) > 1e-7:
            break
    return x
