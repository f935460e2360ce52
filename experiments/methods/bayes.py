"""The Bayesian methods. A fit's estimate is the posterior mean, and its se the posterior sd."""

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
from smc_core import OnlinePosterior
from smc_core.arrays import Floats
from smc_core.bayes.posterior import Marginal
from smc_core.declaring.costs import Cost
from smc_core.models.entries import with_values

_EXACT_TIMES, _MOST_CHAINS = 25, 64


class BayesSettings(MethodSettings):
    keep_states: Whole = 5
    """So many replicates keep their curves."""
    exact: Flag = True
    """With one free parameter of a linear Gaussian model, compare with the exact posterior."""


def ranks(
    sample: Any, draws: Mapping[str, Floats], rng: np.random.Generator
) -> dict[str, Quantity]:
    """Of each truth that came from its prior. They are uniform if the draws are the posterior's.

    The truth takes a random place in its gap between two draws, so that few draws leave no steps.
    """
    found = {}
    for name in filter(draws.__contains__, sample.drawn):
        values, truth = draws[name], sample.drawn[name]
        place = (values < truth).sum() + rng.random() * ((values == truth).sum() + 1)
        found[f"rank.{name}"] = Quantity(float(place) / (values.size + 1))
    return found


def traces(draws: Mapping[str, Floats], most: int) -> Iterator[Curve]:
    for name, chains in draws.items():
        kept = thinned_times(chains.shape[1], most)
        for number, chain in enumerate(chains[:_MOST_CHAINS], 1):
            yield Curve(
                f"{name}.chain.{number}", "iteration", kept.tolist(), chain[kept - 1].tolist()
            )


def posterior_quantities(
    problem: SeriesProblem, series: Series, parameters: Mapping[str, Marginal], exact: bool
) -> dict[str, Quantity]:
    truths = problem.all_truths(series)
    quantities = {
        name: Quantity(found.mean, found.sd, truths[name], found.lower, found.upper)
        for name, found in parameters.items()
    }
    if exact and (moments := exact_moments(series, problem.priors(), len(series.y))):
        ((name, found),) = parameters.items()
        quantities[f"mean_error.{name}"] = Quantity(
            (found.mean - moments[0]) / moments[1], truth=0.0
        )
        quantities[f"sd_ratio.{name}"] = Quantity(found.sd / moments[1], truth=1.0)
    return quantities


def _learning_curves(
    problem: SeriesProblem, series: Series, posterior: OnlinePosterior, exact: bool
) -> Iterator[Curve]:
    times, laws = thinned_times(len(series.y)), problem.priors()
    yield from truths_by_time(problem, series)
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
        problem.priors()
        return cost

    def fit(
        self, problem: SeriesProblem, sample: Series, settings: Any, rng: np.random.Generator
    ) -> Scoring:
        given = self.given(settings, rng)
        posterior = self.function(problem.start(sample), sample.y, priors=problem.priors(), **given)

        def score(replicate: int) -> Outcome:
            quantities = posterior_quantities(problem, sample, posterior.parameters, settings.exact)
            means = {name: found.mean for name, found in posterior.parameters.items()}
            model = with_values(sample.model, "estimate", means)
            at_mean = smc_core.sir(model, sample.y, particles=settings.particles, rng=rng)
            quantities["log_likelihood"] = Quantity(at_mean.log_likelihood)
            quantities["log_evidence"] = Quantity(posterior.filtered.log_likelihood)
            for name, path in posterior.by_time.items():
                quantities[f"distinct.{name}"] = Quantity(float(path.distinct[-1]))
            quantities |= ranks(sample, posterior.draws, rng)
            if replicate > settings.keep_states:
                return Outcome(quantities)
            return Outcome(
                quantities, [*_learning_curves(problem, sample, posterior, settings.exact)]
            )

        return score
