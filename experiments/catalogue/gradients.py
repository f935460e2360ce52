"""The score, and maximum likelihood by following it, as methods."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import smc_core
from experiments.catalogue.entries import Cost, Method, MethodSettings, Scoring
from experiments.catalogue.filtering import particle_cost
from experiments.catalogue.scoring import by_time, exact_method, truths_by_time
from experiments.catalogue.series import Series, SeriesProblem
from experiments.errors import blamed_on
from experiments.outcome import Curve, Outcome, Quantity, by_iteration
from experiments.settings import Count, Flag, Names, Positive, Share
from smc_core import GradientFit
from smc_core.gradients.differences import exact_derivatives, pairs
from smc_core.gradients.score import interior_entries
from smc_core.gradients.tracking import Form
from smc_core.models.compiled import require_filterable, require_untied
from smc_core.models.interface import Model
from smc_core.numerics.resampling import Scheme


class TrackingSettings(MethodSettings):
    particles: Count = 100
    resampling: Scheme = "systematic"
    ess_threshold: Share = 1.0
    form: Form = "marginal"
    """`marginal` costs the square of the particles; `path` is linear, but noisy on long series."""

    def arguments(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.model_dump(exclude={"exact", *MethodSettings.model_fields}) | {"rng": rng}


class ScoreSettings(TrackingSettings):
    parameters: Names
    """Those to differentiate by."""
    information: Flag = False
    exact: Flag = True
    """Take the truth from `kalman` or `quadrature`, where one of them serves."""


class RecursiveSettings(TrackingSettings):
    step: Positive = 1.0
    """A factor on every step."""


class BatchSettings(RecursiveSettings):
    particles: Count = 200
    iterations: Annotated[Count, Field(le=100_000)] = 50


class _Tracking(Method[SeriesProblem, Any]):
    family = SeriesProblem

    def require(self, model: Model) -> None:
        require_filterable(model, densities=True)

    def one_pass(self, problem: SeriesProblem, settings: TrackingSettings, rows: int) -> Cost:
        self.require(problem.model)
        seconds, memory = particle_cost(problem, settings.particles, 1 + rows)
        pairs_each = (settings.particles + 50) / 5 if settings.form == "marginal" else 1
        return Cost(seconds * pairs_each, memory)


class Score(_Tracking):
    """The gradient of the log-likelihood at the model's values, and the observed information."""

    name, settings = "score", ScoreSettings

    def check(self, problem: SeriesProblem, settings: ScoreSettings) -> Cost:
        if problem.free:
            raise ValueError("score estimates no parameters: leave `estimate` out")
        with blamed_on("method.parameters"):
            free = interior_entries(problem.model, "parameters", settings.parameters)
            require_untied(free.values())
        return self.one_pass(problem, settings, len(free) * (1 + settings.information * len(free)))

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: ScoreSettings,
        rng: np.random.Generator,
    ) -> Scoring:
        found = smc_core.score(sample.model, sample.y, **settings.arguments(rng))
        names = list(found.gradient)
        values = {f"score.{name}": value for name, value in found.gradient.items()}
        if found.information is not None:
            for j, k in pairs(len(names)):
                values[f"information.{names[j]}.{names[k]}"] = float(found.information[j, k])

        def score(replicate: int) -> Outcome:
            truths = _exact_score(problem, sample, names) if settings.exact else []
            estimates = {"log_likelihood": found.log_likelihood} | values
            known = dict(zip(estimates, truths, strict=False))
            return Outcome({k: Quantity(v, truth=known.get(k)) for k, v in estimates.items()})

        return score


def _exact_score(problem: SeriesProblem, series: Series, names: list[str]) -> list[float]:
    """The log-likelihood, the score and the information's lower triangle, or nothing."""
    if (key := ("score", *names)) not in series.exact:
        series.exact[key], method = [], exact_method(series.model)
        if method:
            free = [problem.entries[name] for name in names]
            try:
                found = exact_derivatives(
                    lambda m: method(m, series.y).log_likelihood, series.model, free
                )
            except (ValueError, FloatingPointError):
                return []
            series.exact[key] = [*found[: 1 + len(free)], *(-h for h in found[1 + len(free) :])]
    truths: list[float] = series.exact[key]
    return truths


class RecursiveMle(_Tracking):
    """Maximum likelihood in one pass, with a gradient step after each observation."""

    name = "recursive_mle"
    settings: type[RecursiveSettings] = RecursiveSettings
    run: Callable[..., GradientFit] = staticmethod(smc_core.recursive_mle)

    def check(self, problem: SeriesProblem, settings: RecursiveSettings) -> Cost:
        if not problem.free:
            raise ValueError("needs a free parameter under `estimate`")
        require_untied(problem.entries[name] for name in problem.free)
        seconds, memory = self.one_pass(problem, settings, len(problem.free))
        return Cost(seconds * getattr(settings, "iterations", 1), memory)

    def curves(self, problem: SeriesProblem, found: GradientFit) -> list[Curve]:
        traces = [by_time(f"estimate.{k}", trace, found.steps) for k, trace in found.trace.items()]
        return traces + truths_by_time(problem)

    def fit(
        self,
        problem: SeriesProblem,
        sample: Series,
        settings: RecursiveSettings,
        rng: np.random.Generator,
    ) -> Outcome:
        start, truths = problem.start(sample), problem.truths()
        found = self.run(start, sample.y, free=problem.free, **settings.arguments(rng))
        quantities = {
            name: Quantity(value, found.standard_errors.get(name), truths[name])
            for name, value in found.parameters.items()
        }
        quantities["log_likelihood"] = Quantity(found.log_likelihood)
        return Outcome(quantities, self.curves(problem, found), found.status, found.message)


class GradientMle(RecursiveMle):
    """Maximum likelihood by stochastic gradient steps, each on a whole pass of the filter."""

    name, settings = "gradient_mle", BatchSettings
    run = staticmethod(smc_core.gradient_mle)

    def curves(self, problem: SeriesProblem, found: GradientFit) -> list[Curve]:
        return by_iteration(found.trace)
