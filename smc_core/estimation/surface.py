"""A log-likelihood as the searches see it."""

import math
from collections.abc import Callable
from typing import NamedTuple

Point = tuple[float, ...]


class Precision(NamedTuple):
    step: float  # in coordinates, so relative for a variance
    gain: float  # in log-likelihood
    drop: float  # how far the log-likelihood falls over a finite difference


EXACT = Precision(step=1e-8, gain=1e-9, drop=1e-4)
# Differences over a standard error or so see the shape of a particle likelihood, not its kinks.
MONTE_CARLO = Precision(step=1e-3, gain=1e-2, drop=0.5)
REWEIGHTED = MONTE_CARLO._replace(drop=1e-3)


class Surface:
    """A function that remembers its values, and the best of them."""

    def __init__(self, function: Callable[[Point], float], start: Point) -> None:
        self._function = function
        self._heights: dict[Point, float] = {}
        self.best, self.height = start, -math.inf

    def probe(self, point: Point) -> float:
        """The height of a point that is no candidate: it may lie beyond the bounds."""
        if point not in self._heights:
            self._heights[point] = self._function(point)
        return self._heights[point]

    def __call__(self, point: Point) -> float:
        if (height := self.probe(point)) > self.height:
            self.best, self.height = point, height
        return height

    def depth(self, point: Point) -> float:
        """What the optimisers minimise. They cannot take infinity."""
        return min(-self(point), 1e150)


def moved(point: Point, index: int, value: float) -> Point:
    return (*point[:index], value, *point[index + 1 :])
