"""Filters and smoothers: one run, or maximum likelihood through them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.fitting.outcome import Outcome
from experiments.methods.declared import Method, MethodSettings, Scoring
from experiments.methods.scoring import estimated, exact_result, filter_quantities, state_curves
from experiments.problems.series import Series, SeriesProblem
from experiments.spec.declared import call
from experiments.spec.settings import Flag, Whole
from smc_core import FilterResult, maximum_likelihood
from smc_core.declaring.costs import Cost, evaluations


class FilterSettings(MethodSettings):
    keep_states: Whole = 1
    """With nothing free, so many replicates keep their states and bands as curves."""
    exact: Flag = True
    """With nothing free, take the truth from `kalman` or `quadrature`, where one of them serves."""


class Filtering(Method):
    base = FilterSettings

    def _smooths(self, settings: FilterSettings) -> bool:
        return self.mark.smoother or getattr(settings, "smooth", False)

    def check(self, problem: SeriesProblem, settings: FilterSettings, **more: Any) -> Cost:
        cost = super().check(problem, settings)
        if problem.free and self._smooths(settings):
            raise ValueError("a smoother estimates no parameters: leave `estimate` out")
        return cost if self.mark.maximiser else cost.times(evaluations(problem))

    def likelihood(
        self, problem: SeriesProblem, sample: Series, settings: Any
    ) -> Callable[..., FilterResult]:
        """The function, in the form in which the library takes a filter."""
        return self.function

    def searched(
        self, problem: SeriesProblem, sample: Series, settings: Any, rng: np.random.Generator
    ) -> tuple[Callable[..., FilterResult], dict[str, Any]]:
        """What `maximum_likelihood` is given: the filter, and its settings."""
        return self.function, self.given(settings, rng)

    def fit(
        self, problem: SeriesProblem, sample: Series, settings: Any, rng: np.random.Generator
    ) -> Outcome | Scoring:
        if problem.free:
            run, given = self.searched(problem, sample, settings, rng)
            given |= {"model": problem.start(sample), "y": sample.y, "free": problem.free}
            if self.mark.maximiser:
                return estimated(problem, sample, call(self.mark.maximiser, dict(settings) | given))
            return estimated(problem, sample, maximum_likelihood(run, **given))
        run, given = self.likelihood(problem, sample, settings), self.given(settings, rng)
        given |= {"rng": rng} if self.source else {}
        first_state, smooth = rng.bit_generator.state, self._smooths(settings)
        wanted = [name for name in ("moments", "bands", "ancestors") if name in self.outputs]
        result = run(sample.model, sample.y, **given, **dict.fromkeys(wanted[:1], True))

        def score(replicate: int) -> Outcome:
            exact = result if self.mark.likelihood == "exact" else None
            if exact is None and settings.exact:
                exact = exact_result(sample, smooth=smooth)
            quantities, whole = filter_quantities(sample, result, exact), result
            if replicate > settings.keep_states:
                return Outcome(quantities)
            if wanted[1:]:  # the same run again, now off the clock
                rng.bit_generator.state = first_state
                whole = run(sample.model, sample.y, **given, **dict.fromkeys(wanted, True))
            kind = "smoothed" if smooth else "filtered"
            return Outcome(quantities, list(state_curves(sample, whole, exact, kind)))

        return score
