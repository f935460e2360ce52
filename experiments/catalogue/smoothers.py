"""The particle smoothers as methods."""

from typing import Any

import smc_core
from experiments.catalogue.entries import Cost
from experiments.catalogue.filtering import Filtering, ParticleSettings, particle_cost
from experiments.catalogue.series import SeriesProblem
from experiments.settings import Count
from smc_core.models.compiled import require_filterable
from smc_core.models.interface import Model
from smc_core.smoothers.backward import Backward


class BackwardSettings(ParticleSettings):
    paths: Count | None = None
    """By default one for each particle."""
    backward: Backward = "mcmc"
    """`exact` weighs every particle for every path; `mcmc` costs linear time."""


class LagSettings(ParticleSettings):
    lag: Count = 10
    """How many later observations each state sees."""


class _Smoother(Filtering[Any]):
    summaries = ()

    def smooths(self, settings: Any) -> bool:
        return True


class Ffbs(_Smoother):
    """Forward filtering, then backward simulation of whole paths."""

    name, settings = "ffbs", BackwardSettings
    run = staticmethod(smc_core.ffbs)

    def require(self, model: Model) -> None:
        require_filterable(model, densities=True)

    def one_pass(self, problem: SeriesProblem, settings: BackwardSettings) -> Cost:
        seconds, memory = particle_cost(problem, settings.particles)
        paths, values = settings.paths or settings.particles, problem.T * problem.shape.states
        step = 4e-9 * settings.particles if settings.backward == "exact" else 2e-7
        return Cost(
            seconds + values * paths * step, memory + 24 * values * (settings.particles + paths)
        )


class FixedLag(_Smoother):
    """Each state as its descendants see it, a fixed number of steps later."""

    name, settings = "fixed_lag", LagSettings
    run = staticmethod(smc_core.fixed_lag)

    def one_pass(self, problem: SeriesProblem, settings: LagSettings) -> Cost:
        seconds, memory = particle_cost(problem, settings.particles)
        ring = min(settings.lag, problem.T) * settings.particles
        return Cost(
            4 * seconds + 1e-9 * problem.T * ring, memory + 12 * ring * problem.shape.states
        )
