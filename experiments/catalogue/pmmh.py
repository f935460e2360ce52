"""PMMH as a method, around any unbiased filter of the catalogue."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import smc_core
from experiments.catalogue.bayes import BayesSettings, posterior_quantities, priors_of
from experiments.catalogue.entries import Cost, Method, Scoring
from experiments.catalogue.filtering import Filtering, FilterSettings
from experiments.catalogue.scoring import filter_quantities, state_curves, thinned_times
from experiments.catalogue.series import Series, SeriesProblem
from experiments.errors import InputError, unknown
from experiments.outcome import Curve, Outcome, Quantity
from experiments.settings import Count, Flag, Name, Share, Whole
from smc_core import Chains
from smc_core.bayes.pmmh import require_unbiased
from smc_core.filters.result import from_paths
from smc_core.marginalised.switching import Proposal
from smc_core.models.interface import Model

_WORST_R_HAT = 1.1
_PASSED_ON = ("particles", "resampling", "ess_threshold", "proposal")


class PmmhSettings(BayesSettings):
    filter: Name = "sir"
    """Any method whose likelihood is unbiased or exact."""
    particles: Count = 200
    ess_threshold: Share = 1.0
    proposal: Proposal = "optimal"
    """That of `rbpf` or `fast_slam`."""
    iterations: Annotated[Count, Field(ge=4)] = 2000
    """That each chain keeps, after its warm-up."""
    warm_up: Whole = 1000
    chains: Annotated[Count, Field(le=64)] = 1
    paths: Flag = False
    """Draw a path of states with each draw, and keep their mean and band."""
    keep_draws: Count = 2000
    """A chain's curve is thinned evenly to at most so many draws."""


def _traces(chains: Chains, most: int) -> Iterator[Curve]:
    for name, draws in chains.draws.items():
        kept = thinned_times(draws.shape[1], most)
        for number, chain in enumerate(draws, 1):
            yield Curve(
                f"{name}.chain.{number}", "iteration", kept.tolist(), chain[kept - 1].tolist()
            )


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


class Pmmh(Method[SeriesProblem, PmmhSettings]):
    """Particle marginal Metropolis–Hastings: the exact posterior, through an unbiased filter."""

    name, settings, family = "pmmh", PmmhSettings, SeriesProblem

    def __init__(self, filters: Mapping[str, Filtering[Any]]) -> None:
        self._filters = filters

    def require(self, model: Model) -> None:
        self._filters["sir"].require(model)

    def _inner(self, settings: PmmhSettings) -> tuple[Filtering[Any], FilterSettings]:
        if settings.filter not in self._filters:
            cause = unknown("unbiased filter", settings.filter, self._filters)
            raise InputError("method.filter", cause)
        inner = self._filters[settings.filter]
        taken = {
            key: getattr(settings, key) for key in _PASSED_ON if key in inner.settings.model_fields
        }
        return inner, inner.settings.read(taken, "method")

    def check(self, problem: SeriesProblem, settings: PmmhSettings) -> Cost:
        priors_of(problem)
        inner, inner_settings = self._inner(settings)
        inner.require(problem.model)
        require_unbiased(inner.run, settings.paths)
        seconds, memory = inner.one_pass(problem, inner_settings)
        path = 8 * problem.T * problem.shape.states * settings.paths
        memory += (
            settings.chains * settings.iterations * (500 + 3 * path) + 3 * path * settings.particles
        )
        return Cost(seconds * settings.chains * (settings.warm_up + settings.iterations), memory)

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: PmmhSettings,
        rng: np.random.Generator,
    ) -> Scoring:
        inner, inner_settings = self._inner(settings)
        arguments = inner_settings.arguments(rng)
        arguments.update(rng=rng, priors=priors_of(problem))
        arguments |= settings.model_dump(include={"iterations", "warm_up", "chains", "paths"})
        chains = smc_core.pmmh(problem.start(sample), sample.y, method=inner.run, **arguments)

        def score(replicate: int) -> Outcome:
            quantities = posterior_quantities(problem, sample, chains.parameters, settings.exact)
            curves = list(_traces(chains, settings.keep_draws))
            if chains.paths is not None:
                paths = chains.paths.reshape(-1, *chains.paths.shape[2:])
                smoothed = from_paths(chains.log_likelihood, paths, problem.shape.modes)
                quantities |= filter_quantities(sample, smoothed, None)
                curves += state_curves(sample, smoothed, None, "smoothed")
            kept = curves if replicate <= settings.keep_states else []
            outcome = Outcome(quantities | _diagnostics(chains), kept)
            name = max(chains.r_hat, key=chains.r_hat.__getitem__)
            if chains.r_hat[name] <= _WORST_R_HAT:
                return outcome
            noisy = (advised := chains.advised_particles or 0) > settings.particles
            cure = f"particles to {advised}" if noisy else "iterations"
            message = f"the split R-hat of {name} is {chains.r_hat[name]:.3g}: raise {cure}"
            return outcome._replace(status="not_converged", message=message)

        return score
