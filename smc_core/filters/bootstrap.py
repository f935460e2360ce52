"""The bootstrap filter (Gordon, Salmond and Smith 1993), and its continuous form."""

import math

import numpy as np
from numpy.typing import ArrayLike

from smc_core.filters.loop import Plan, Record, new_record, run_loop
from smc_core.filters.result import FilterResult
from smc_core.inputs import choice, count, series
from smc_core.models.interface import Model, checked, require_proper_start
from smc_core.numerics.noise import draw_seed
from smc_core.numerics.resampling import SCHEMES, Scheme


def run_filter(
    model: Model,
    y: ArrayLike,
    particles: int,
    rng: np.random.Generator,
    resampling: Scheme,
    ess_threshold: float,
    *,
    continuous: bool = False,
    moments: bool = False,
    history: bool = False,
) -> tuple[float, Record]:
    """Check the arguments and run the loop; return the log-likelihood and the record."""
    model = checked(model)
    require_proper_start(model)
    if not 0.0 <= ess_threshold <= 1.0:
        raise ValueError(f"ess_threshold is a share of the particles, not {ess_threshold!r}")
    dimension, width = model.dimensions()
    observations = series(y, width)
    plan = Plan(
        dimension,
        count("particles", particles),
        choice("resampling", resampling, SCHEMES),
        float(ess_threshold),
        continuous,
        bool(moments),
        history,
    )
    record = new_record(plan, len(observations))
    log_likelihood = run_loop(model, observations, plan, draw_seed(rng), draw_seed(rng), record)
    if math.isnan(log_likelihood):
        t = record.ess.argmin()
        raise FloatingPointError(f"the density of y[{t}] is not a number under {model}")
    return log_likelihood, record


def _result(log_likelihood: float, record: Record) -> FilterResult:
    if not record.means.size or log_likelihood == -math.inf:
        return FilterResult(log_likelihood, ess=record.ess)
    return FilterResult(log_likelihood, record.means, record.variances, record.ess)


def sir(
    model: Model,
    y: ArrayLike,
    *,
    particles: int,
    rng: np.random.Generator,
    resampling: Scheme = "systematic",
    ess_threshold: float = 1.0,
    moments: bool = False,
) -> FilterResult:
    """Sequential importance resampling. Its likelihood is unbiased, but rough in the parameters.

    It resamples when the effective sample size is under `ess_threshold` times the particles: 1 is
    every step, and 0 never. `moments` also keeps the filtered means and variances.
    """
    return _result(
        *run_filter(model, y, particles, rng, resampling, ess_threshold, moments=moments)
    )


def require_continuity(model: Model, resampling: Scheme, ess_threshold: float) -> None:
    """Raise ValueError where CSIR's likelihood would jump."""
    if model.dimensions()[0] != 1:
        raise ValueError("csir sorts its particles, so it needs a scalar state")
    if resampling == "residual":
        raise ValueError("resampling cannot be residual: whole copies make the likelihood jump")
    if ess_threshold != 1.0:
        raise ValueError("ess_threshold must be 1: a skipped resampling makes the likelihood jump")


def csir(
    model: Model,
    y: ArrayLike,
    *,
    particles: int,
    rng: np.random.Generator,
    resampling: Scheme = "systematic",
    ess_threshold: float = 1.0,
    moments: bool = False,
) -> FilterResult:
    """Continuous SIR (Malik and Pitt 2011), for a scalar state.

    For one state of `rng`, its likelihood is continuous in the parameters. That needs resampling
    at every step, by any scheme but the residual one.
    """
    require_continuity(model, resampling, ess_threshold)
    return _result(
        *run_filter(model, y, particles, rng, resampling, 1.0, continuous=True, moments=moments)
    )
