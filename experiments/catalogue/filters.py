"""The particle filters as methods."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

import smc_core
from experiments.catalogue.entries import Cost
from experiments.catalogue.filtering import Filtering, ParticleSettings, evaluations, particle_cost
from experiments.catalogue.series import Series, SeriesProblem
from experiments.errors import InputError, blamed_on
from experiments.settings import Count, Number
from smc_core.filters.bootstrap import require_continuity
from smc_core.filters.importance import require_common_support
from smc_core.models.compiled import require_filterable
from smc_core.models.entries import named, with_values
from smc_core.models.interface import Model, checked


class Sir(Filtering[ParticleSettings]):
    """The bootstrap filter. Its likelihood is unbiased, but rough in the parameters."""

    name, settings, unbiased = "sir", ParticleSettings, True
    run = staticmethod(smc_core.sir)


class Guided(Sir):
    """A filter whose particles move towards the next observation. It is unbiased."""

    name = "guided"
    run = staticmethod(smc_core.guided)

    def one_pass(self, problem: SeriesProblem, settings: Any) -> Cost:
        noises = problem.shape.noises
        seconds, memory = particle_cost(problem, settings.particles, 4 + noises * (noises + 3) // 2)
        return Cost(seconds * problem.shape.states, memory)


class Apf(Guided):
    """The auxiliary filter: guided, and resampled by a look at the next observation."""

    name = "apf"
    run = staticmethod(smc_core.apf)


class Csir(Filtering[ParticleSettings]):
    """Continuous SIR, for a scalar state. Its likelihood is continuous in the parameters."""

    name, settings, summaries = "csir", ParticleSettings, ("bands",)
    run = staticmethod(smc_core.csir)

    def require(self, model: Model) -> None:
        require_continuity(model, "systematic", 1.0)
        require_filterable(model)

    def check(self, problem: SeriesProblem, settings: ParticleSettings) -> Cost:
        require_continuity(problem.model, settings.resampling, settings.ess_threshold)
        return super().check(problem, settings)


class ImportanceSettings(ParticleSettings):
    auxiliary: dict[str, Number | list[Any]] = Field(default_factory=dict)
    """The values at which the particles run. By default the start values."""
    iterations: Annotated[Count, Field(le=10_000)] = 1
    """How often to fit, each time with the auxiliary values moved to the last estimate."""

    def arguments(self, rng: np.random.Generator) -> dict[str, Any]:
        return {key: value for key, value in super().arguments(rng).items() if key != "iterations"}


class IsPf(Filtering[ImportanceSettings]):
    """The importance sampling particle filter: one pass at auxiliary values, then reweighting."""

    name, settings, summaries, unbiased = "is_pf", ImportanceSettings, (), True
    run = staticmethod(smc_core.is_pf)

    def require(self, model: Model) -> None:
        require_filterable(model, densities=True)

    def check(self, problem: SeriesProblem, settings: ImportanceSettings) -> Cost:
        self.require(problem.model)
        seconds, memory = particle_cost(problem, settings.particles)
        with blamed_on("method.auxiliary"):
            auxiliary = checked(with_values(problem.model, "auxiliary", settings.auxiliary))
            given = {key for name in settings.auxiliary for key in named(problem.entries, name)}
            require_common_support(auxiliary, problem.model, problem.free.keys() & given)
        if settings.iterations > 1 and not problem.free:
            raise InputError("method.iterations", "needs a free parameter under `estimate`")
        reweighting = evaluations(problem) * (1e-4 + 1e-7 * problem.T)
        history = (20 + 8 * problem.shape.states) * problem.T * settings.particles
        return Cost(settings.iterations * (seconds + reweighting), memory + history)

    def maximise(
        self,
        problem: SeriesProblem,
        series: Series,
        settings: ImportanceSettings,
        rng: np.random.Generator,
    ) -> smc_core.Estimate:
        arguments: dict[str, Any] = settings.arguments(rng) | {"iterations": settings.iterations}
        return smc_core.iterated_is_pf(
            problem.start(series), series.y, free=problem.free, **arguments
        )
