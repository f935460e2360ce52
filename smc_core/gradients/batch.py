"""Maximum likelihood by stochastic gradient steps, each on a whole pass of the filter.

The steps are scaled by the outer products of the observations' scores (Berndt, Hall, Hall and
Hausman 1974), so that one step size suits all models. The later iterates are averaged (Polyak).
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from smc_core.arrays import Floats
from smc_core.declaring.costs import Cost, Size
from smc_core.declaring.marks import method
from smc_core.declaring.settings import Count, Positive, Threshold
from smc_core.estimation.axes import Axis
from smc_core.estimation.likelihood import Free
from smc_core.estimation.search import Status
from smc_core.filters.bootstrap import sir
from smc_core.filters.running import new_plan
from smc_core.gradients.differences import Differences
from smc_core.gradients.fit import GradientFit, bound_notes, starting_point
from smc_core.gradients.score import scores_by_time
from smc_core.gradients.tracking import Form, tracking_cost
from smc_core.inputs import count, number
from smc_core.models.compiled import require_densities, require_separable
from smc_core.models.entries import with_entries
from smc_core.models.interface import Model, with_series
from smc_core.models.parameters import whole
from smc_core.numerics.linear import NotPositiveDefinite, cholesky, cross, inverse, solve
from smc_core.numerics.resampling import Scheme

_LONGEST_STEP = 0.5  # in coordinates
_SEARCHING = 0.4  # the share of the iterations whose steps do not shrink, and are not averaged


def _direction(outer: Floats, gradient: Floats, axes: Sequence[Axis], at: Floats) -> Floats:
    """A parameter that presses on its bound stays there."""
    loose = [j for j, axis in enumerate(axes) if at[j] != axis.limits[int(gradient[j] > 0)]]
    direction = np.zeros(len(axes))
    if loose:
        matrix = outer[np.ix_(loose, loose)] + 0.1 * np.eye(len(loose))
        direction[loose] = solve(cholesky(matrix), gradient[loose, None])[:, 0]
    return direction


def _standard_errors(
    products: Floats, axes: Sequence[Axis], values: list[float]
) -> dict[str, float]:
    inside = [j for j, axis in enumerate(axes) if axis.low < values[j] < axis.high]
    with suppress(NotPositiveDefinite):
        information = (products + products.T)[np.ix_(inside, inside)] / 2
        variances = inverse(cholesky(information)).diagonal()
        return {
            axes[j].name: math.sqrt(variance) * axes[j].slope(values[j])
            for j, variance in zip(inside, variances, strict=True)
        }
    return {}


def _cost(size: Size, particles: int, form: Form, iterations: int) -> Cost:
    return tracking_cost(size, particles, form, len(size.free)).times(iterations)


@method(needs=[require_densities, require_separable], cost=_cost)
def gradient_mle(
    model: Model,
    y: ArrayLike,
    *,
    free: Free,
    rng: np.random.Generator,
    particles: Count = 200,
    iterations: Annotated[int, whole(1, 100_000)] = 50,
    step: Annotated[Positive, "A factor on every step."] = 1.0,
    form: Form = "marginal",
    resampling: Scheme = "systematic",
    ess_threshold: Threshold = 1.0,
) -> GradientFit:
    """Maximum likelihood by stochastic gradient steps, each on a whole pass of the filter.

    `free` is as in `maximum_likelihood`. A `step` of 1 is about Newton's. The standard errors come
    from the products of scores.
    """
    model, y = with_series(model, y)
    model, axes, places = starting_point(model, free)
    plan, step = new_plan(particles, resampling, ess_threshold), number("step", step, above=0)
    searching, limits = (
        int(_SEARCHING * count("iterations", iterations)),
        np.array([a.limits for a in axes]).T,
    )
    at = np.array([axis.coordinate(axis.start) for axis in axes])

    def values_at(coordinates: Floats) -> list[float]:
        return [axis.value(u) for axis, u in zip(axes, coordinates.tolist(), strict=True)]

    rows, visited, gradients, products, last = [], [], [], [], None
    for done in range(iterations):
        # A derivative needs room on both sides, which the edge of a domain does not have.
        values = [axis.unbounded_value(u) for axis, u in zip(axes, at.tolist(), strict=True)]
        trial = with_entries(model, zip(places, values, strict=True))
        height, scores, _ = scores_by_time(
            Differences.new(trial, y, places, False), form, plan, rng
        )
        scores = (scores * [axis.slope(value) for axis, value in zip(axes, values, strict=True)]).T
        # Scaling a gradient by its own pass's noise would bias where it comes to rest.
        last = scores if last is None else last
        gradient, outer = scores.sum(axis=1), cross(last, last)
        move = _direction(outer, gradient, axes, at) * step / max(done - searching, 1) ** 0.6
        at = np.clip(at + move * _LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP), *limits)
        rows.append((height, *values))
        if done >= searching:
            visited.append(at)
            gradients.append(gradient)
            products.append(cross(scores, last))  # the noises of two passes are independent
        last = scores

    centre = np.where(np.ptp(visited, axis=0) == 0, at, np.mean(visited, axis=0))
    values, gradient = values_at(centre), np.mean(gradients, axis=0)
    best, names = with_entries(model, zip(places, values, strict=True)), [a.name for a in axes]
    gain = math.fsum(gradient * _direction(outer, gradient, axes, centre)) / 2
    notes = bound_notes(axes, values)
    flat = [name for name, squares in zip(names, outer.diagonal(), strict=True) if not squares]
    unsettled = [f"the likelihood does not depend on {name}" for name in flat]
    if gain > 0.5:
        unsettled.append(f"the gradient still promises a gain of {gain:.2g}: raise iterations")
    status: Status = "not_converged" if unsettled else "on_bound" if notes else "ok"
    return GradientFit(
        best,
        dict(zip(names, values, strict=True)),
        _standard_errors(np.mean(products, axis=0), axes, values) if iterations > 1 else {},
        sir(best, y, particles=max(10 * particles, 2000), rng=rng).log_likelihood,
        status,
        "; ".join(unsettled + notes),
        range(1, iterations + 1),
        dict(zip(["log_likelihood", *names], np.array(rows).T.tolist(), strict=True)),
    )
