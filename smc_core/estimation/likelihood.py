"""Maximum likelihood through any filter, with common random numbers."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from smc_core.estimation.axes import Axis, Bounds, interval
from smc_core.estimation.curvature import standard_errors
from smc_core.estimation.search import SCAN_POINTS, Status, maximise
from smc_core.estimation.surface import (
    EXACT,
    MONTE_CARLO,
    REWEIGHTED,
    Point,
    Precision,
    Surface,
    moved,
)
from smc_core.filters.importance import is_pf
from smc_core.filters.result import FilterResult
from smc_core.inputs import count
from smc_core.models.entries import chosen, entries, with_entries
from smc_core.models.interface import Model, with_series
from smc_core.models.parameters import BadParameter
from smc_core.numerics.noise import Replay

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
    _precision: Precision = field(default=EXACT, repr=False)

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """From the likelihood's curvature. A parameter on a bound has none.

        Nor has `is_pf`: its curvature is that of a few whole paths, which is far too large.
        """
        if self._precision == REWEIGHTED or self.status == "not_converged":
            return {}
        peak = tuple(self.parameters.values())
        return standard_errors(self._surface, self._axes, peak, self._precision)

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
    known, axes = entries(model), []
    meant = chosen(model, "free", bounds)
    for name, given in {name: bounds[key] for key in bounds for name in meant[key]}.items():
        domain, start = known[name].domain, known[name].value(model)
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
    free = list(map(entries(model).__getitem__, names))

    def model_at(point: Point) -> Model:
        return with_entries(model, zip(free, point, strict=True))

    def height(point: Point) -> float:
        try:
            found = evaluate(model_at(point)).log_likelihood
        except (FloatingPointError, BadParameter):  # as a covariance that is not positive
            return -math.inf
        return -math.inf if math.isnan(found) else found

    surface = Surface(height, tuple(axis.value(axis.coordinate(axis.start)) for axis in axes))
    peak = maximise(surface, axes, precision, scan=getattr(model, "scanned", False))
    best, parameters = model_at(peak.point), dict(zip(names, peak.point, strict=True))
    return Estimate(
        best,
        parameters,
        peak.height,
        peak.status,
        peak.message,
        evaluate(best),
        axes,
        surface,
        {},
        precision,
    )


def maximum_likelihood(
    method: Callable[..., FilterResult], model: Model, y: ArrayLike, *, free: Free, **settings: Any
) -> Estimate:
    """Maximise the likelihood that `method(model, y, **settings)` gives.

    `free` names the parameters or their entries, or maps each to its bounds `(low, high)`; None is
    the edge of the parameter's own domain. The model holds the start values and the fixed ones.
    Every evaluation has the same random numbers, and `rng` moves on as after one of them.
    """
    model, y = with_series(model, y)
    axes = free_axes(model, free)
    if "rng" not in settings:
        return fit_surface(lambda trial: method(trial, y, **settings), model, axes, EXACT)

    rng = settings.pop("rng")
    replay = Replay(rng)

    def evaluate(trial: Model) -> FilterResult:
        return method(trial, y, rng=replay.rewound(), **settings)

    estimate = fit_surface(evaluate, model, axes, REWEIGHTED if method is is_pf else MONTE_CARLO)
    replay.stop_taping()  # the estimate holds on to it, for its curves
    rng.bit_generator.state = replay.bit_generator.state
    return estimate
