"""Markov chains around any unbiased filter of the catalogue."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from experiments.fitting.outcome import Outcome, Quantity
from experiments.methods.bayes import BayesSettings, posterior_quantities, ranks, traces
from experiments.methods.declared import Method, Scoring
from experiments.methods.filtering import Filtering
from experiments.methods.scoring import filter_quantities, state_curves
from experiments.problems.series import Series, SeriesProblem
from experiments.spec.settings import Count, Name, Settings, Share
from smc_core import Chains
from smc_core.declaring.costs import Cost
from smc_core.filters.result import from_paths
from smc_core.marginalised.switching import Proposal
from smc_core.numerics.resampling import Scheme
from smclab.errors import InputError, unknown

_WORST_R_HAT = 1.1
_PASSED_ON = ("particles", "resampling", "ess_threshold", "proposal")


class ChainSettings(BayesSettings):
    filter: Name = "sir"
    """Any method whose likelihood is unbiased or exact."""
    particles: Count = 200
    resampling: Scheme = "systematic"
    ess_threshold: Share = 1.0
    proposal: Proposal = "optimal"
    """That of `rbpf` or `fast_slam`."""
    keep_draws: Count = 2000
    """A chain's curve is thinned evenly to at most so many draws."""


def _diagnostics(chains: Chains) -> dict[str, Quantity]:
    found = {
        "log_likelihood": chains.log_likelihood,
        "acceptance_rate": chains.acceptance_rate,
        **{f"ess.{name}": value for name, value in chains.ess.items()},
        **{f"r_hat.{name}": value for name, value in chains.r_hat.items() if value < math.inf},
    }
    if chains.advised_particles:
        found["log_likelihood_sd"] = chains.log_likelihood_sd
        found["advised_particles"] = float(chains.advised_particles)
    return {name: Quantity(value) for name, value in found.items()}


class Sampling(Method):
    base = ChainSettings
    filters: Mapping[str, Any]  # the catalogue sets them

    def refusal(self, model: Any) -> str:
        return str(self.filters["sir"].refusal(model))

    def partners(self, settings: Any) -> Iterator[Method]:
        yield self._inner(settings)[0]

    def _inner(self, settings: ChainSettings) -> tuple[Filtering, Settings]:
        if settings.filter not in self.filters:
            cause = unknown("unbiased filter", settings.filter, self.filters)
            raise InputError("method.filter", cause)
        inner = self.filters[settings.filter]
        taken = {key: getattr(settings, key) for key in _PASSED_ON if key in inner.own}
        if inner.source:  # a user's filter has its own defaults, and its own words
            taken = {
                key: value
                for key, value in taken.items()
                if key == "particles" or key in settings.changed()
            }
        return inner, inner.settings.read(taken, "method")

    def check(self, problem: SeriesProblem, settings: Any, **more: Any) -> Cost:
        problem.priors()
        inner, inner_settings = self._inner(settings)
        if settings.paths and "paths" not in inner.outputs:
            raise ValueError(f"{inner.name} draws no paths: use sir, guided or apf")
        each_pass = inner.require(inner.mark, problem, inner_settings)
        return super().check(problem, settings, method=inner.function, each_pass=each_pass)

    def fit(
        self, problem: SeriesProblem, sample: Series, settings: Any, rng: np.random.Generator
    ) -> Scoring:
        inner, inner_settings = self._inner(settings)
        given = inner.given(inner_settings, rng) | self.given(settings, rng)
        given |= {
            "priors": problem.priors(),
            "method": inner.likelihood(problem, sample, inner_settings),
        }
        chains = self.function(problem.start(sample), sample.y, **given)

        def score(replicate: int) -> Outcome:
            quantities = posterior_quantities(problem, sample, chains.parameters, settings.exact)
            curves = list(traces(chains.draws, settings.keep_draws))
            if chains.paths is not None:
                paths = chains.paths.reshape(-1, *chains.paths.shape[2:])
                smoothed = from_paths(chains.log_likelihood, paths, problem.shape.modes)
                quantities |= filter_quantities(sample, smoothed, None)
                curves += state_curves(sample, smoothed, None, "smoothed")
            kept = curves if replicate <= settings.keep_states else []
            outcome = Outcome(
                quantities | _diagnostics(chains) | ranks(sample, chains.draws, rng), kept
            )
            name = max(chains.r_hat, key=chains.r_hat.__getitem__)
            if chains.r_hat[name] <= _WORST_R_HAT:
                return outcome
            noisy = (advised := chains.advised_particles or 0) > settings.particles
            cure = f"particles to {advised}" if noisy else "iterations"
            message = f"the split R-hat of {name} is {chains.r_hat[name]:.3g}: raise {cure}"
            return outcome._replace(status="not_converged", message=message)

        return score
