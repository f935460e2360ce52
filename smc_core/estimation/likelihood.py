"""Maximum likelihood through any filter, with common random numbers."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from smc_core.estimation.axes import Axis, Bounds, interval
from smc_core.estimation.search import (
    EXACT,
    MONTE_CARLO,
    SCAN_POINTS,
    Point,
    Precision,
    Status,
    Surface,
    maximise,
    moved,
)
from smc_core.filters.result import FilterResult
from smc_core.inputs import count
from smc_core.models.interface import Model, checked
from smc_core.models.parameters import domains, require_parameters

Free = Mapping[str, Bounds | None] | Iterable[str]


@dataclass(frozen=True)
class Estimate:
    """A maximum of the likelihood.

    `status` is "ok", "on_bound" or "not_converged", and `message` says why. `filtered` is the
    filter's result at the estimate. An iterative method fills `trace`: the log-likelihood and each
    free parameter, by iteration.
    """

    model: Model
    parameters: dict[str, float]
    log_likelihood: float
    status: Status
    message: str
    filtered: FilterResult = field(repr=False)
    _axes: Sequence[Axis] = field(repr=False)
    _surface: Surface = field(repr=False)
    trace: Mapping[str, Sequence[float]] = field(default_factory=dict, repr=False)

    def curve(
        self, parameter: str, span: tuple[float, float] | None = None, points: int = SCAN_POINTS
    ) -> tuple[list[float], list[float]]:
        """Values of one free parameter and their log-likelihoods, the others at their estimates.

        It has the random numbers of the fit. The span is by default the bounds, or else a
        neighbourhood of the estimate.
        """
        if parameter not in self.parameters:
            raise ValueError(f"{parameter!r} is not one of {', '.join(self.parameters)}")
        if count("points", points) < 2:
            raise ValueError("points must be at least 2")
        index, peak = list(self.parameters).index(parameter), tuple(self.parameters.values())
        axis = self._axes[index]
        values = axis.points(*(span or axis.span_around(peak[index])), points)
        return values, [self._surface(moved(peak, index, value)) for value in values]


def free_axes(model: Model, free: Free) -> list[Axis]:
    """An axis for each free parameter, starting from the model's value."""
    bounds = dict(free) if isinstance(free, Mapping) else dict.fromkeys(free)
    if not bounds:
        raise ValueError("free must name at least one parameter")
    require_parameters("free", bounds, type(model))
    axes = []
    for name, given in bounds.items():
        domain, start = domains(type(model))[name], getattr(model, name)
        try:
            low, high = interval(domain, given)
        except ValueError as error:
            raise ValueError(f"the bounds of {name} {error}") from None
        if not math.isfinite(start):
            raise ValueError(f"{name} is free, so it needs a number to start from")
        axes.append(Axis(name, domain, low, high, min(max(start, low), high)))
    return axes


def fit_surface(
    evaluate: Callable[[Model], FilterResult],
    model: Model,
    axes: Sequence[Axis],
    precision: Precision,
) -> Estimate:
    names = [axis.name for axis in axes]

    def model_at(point: Point) -> Model:
        return model._replace(**dict(zip(names, point, strict=True)))

    def height(point: Point) -> float:
        try:
            return evaluate(model_at(point)).log_likelihood
        except FloatingPointError:
            return -math.inf

    surface = Surface(height, tuple(axis.value(axis.coordinate(axis.start)) for axis in axes))
    peak = maximise(surface, axes, precision)
    best, parameters = model_at(peak.point), dict(zip(names, peak.point, strict=True))
    return Estimate(
        best, parameters, peak.height, peak.status, peak.message, evaluate(best), axes, surface
    )


def maximum_likelihood(
    method: Callable[..., FilterResult], model: Model, y: ArrayLike, *, free: Free, **settings: Any
) -> Estimate:
    """Maximise the likelihood that `method(model, y, **settings)` gives.

    `free` names the parameters, or maps each to its bounds `(low, high)`; None is the edge of the
    parameter's own domain. The model holds the start values and the fixed ones. Every evaluation
    has the same random numbers, and `rng` moves on as after one of them.
    """
    model = checked(model)
    axes = free_axes(model, free)
    if "rng" not in settings:
        return fit_surface(lambda trial: method(trial, y, **settings), model, axes, EXACT)

    rng = settings.pop("rng")
    replay, first_state = copy.deepcopy(rng), rng.bit_generator.state

    def evaluate(trial: Model) -> FilterResult:
        replay.bit_generator.state = first_state
        return method(trial, y, rng=replay, **settings)

    estimate = fit_surface(evaluate, model, axes, MONTE_CARLO)
    rng.bit_generator.state = replay.bit_generator.state
    return estimate
