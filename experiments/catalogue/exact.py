"""The exact filters and smoothers as methods."""

from typing import Any

import numpy as np

import smc_core
from experiments.catalogue.entries import Cost
from experiments.catalogue.filtering import Filtering, FilterSettings
from experiments.catalogue.series import Series, SeriesProblem
from experiments.settings import Flag, Positive
from smc_core import FilterResult
from smc_core.filters.kalman import require_linear
from smc_core.filters.quadrature import require_scalar_state
from smc_core.models.interface import Model


class ExactSettings(FilterSettings):
    smooth: Flag = False
    """Give the smoother's states in place of the filter's."""

    def arguments(self, rng: np.random.Generator) -> dict[str, Any]:
        return {name: value for name, value in super().arguments(rng).items() if name != "smooth"}


class QuadratureSettings(ExactSettings):
    tolerance: Positive = 1e-6
    """The log-likelihood must change by less than this on a finer and wider grid."""


class Kalman(Filtering[ExactSettings]):
    """The exact filter and smoother of a linear Gaussian model."""

    name, settings, summaries, unbiased = "kalman", ExactSettings, (), True
    run = staticmethod(smc_core.kalman)

    def require(self, model: Model) -> None:
        require_linear(model)

    def smooths(self, settings: ExactSettings) -> bool:
        return settings.smooth

    def one_pass(self, problem: SeriesProblem, settings: Any) -> Cost:
        size, width = problem.shape[:2]
        step = 2e-8 if size == 1 else 5e-7 + 2e-9 * size**3 * (1 + width)
        return Cost(3e-5 + step * problem.T, (70 + 24 * size**2) * problem.T)

    def once(
        self, series: Series, settings: ExactSettings, rng: np.random.Generator, options: list[str]
    ) -> FilterResult:
        return (smc_core.kalman_smoother if settings.smooth else self.run)(series.model, series.y)


class Quadrature(Kalman):
    """The exact filter and smoother of a scalar state, on a grid that it checks itself."""

    name, settings = "quadrature", QuadratureSettings
    run = staticmethod(smc_core.quadrature)

    def require(self, model: Model) -> None:
        require_scalar_state(model)

    def one_pass(self, problem: SeriesProblem, settings: Any) -> Cost:
        return Cost(3e-4 + 5e-5 * problem.T, 2e4 * problem.T)

    def once(
        self, series: Series, settings: ExactSettings, rng: np.random.Generator, options: list[str]
    ) -> FilterResult:
        if settings.smooth:
            return smc_core.quadrature_smoother(series.model, series.y, **settings.arguments(rng))
        return self.run(series.model, series.y, bands=True, **settings.arguments(rng))
