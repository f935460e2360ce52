"""What all filters and smoothers share as methods: one run, or maximum likelihood through them."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import smc_core
from experiments.catalogue.entries import Cost, Method, MethodSettings, Scoring
from experiments.catalogue.scoring import estimated, exact_result, filter_quantities, state_curves
from experiments.catalogue.series import Series, SeriesProblem
from experiments.outcome import Outcome
from experiments.settings import Count, Flag, Share, Whole
from smc_core import FilterResult
from smc_core.models.compiled import require_filterable
from smc_core.models.interface import Model
from smc_core.numerics.resampling import Scheme


class FilterSettings(MethodSettings):
    keep_states: Whole = 1
    """With nothing free, so many replicates keep their states and bands as curves."""
    exact: Flag = True
    """With nothing free, take the truth from `kalman` or `quadrature`, where one of them serves."""

    def arguments(self, rng: np.random.Generator) -> dict[str, Any]:
        """For the library's function."""
        own = {name: value for name, value in self if name not in FilterSettings.model_fields}
        return own | ({"rng": rng} if "particles" in own else {})


class CloudSettings(FilterSettings):
    particles: Count = 1000
    resampling: Scheme = "systematic"


class ParticleSettings(CloudSettings):
    ess_threshold: Share = 1.0
    """Resample when the effective sample size is under this share of the particles."""


AnySettings = TypeVar("AnySettings", bound=FilterSettings)


def evaluations(problem: SeriesProblem) -> int:
    """Of the likelihood, in one fit."""
    free = len(problem.free)
    return 1 + 35 * free + 12 * free * (free - 1)


def particle_cost(problem: SeriesProblem, particles: int, rows: int = 0) -> Cost:
    """Of one pass of the loop, with so many rows beside the model's own state."""
    rows += problem.shape.states
    seconds = 1e-4 + 7e-9 * rows * problem.T * (particles + 20)
    return Cost(seconds, (90 + 30 * rows) * particles + 100 * problem.T * problem.shape.states)


class Filtering(Method[SeriesProblem, AnySettings]):
    family = SeriesProblem
    run: Callable[..., FilterResult]
    summaries: tuple[str, ...] = ("bands", "ancestors")  # its options beyond `moments`
    unbiased = False  # whether its likelihood is, which `pmmh` needs

    def require(self, model: Model) -> None:
        require_filterable(model)

    def smooths(self, settings: AnySettings) -> bool:
        return False

    def one_pass(self, problem: SeriesProblem, settings: Any) -> Cost:
        return particle_cost(problem, settings.particles)

    def check(self, problem: SeriesProblem, settings: AnySettings) -> Cost:
        self.require(problem.model)
        if problem.free and self.smooths(settings):
            raise ValueError("a smoother estimates no parameters: leave `estimate` out")
        seconds, memory = self.one_pass(problem, settings)
        return Cost(seconds * evaluations(problem), memory)

    def once(
        self, series: Series, settings: AnySettings, rng: np.random.Generator, options: list[str]
    ) -> FilterResult:
        wanted = dict.fromkeys(options, True)
        return self.run(series.model, series.y, **settings.arguments(rng), **wanted)

    def maximise(
        self,
        problem: SeriesProblem,
        series: Series,
        settings: AnySettings,
        rng: np.random.Generator,
    ) -> smc_core.Estimate:
        return smc_core.maximum_likelihood(
            self.run, problem.start(series), series.y, free=problem.free, **settings.arguments(rng)
        )

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: AnySettings,
        rng: np.random.Generator,
    ) -> Outcome | Scoring:
        if problem.free:
            return estimated(problem, self.maximise(problem, sample, settings, rng))
        first_state, smooth = rng.bit_generator.state, self.smooths(settings)
        result = self.once(sample, settings, rng, ["moments"] if self.summaries else [])

        def score(replicate: int) -> Outcome:
            exact = result if "particles" not in type(settings).model_fields else None
            if exact is None and settings.exact:
                exact = exact_result(sample, smooth=smooth)
            quantities, whole = filter_quantities(sample, result, exact), result
            if replicate > settings.keep_states:
                return Outcome(quantities)
            if self.summaries:  # the same run again, now off the clock
                rng.bit_generator.state = first_state
                whole = self.once(sample, settings, rng, list(self.summaries))
            kind = "smoothed" if smooth else "filtered"
            return Outcome(quantities, list(state_curves(sample, whole, exact, kind)))

        return score
