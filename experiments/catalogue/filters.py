"""The filters as methods: run once at the model's values, or inside maximum likelihood."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import smc_core
from experiments.catalogue.entries import Cost, Method, MethodSettings
from experiments.catalogue.series import Series, SeriesProblem
from experiments.errors import InputError, blamed_on
from experiments.outcome import Curve, Outcome, Quantity, by_iteration
from experiments.settings import Count, Number, Share
from smc_core import Estimate, FilterResult
from smc_core.filters.bootstrap import require_continuity
from smc_core.filters.importance import auxiliary_model, require_common_support
from smc_core.models.interface import checked, require_proper_start
from smc_core.numerics.resampling import Scheme


class ParticleSettings(MethodSettings):
    particles: Count = 1000
    resampling: Scheme = "systematic"
    ess_threshold: Share = 1.0
    """Resample when the effective sample size is under this share of the particles."""

    def arguments(self, rng: np.random.Generator) -> dict[str, Any]:
        return {
            "particles": self.particles,
            "resampling": self.resampling,
            "ess_threshold": self.ess_threshold,
            "rng": rng,
        }


class ImportanceSettings(ParticleSettings):
    auxiliary: dict[str, Number] = Field(default_factory=dict)
    """The values at which the particles run. By default the start values."""
    iterations: Annotated[Count, Field(le=10_000)] = 1
    """How often to fit, each time with the auxiliary values moved to the last estimate."""


def _filtered(problem: SeriesProblem, series: Series, result: FilterResult) -> Outcome:
    linear = hasattr(problem.model, "linear_system")
    exact = smc_core.kalman(problem.model, series.y).log_likelihood if linear else None
    quantities = {"log_likelihood": Quantity(result.log_likelihood, truth=exact)}
    if series.states is not None and result.means is not None:
        squares = ((result.means - series.states) ** 2).ravel()
        quantities["state_rmse"] = Quantity(math.sqrt(math.fsum(squares) / squares.size))
    if result.min_ess is not None:
        quantities["min_ess"] = Quantity(result.min_ess)
    return Outcome(quantities)


def _estimated(problem: SeriesProblem, estimate: Estimate) -> Outcome:
    truths = problem.truths()
    quantities = {
        name: Quantity(value, truth=truths[name]) for name, value in estimate.parameters.items()
    }
    quantities["log_likelihood"] = Quantity(estimate.log_likelihood)
    if estimate.filtered.min_ess is not None:
        quantities["min_ess"] = Quantity(estimate.filtered.min_ess)
    curves = [
        Curve(curve.name or "", name, *estimate.curve(name, curve.span(name), curve.points))
        for curve in problem.curves
        for name in problem.free
    ]
    if len(estimate.trace.get("log_likelihood", ())) > 1:
        curves += by_iteration(estimate.trace)
    return Outcome(quantities, curves, estimate.status, estimate.message)


def _maximised(
    method: Callable[..., FilterResult], problem: SeriesProblem, series: Series, **settings: Any
) -> Outcome:
    start = problem.start(series)
    estimate = smc_core.maximum_likelihood(method, start, series.y, free=problem.free, **settings)
    return _estimated(problem, estimate)


def _evaluations(problem: SeriesProblem) -> int:
    return 35 * len(problem.free) ** 3 or 1


def _particle_cost(problem: SeriesProblem, settings: ParticleSettings) -> Cost:
    """Of one pass."""
    require_proper_start(problem.model)
    seconds = 1e-4 + 7e-9 * problem.T * (settings.particles + 20)
    return Cost(seconds, 120 * settings.particles + 100 * problem.T)


class Kalman(Method[SeriesProblem, MethodSettings]):
    """The exact filter of a linear Gaussian model."""

    name, settings, family = "kalman", MethodSettings, SeriesProblem

    def check(self, problem: SeriesProblem, settings: MethodSettings) -> Cost:
        if not hasattr(problem.model, "linear_system"):
            raise ValueError("kalman needs a linear Gaussian model")
        return Cost(2e-4 + _evaluations(problem) * (3e-5 + 2e-8 * problem.T), 100 * problem.T)

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: MethodSettings,
        rng: np.random.Generator,
    ) -> Outcome:
        if problem.free:
            return _maximised(smc_core.kalman, problem, sample)
        return _filtered(problem, sample, smc_core.kalman(problem.model, sample.y))


class Sir(Method[SeriesProblem, ParticleSettings]):
    """The bootstrap filter. Its likelihood is unbiased, but rough in the parameters."""

    name, settings, family = "sir", ParticleSettings, SeriesProblem
    run: Callable[..., FilterResult] = staticmethod(smc_core.sir)

    def check(self, problem: SeriesProblem, settings: ParticleSettings) -> Cost:
        seconds, memory = _particle_cost(problem, settings)
        return Cost(seconds * _evaluations(problem), memory)

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: ParticleSettings,
        rng: np.random.Generator,
    ) -> Outcome:
        arguments = settings.arguments(rng)
        if problem.free:
            return _maximised(self.run, problem, sample, **arguments)
        result = self.run(problem.model, sample.y, moments=sample.states is not None, **arguments)
        return _filtered(problem, sample, result)


class Csir(Sir):
    """Continuous SIR, for a scalar state. Its likelihood is continuous in the parameters."""

    name = "csir"
    run = staticmethod(smc_core.csir)

    def check(self, problem: SeriesProblem, settings: ParticleSettings) -> Cost:
        require_continuity(problem.model, settings.resampling, settings.ess_threshold)
        return super().check(problem, settings)


class IsPf(Method[SeriesProblem, ImportanceSettings]):
    """The importance sampling particle filter: one pass at auxiliary values, then reweighting."""

    name, settings, family = "is_pf", ImportanceSettings, SeriesProblem

    def check(self, problem: SeriesProblem, settings: ImportanceSettings) -> Cost:
        seconds, memory = _particle_cost(problem, settings)
        with blamed_on("method.auxiliary"):
            auxiliary = checked(auxiliary_model(problem.model, settings.auxiliary))
            moving = problem.free.keys() & settings.auxiliary.keys()
            require_common_support(auxiliary, problem.model, moving)
        if settings.iterations > 1 and not problem.free:
            raise InputError("method.iterations", "needs a free parameter under `estimate`")
        reweighting = _evaluations(problem) * (1e-4 + 1e-7 * problem.T)
        history = 28 * problem.T * settings.particles
        return Cost(settings.iterations * (seconds + reweighting), memory + history)

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: ImportanceSettings,
        rng: np.random.Generator,
    ) -> Outcome:
        arguments: dict[str, Any] = settings.arguments(rng) | {"auxiliary": settings.auxiliary}
        if not problem.free:
            return _filtered(problem, sample, smc_core.is_pf(problem.model, sample.y, **arguments))
        arguments |= {"free": problem.free, "iterations": settings.iterations}
        estimate = smc_core.iterated_is_pf(problem.start(sample), sample.y, **arguments)
        return _estimated(problem, estimate)
