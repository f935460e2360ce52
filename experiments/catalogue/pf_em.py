"""PF_EM as a method."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from experiments.catalogue.entries import Cost, Method, MethodSettings
from experiments.catalogue.scoring import root_mean_square, share
from experiments.catalogue.survival import Sample, SurvivalProblem, located
from experiments.outcome import Curve, Outcome, Quantity, by_iteration
from experiments.settings import Count, Number, Positive, Share
from smc_core import SurvivalFit, pf_em
from smc_core.numerics.resampling import Scheme
from smc_core.survival.coordinates import Coordinates
from smc_core.survival.em import on_restrictions
from smc_core.survival.settings import Proposal, Smoother

_USUAL_ITERATIONS = 30


class EmSettings(MethodSettings):
    particles: Count = 500
    """Of each filter."""
    first_particles: Count | None = None
    """Of each filter's first step; by default `particles`."""
    smoother_particles: Count | None = None
    """Of Fearnhead's smoother; by default `particles`."""
    proposal: Proposal = "aux_cloud_mean"
    smoother: Smoother = "fearnhead"
    resampling: Scheme = "systematic"
    ess_threshold: Share = 0.5
    degrees_of_freedom: Annotated[Number, Field(gt=2)] | None = None
    """Propose from Student's t."""
    inflation: Positive = 1.0
    """A factor on the proposal's covariance."""
    iterations: Annotated[Count, Field(le=100_000)] = 200
    """At most."""
    tolerance: Annotated[Number, Field(ge=0)] = 0.02
    """Stop when less log-likelihood than this is left to gain."""
    averaging_start: Count | None = None
    """Average the iterates from this one on; by default the last third."""
    G: Any = None
    """vec(F) = G·θ."""
    J: Any = None
    """The logs of Q's standard deviations are J·ψ."""
    K: Any = None
    """Q's correlations are 2 / (1 + exp(−K·φ)) − 1; 0 makes Q diagonal."""
    threads: Annotated[Count, Field(le=1024)] = 1
    """CPUs of one node for each fit. The result does not depend on it."""


def _curves(fit: SurvivalFit, sample: Sample) -> list[Curve]:
    times = sample.data.edges[1:].tolist()
    series = {f"ess.{name}": values for name, values in fit.ess.items()}
    for kind, values in (("smoothed", fit.means), ("lower", fit.lower), ("upper", fit.upper)):
        series |= {f"{kind}.{name}": values[:, k] for k, name in enumerate(sample.data.dynamic)}
    curves = [Curve(name, "time", times, values.tolist()) for name, values in series.items()]
    return (by_iteration(fit.trace, first=0) if fit.iterations else []) + curves


class PfEm(Method[SurvivalProblem, EmSettings]):
    """Monte Carlo EM with a two-filter particle smoother. With nothing free, it smooths once."""

    name, settings, family = "pf_em", EmSettings, SurvivalProblem

    def check(self, problem: SurvivalProblem, settings: EmSettings) -> Cost:
        with located():
            coordinates = Coordinates(
                problem.values, problem.free, settings.G, settings.J, settings.K
            )
        on_restrictions(problem.values, coordinates)
        width, particles = sum(problem.values.F.shape), settings.particles
        joined, first = settings.smoother_particles or particles, settings.first_particles or 0
        passes = 2 * (particles + joined) * (4 if settings.proposal.endswith("particle") else 1)
        pairs = 2 * particles**2 if settings.smoother == "briers" else 80 * joined
        seconds = 2e-9 * (problem.person_periods * passes + problem.periods * (pairs * width + 5e5))
        clouds = (
            problem.periods * (2 * particles + 3 * joined)
            + 40 * joined
            + width * (first + particles)
        )
        columns = len(problem.dynamic) + len(problem.fixed)
        memory = 8 * clouds * (width + 1) + problem.person_periods * (40 + 16 * columns)
        return Cost(
            seconds * (min(settings.iterations, _USUAL_ITERATIONS) if problem.free else 1), memory
        )

    def fit(
        self,
        problem: SurvivalProblem,
        sample: Sample,
        settings: EmSettings,
        rng: np.random.Generator,
    ) -> Outcome:
        arguments = settings.model_dump(exclude=set(MethodSettings.model_fields))
        fit = pf_em(problem.start, sample.data, rng=rng, free=problem.free, **arguments)
        quantities = {
            name: Quantity(value, fit.standard_errors.get(name), problem.truths()[name])
            for name, value in fit.parameters.items()
        }
        quantities["log_likelihood"] = Quantity(fit.log_likelihood, truth=sample.exact)
        if problem.free:
            quantities["iterations"] = Quantity(fit.iterations)
        if (states := sample.states) is not None:
            quantities["state_rmse"] = root_mean_square(fit.means - states)
            quantities["band_coverage"] = share((fit.lower <= states) & (states <= fit.upper))
        quantities["min_ess"] = Quantity(float(fit.ess["forward"].min()))
        quantities["min_smoother_ess"] = Quantity(float(fit.ess["smoother"].min()))
        return Outcome(quantities, _curves(fit, sample), fit.status, fit.message)
