"""The Rao-Blackwellised filters as methods."""

from collections.abc import Callable
from typing import Any, Literal

import smc_core
from experiments.catalogue.entries import Cost
from experiments.catalogue.filtering import Filtering, ParticleSettings, particle_cost
from experiments.catalogue.series import SeriesProblem
from smc_core.marginalised.rbpf import require_conditional, require_landmarks
from smc_core.marginalised.switching import Proposal
from smc_core.models.interface import Model


class RbpfSettings(ParticleSettings):
    proposal: Proposal = "optimal"
    """`look_ahead` resamples before it draws the modes, and `fearnhead` keeps no duplicates."""


class SlamSettings(ParticleSettings):
    proposal: Literal["prior", "optimal"] = "optimal"
    """FastSLAM 1.0, or 2.0."""


class Rbpf(Filtering[Any]):
    """A Kalman filter in each particle, for models with modes, censoring or landmarks."""

    name, summaries, unbiased = "rbpf", ("moments",), True
    settings: type[ParticleSettings] = RbpfSettings
    run: Callable[..., smc_core.FilterResult] = staticmethod(smc_core.rbpf)

    def require(self, model: Model) -> None:
        require_conditional(model, "optimal", 1.0)

    def one_pass(self, problem: SeriesProblem, settings: Any) -> Cost:
        require_conditional(problem.model, settings.proposal, settings.ess_threshold)
        size, modes = problem.shape.states - problem.shape.modes, problem.shape.modes
        seconds, memory = particle_cost(problem, settings.particles, modes * size * size or 4)
        return Cost(seconds * max(1, *getattr(problem.model, "trials", [1])), memory)


class FastSlam(Rbpf):
    """A path in each particle, with a Kalman filter for each landmark."""

    name, settings = "fast_slam", SlamSettings
    run = staticmethod(smc_core.fast_slam)

    def require(self, model: Model) -> None:
        require_landmarks(model)
