"""Maximising a likelihood that may be rough, flat towards an edge, or have several peaks.

One parameter is searched along its axis, and refined by Brent's method. Several are climbed by
Newton's method or by Nelder and Mead's, in turn with scans along each axis, while these gain.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy

from smc_core.estimation.axes import Axis, evenly_spaced
from smc_core.estimation.curvature import climb_by_newton
from smc_core.estimation.surface import Point, Precision, Surface, moved

Status = Literal["ok", "on_bound", "not_converged"]

# The scan of a bounded axis. It equals the default curve, which therefore costs nothing more.
SCAN_POINTS = 21
_LADDER_POINTS = 11
_WIDEST_BRACKET = 2.5
_SIMPLEX_SIZE = 0.3
_ROUNDS = 8
_TIE = 1e-9
_HOPELESS = 10.0  # a fall in log-likelihood at which a walk turns back


class Peak(NamedTuple):
    point: Point
    height: float
    status: Status
    message: str


def _scan(surface: Surface, index: int, axis: Axis) -> tuple[float, float]:
    """Search along one axis; return the coordinates that bracket its highest point."""
    origin = surface.best

    def bracket(values: list[float]) -> tuple[float, float]:
        heights = [surface(moved(origin, index, value)) for value in values]
        top = heights.index(max(heights))
        low, high = values[max(top - 1, 0)], values[min(top + 1, len(values) - 1)]
        return axis.coordinate(low), axis.coordinate(high)

    low, high = axis.limits
    if axis.bounded:
        low, high = bracket(axis.points(axis.low, axis.high, SCAN_POINTS))
    while high - low > _WIDEST_BRACKET:
        low, high = bracket([axis.value(u) for u in evenly_spaced(low, high, _LADDER_POINTS)])
    return low, high


def _walk(surface: Surface, origin: Point, index: int, axis: Axis, side: int) -> bool:
    """Towards one end of an axis, and whether it got there. A likelihood can be slow far out."""
    coordinate, stride = axis.coordinate(origin[index]), 0.5
    while coordinate != axis.limits[side]:
        coordinate = min(max(coordinate + (2 * side - 1) * stride, axis.limits[0]), axis.limits[1])
        stride = min(2 * stride, _WIDEST_BRACKET)
        if surface(moved(origin, index, axis.value(coordinate))) < surface.height - _HOPELESS:
            return False
    return True


def _walk_out(surface: Surface, index: int, axis: Axis) -> tuple[float, float]:
    """Both ways along an axis; return the coordinates that bracket its highest point."""
    origin = surface.best
    for side in (0, 1):
        _walk(surface, origin, index, axis, side)
    top, (low, high) = axis.coordinate(surface.best[index]), axis.limits
    return max(top - _WIDEST_BRACKET, low), min(top + _WIDEST_BRACKET, high)


def _climb_line(surface: Surface, axis: Axis, precision: Precision, scan: bool) -> bool:
    if not scan:
        surface(surface.best)
    result = scipy.optimize.minimize_scalar(
        lambda u: surface.depth((axis.value(float(u)),)),
        bounds=(_scan if scan else _walk_out)(surface, 0, axis),
        method="bounded",
        options={"xatol": precision.step},
    )
    return bool(result.success)


def _climb_simplex(surface: Surface, axes: Sequence[Axis], precision: Precision) -> bool:
    def depth(coordinates: Sequence[float]) -> float:
        pairs = zip(axes, coordinates, strict=True)
        return surface.depth(tuple(axis.value(float(u)) for axis, u in pairs))

    surface(surface.best)
    for finished_rounds in range(_ROUNDS):
        before = surface.height
        for index, axis in enumerate(axes):
            _scan(surface, index, axis)
        centre = [axis.coordinate(value) for axis, value in zip(axes, surface.best, strict=True)]
        simplex = np.array([centre] * (len(axes) + 1))
        for index, (low, high) in enumerate(axis.limits for axis in axes):
            inwards = 1.0 if centre[index] < (low + high) / 2 else -1.0
            simplex[index + 1, index] += inwards * min(_SIMPLEX_SIZE, (high - low) / 2)
        # Only the simplex's size ends it: on a surface that jumps, its heights never agree.
        options = {"initial_simplex": simplex, "xatol": precision.step, "fatol": math.inf}
        scipy.optimize.minimize(depth, centre, method="Nelder-Mead", options=options)
        if finished_rounds and not surface.height - before > precision.gain:
            return True
    return False


def _climb_newton(surface: Surface, axes: Sequence[Axis], precision: Precision) -> bool:
    for _ in range(_ROUNDS):
        rested = surface(surface.best) > -math.inf and climb_by_newton(surface, axes, precision)
        before = surface.height
        for index, axis in enumerate(axes):
            _walk_out(surface, index, axis)
        if not surface.height - before > max(precision.gain, 1e-7):
            return rested
    return False


def _is_as_good(
    surface: Surface, point: Point, index: int, axis: Axis, side: int, slack: float
) -> bool:
    """Whether that end of the axis is, unless a walk there turns back."""
    least, aside = surface.probe(point) - slack, Surface(surface.probe, point)
    aside(point)
    return _walk(aside, point, index, axis, side) and (
        aside(moved(point, index, axis.ends[side])) >= least
    )


def _off_the_edge(surface: Surface, axes: Sequence[Axis], precision: Precision) -> Point:
    """The best point, with each parameter that rests at an end moved in until that costs."""
    point = surface.best
    for index, axis in enumerate(axes):
        for side, inwards in enumerate((1, -1)):
            if not _is_as_good(surface, surface.best, index, axis, side, precision.gain):
                continue
            coordinate = axis.coordinate(surface.best[index])
            while axis.limits[0] < (coordinate := coordinate + inwards) < axis.limits[1]:
                point = moved(point, index, axis.value(coordinate))
                if surface.probe(moved(surface.best, index, point[index])) < surface.height - 2:
                    break
    return point


def _climb_twice(surface: Surface, axes: Sequence[Axis], precision: Precision) -> bool:
    """An edge is often a false peak: a state without variance hides what its `phi` could gain."""
    converged = _climb_newton(surface, axes, precision)
    if surface.height == -math.inf:
        return converged
    if (inside := _off_the_edge(surface, axes, precision)) != surface.best:
        second, before = Surface(surface.probe, inside), surface.height
        rested = _climb_newton(second, axes, precision)
        if surface(second.best) > before + max(precision.gain, 1e-7):
            return rested
    return converged


def _verdict(surface: Surface, axes: Sequence[Axis], converged: bool, scan: bool) -> Peak:
    """Move each parameter to an end of its axis that is as good, and say so."""
    point, height = surface.best, surface.height
    on_bound, unsettled = [], [] if converged else ["the search was still gaining when it stopped"]
    for index, axis in enumerate(axes):
        # The ends of the real line are so far out that rounding there is larger than a tie.
        slack = 1e-3 if -axis.low == axis.high == math.inf else _TIE
        ties = [
            surface(moved(point, index, end)) >= height - _TIE
            if scan
            else _is_as_good(surface, point, index, axis, side, slack)
            for side, end in enumerate(axis.ends)
        ]
        if all(ties):
            point = moved(point, index, axis.value(axis.coordinate(axis.start)))
            unsettled.append(f"the likelihood does not depend on {axis.name}")
        elif any(ties):
            side = ties.index(True)
            point = moved(point, index, axis.ends[side])
            if math.isfinite(bound := (axis.low, axis.high)[side]):
                on_bound.append(f"{axis.name} is at its {('lower', 'upper')[side]} bound {bound:g}")
            else:
                unsettled.append(f"the likelihood keeps rising as {axis.name} goes to {bound}")
    status: Status = "not_converged" if unsettled else "on_bound" if on_bound else "ok"
    return Peak(point, surface(point), status, "; ".join(unsettled + on_bound))


def maximise(surface: Surface, axes: Sequence[Axis], precision: Precision, *, scan: bool) -> Peak:
    """Raises FloatingPointError if the likelihood is zero wherever it is tried.

    `scan` tries each axis from end to end, and climbs by the simplex.
    """
    if len(axes) == 1:
        scan = scan or axes[0].bounded
        converged = _climb_line(surface, axes[0], precision, scan)
    else:
        converged = (_climb_simplex if scan else _climb_twice)(surface, axes, precision)
    if surface.height == -math.inf:
        raise FloatingPointError("the likelihood is zero at every value that was tried")
    return _verdict(surface, axes, converged, scan)
