"""The Bayesian methods. A fit's estimate is the posterior mean, and its se the posterior sd."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import smc_core
from experiments.fitting.outcome import Curve, Outcome, Quantity
from experiments.methods.declared import Method, MethodSettings, Scoring
from experiments.methods.exact_posterior import exact_moments
from experiments.methods.scoring import by_time, thinned_times, truths_by_time
from experiments.problems.series import Series, SeriesProblem
from experiments.spec.settings import Flag, Whole
from smc_core import OnlinePosterior, priors
from smc_core.bayes.posterior import Marginal
from smc_core.declaring.costs import Cost
from smc_core.inputs import BadSetting
from smc_core.models.entries import with_values
from smclab.errors import InputError, blamed_on

_EXACT_TIMES = 25


class BayesSettings(MethodSettings):
    keep_states: Whole = 5
    """So many replicates keep their curves."""
    exact: Flag = True
    """With one free parameter of a linear Gaussian model, compare with the exact posterior."""


def priors_of(problem: SeriesProblem) -> dict[str, priors.Prior]:
    """Cut off at the bounds. Without a prior, two bounds stand for a uniform one."""
    if not problem.free:
        raise ValueError("needs a free parameter under `estimate`")
    found = {}
    for name, (low, high) in problem.free.items():
        place, given = problem.declared[name]
        if given.prior is None and math.isinf(high - low):
            raise InputError(f"{place}.prior", "is needed by a Bayesian method, or else two bounds")
        family, values = (
            given.prior.family() if given.prior else ("uniform", {"low": low, "high": high})
        )
        try:
            prior = getattr(priors, family)(**values)
        except BadSetting as error:
            raise InputError(f"{place}.prior.{family}.{error.setting}", error.cause) from None
        with blamed_on(f"{place}.prior"):
            found[name] = prior.within(low, high)
    return found


def posterior_quantities(
    problem: SeriesProblem, series: Series, parameters: Mapping[str, Marginal], exact: bool
) -> dict[str, Quantity]:
    truths = problem.truths()
    quantities = {
        name: Quantity(found.mean, found.sd, truths[name], found.lower, found.upper)
        for name, found in parameters.items()
    }
    if exact and (moments := exact_moments(series, priors_of(problem), len(series.y))):
        ((name, found),) = parameters.items()
        quantities[f"mean_error.{name}"] = Quantity(
            (found.mean - moments[0]) / moments[1], truth=0.0
        )
        quantities[f"sd_ratio.{name}"] = Quantity(found.sd / moments[1], truth=1.0)
    return quantities


def _learning_curves(
    problem: SeriesProblem, series: Series, posterior: OnlinePosterior, exact: bool
) -> Iterator[Curve]:
    times, laws = thinned_times(len(series.y)), priors_of(problem)
    yield from truths_by_time(problem)
    for name, path in posterior.by_time.items():
        columns = {"posterior": path.mean, "lower": path.lower, "upper": path.upper}
        for prefix, column in (columns | {"distinct": path.distinct}).items():
            yield by_time(f"{prefix}.{name}", column[times - 1], times)
        few = thinned_times(len(series.y), _EXACT_TIMES).tolist() if exact else []
        if found := [(t, m[0]) for t in few if (m := exact_moments(series, laws, t))]:
            yield by_time(f"exact.{name}", [mean for _, mean in found], [t for t, _ in found])


class Online(Method):
    base = BayesSettings

    def check(self, problem: SeriesProblem, settings: Any, **more: Any) -> Cost:
        cost = super().check(problem, settings)
        priors_of(problem)
        return cost

    def fit(
        self, problem: SeriesProblem, sample: Series, settings: Any, rng: np.random.Generator
    ) -> Scoring:
        given = self.given(settings, rng)
        posterior = self.function(
            problem.start(sample), sample.y, priors=priors_of(problem), **given
        )

        def score(replicate: int) -> Outcome:
            quantities = posterior_quantities(problem, sample, posterior.parameters, settings.exact)
            means = {name: found.mean for name, found in posterior.parameters.items()}
            model = with_values(sample.model, "estimate", means)
            at_mean = smc_core.sir(model, sample.y, particles=settings.particles, rng=rng)
            quantities["log_likelihood"] = Quantity(at_mean.log_likelihood)
            quantities["log_evidence"] = Quantity(posterior.filtered.log_likelihood)
            for name, path in posterior.by_time.items():
                quantities[f"distinct.{name}"] = Quantity(float(path.distinct[-1]))
            if replicate > settings.keep_states:
                return Outcome(quantities)
            return Outcome(
                quantities, [*_learning_curves(problem, sample, posterior, settings.exact)]
            )

        return score
