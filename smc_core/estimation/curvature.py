"""Quadratic models of a likelihood, for Newton's steps and for standard errors.

Each difference is made so wide that the likelihood falls by a set amount over it, and by more where
the surface jumps. That is Kelley's (2011) implicit filtering, scaled as a statistician would.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from smc_core.arrays import Floats
from smc_core.estimation.axes import Axis
from smc_core.estimation.surface import EXACT, Point, Precision, Surface
from smc_core.numerics.linear import NotPositiveDefinite, cholesky, inverse, solve

_FIRST_WIDTH, _WIDEST = 0.1, 2.0
_LONGEST_STEP = 2.0
_ITERATIONS = 100
_DAMPINGS = (0.0, 1e-3, 1e-2, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e3, 1e4)


class Quadratic:
    """The slope and the curvature about a point, along some of its axes, in units of `widths`."""

    def __init__(
        self,
        surface: Surface,
        axes: Sequence[Axis],
        point: Point,
        along: Sequence[int],
        precision: Precision,
        widths: Floats | None = None,
    ) -> None:
        self._surface, self._axes, self._point, self._along = surface, axes, point, along
        self.widths = np.full(len(along), _FIRST_WIDTH) if widths is None else widths.copy()
        self._centre, self.drop = surface.probe(point), precision.drop
        if precision.drop > 0.1:
            self._allow_for_jumps()
        size = len(along)
        self.slope, self.curvature = np.zeros(size), np.zeros((size, size))
        for j in range(size):
            self._fit_width(j)
        own = self.curvature.diagonal().copy()
        for j, k in itertools.combinations(range(size), 2):
            both = 2 * self._centre - self._height({j: 1, k: 1}) - self._height({j: -1, k: -1})
            if math.isfinite(both):
                self.curvature[j, k] = self.curvature[k, j] = (both - own[j] - own[k]) / 2

    def _height(self, steps: dict[int, float]) -> float:
        point = list(self._point)
        for j, step in steps.items():
            axis = self._axes[self._along[j]]
            coordinate = axis.coordinate(point[self._along[j]]) + step * float(self.widths[j])
            point[self._along[j]] = axis.unbounded_value(coordinate)
        return self._surface.probe(tuple(point))

    def _allow_for_jumps(self) -> None:
        every = range(len(self._along))
        near = [self._height(dict.fromkeys(every, step)) for step in (-0.004, -0.002, 0.002, 0.004)]
        if math.isfinite(spread := max(near) - min(near)):
            # The point itself may be a lucky spike.
            self._centre, self.drop = math.fsum(near) / len(near), self.drop + 5 * spread

    def _fit_width(self, j: int) -> None:
        for attempts_left in range(7, -1, -1):
            above, below = self._height({j: 1}), self._height({j: -1})
            fall = abs(self._centre - (above + below) / 2)
            stretch = min(max(math.sqrt(self.drop / max(fall, 1e-300)), 0.03), 4.0)
            fits = 0.6 < stretch < 1.6 or (stretch > 1 and self.widths[j] >= _WIDEST)
            if fits or not attempts_left:
                break
            self.widths[j] = min(self.widths[j] * stretch, _WIDEST)
        if math.isfinite(fall):
            self.slope[j] = (above - below) / 2
            self.curvature[j, j] = 2 * self._centre - above - below


def _take_step(surface: Surface, axes: Sequence[Axis], local: Quadratic) -> None:
    """Levenberg's: damped until it gains. A parameter that presses on its bound stays there."""
    start, before = surface.best, surface.height
    origin = [axis.coordinate(value) for axis, value in zip(axes, start, strict=True)]
    loose = [j for j, axis in enumerate(axes) if origin[j] != axis.limits[int(local.slope[j] > 0)]]
    for damping in _DAMPINGS if loose else ():
        matrix = local.curvature[np.ix_(loose, loose)] + damping * local.drop * np.eye(len(loose))
        with suppress(NotPositiveDefinite):
            step = solve(cholesky(matrix), local.slope[loose, None])[:, 0] * local.widths[loose]
            step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            point = list(start)
            for j, length in zip(loose, step.tolist(), strict=True):
                point[j] = axes[j].value(origin[j] + length)
            if surface(tuple(point)) > before:
                return


def climb_by_newton(surface: Surface, axes: Sequence[Axis], precision: Precision) -> bool:
    """From the surface's best point. Returns whether it came to rest."""
    widths = None
    for _ in range(_ITERATIONS):
        before = surface.height
        local = Quadratic(surface, axes, surface.best, range(len(axes)), precision, widths)
        widths = local.widths
        _take_step(surface, axes, local)
        if surface.height - before <= max(precision.gain, 1e-8):
            return True
    return False


def standard_errors(
    surface: Surface, axes: Sequence[Axis], peak: Point, precision: Precision
) -> dict[str, float]:
    """From the observed information. None for a parameter on a bound, or at no clear peak."""
    inside = [j for j, axis in enumerate(axes) if axis.ends[0] < peak[j] < axis.ends[1]]
    if not inside:
        return {}
    precision = precision._replace(drop=1e-3) if precision == EXACT else precision
    local = Quadratic(surface, axes, peak, inside, precision)
    try:
        variances = inverse(cholesky(local.curvature)).diagonal()
    except NotPositiveDefinite:
        return {}
    return {
        axes[j].name: math.sqrt(variance) * float(width) * axes[j].slope(peak[j])
        for j, variance, width in zip(inside, variances, local.widths, strict=True)
    }
