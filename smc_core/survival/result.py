"""What PF_EM returns."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.linear import cross
from smc_core.survival.clouds import Cloud
from smc_core.survival.model import DynamicSurvival


@dataclass(frozen=True)
class SurvivalFit:
    """The estimates, and the smoothed dynamic effects at them.

    `parameters` and `standard_errors` hold the free entries by name, as `Q.intercept.age`; `score`
    and `information` follow the same order. There are no standard errors where the information is
    not positive definite. `means`, `variances`, and the 95% band from `lower` to `upper` are shaped
    (period, effect). `ess` has "forward", "backward" and "smoother", by period. `trace` has the
    log-likelihood and the parameters: first at the start, and last at the estimate.
    """

    model: DynamicSurvival = field(repr=False)
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    iterations: int
    status: Literal["ok", "not_converged"]
    message: str
    score: Floats | None = field(repr=False)
    information: Floats | None = field(repr=False)
    means: Floats = field(repr=False)
    variances: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    ess: dict[str, Floats] = field(repr=False)
    trace: dict[str, list[float]] = field(repr=False)


def describe(cloud: Cloud) -> Floats:
    """Each effect's mean, variance, and quantiles at 2.5% and 97.5%."""
    mean, weights = cloud.mean(), cloud.weights
    variance = cross((cloud.x - mean) ** 2, weights[None])
    bands = []
    for values in cloud.x:
        order = np.argsort(values, kind="stable")
        bands.append(values[order[np.searchsorted(np.cumsum(weights[order]), [0.025, 0.975])]])
    return np.hstack([mean, variance, bands]).T
