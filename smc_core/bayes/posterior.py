"""What the Bayesian methods return."""

from dataclasses import dataclass, field
from typing import NamedTuple

from smc_core.arrays import Floats
from smc_core.filters.result import FilterResult


class Marginal(NamedTuple):
    """One parameter's posterior. `lower` and `upper` are its 2.5% and 97.5% quantiles."""

    mean: float
    sd: float
    lower: float
    upper: float


class Learning(NamedTuple):
    """One parameter's posterior after each observation, and how many values its particles had."""

    mean: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    distinct: Floats


@dataclass(frozen=True)
class OnlinePosterior:
    """`filtered` has the states, and its log-likelihood is that averaged over the prior.

    `draws` are the last particles' parameters, resampled to equal weights.
    """

    parameters: dict[str, Marginal]
    by_time: dict[str, Learning] = field(repr=False)
    filtered: FilterResult = field(repr=False)
    draws: dict[str, Floats] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Chains:
    """The draws after warm-up, each shaped (chain, draw), as ArviZ takes them.

    `log_likelihood` and its sd are the filter's at the posterior mean, and `advised_particles`
    would bring that sd to 1.2. `paths` are shaped (chain, draw, time, dimension).
    """

    parameters: dict[str, Marginal]
    acceptance_rate: float
    ess: dict[str, float]
    r_hat: dict[str, float]
    log_likelihood: float
    log_likelihood_sd: float
    advised_particles: int | None
    draws: dict[str, Floats] = field(repr=False)
    paths: Floats | None = field(repr=False)
