"""The scale on which a free parameter is searched.

A variance moves by factors and a mean by steps, so each domain has its own coordinate, in which
a step of 1 is a large one. `math` is used, not numpy, whose exp and log differ between CPUs.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from smc_core.models.parameters import Domain

Bounds = tuple[float | None, float | None]

# How far an open end is followed, in coordinates: a factor of 7e10 from the start.
_REACH = 25.0


def interval(domain: Domain, bounds: Bounds | None) -> tuple[float, float]:
    """The bounds, with the domain's edge for an absent one. Raises ValueError if they clash."""
    low, high = bounds or (None, None)
    low = domain.low if low is None else float(low)
    high = domain.high if high is None else float(high)
    if not low < high:
        raise ValueError(f"must rise, but run from {low:g} to {high:g}")
    if low < domain.low or high > domain.high:
        raise ValueError(f"must lie between {domain.low:g} and {domain.high:g}")
    return low, high


def evenly_spaced(low: float, high: float, points: int) -> list[float]:
    return [low + (high - low) * i / (points - 1) for i in range(points - 1)] + [high]


@dataclass(frozen=True)
class Axis:
    """A free parameter, between `low` and `high`, either of which may be infinite."""

    name: str
    domain: Domain
    low: float
    high: float
    start: float

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    def coordinate(self, value: float) -> float:
        return min(max(self._unclipped(value), self.limits[0]), self.limits[1])

    def value(self, coordinate: float) -> float:
        if coordinate <= self.limits[0]:
            return self.ends[0]
        if coordinate >= self.limits[1]:
            return self.ends[1]
        return min(max(self.unbounded_value(coordinate), self.low), self.high)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The finite range of coordinates."""
        low, high = self._unclipped(self.low), self._unclipped(self.high)
        centre = self._unclipped(self.start)
        if not math.isfinite(centre):
            centre = min(max(0.0, low), high)
        return (
            low if math.isfinite(low) else centre - _REACH,
            high if math.isfinite(high) else centre + _REACH,
        )

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The outermost values that are tried: the bounds, where the domain holds them."""
        return (
            self.low if self.low in self.domain else self.unbounded_value(self.limits[0]),
            self.high if self.high in self.domain else self.unbounded_value(self.limits[1]),
        )

    def points(self, low: float, high: float, number: int) -> list[float]:
        """Evenly spaced values, moved off an edge that the domain excludes."""
        first = low if low in self.domain else self.ends[0]
        last = high if high in self.domain else self.ends[1]
        return [first, *evenly_spaced(low, high, number)[1:-1], last]

    def span_around(self, value: float) -> tuple[float, float]:
        """The bounds, or else a neighbourhood of the value: for a variance, a factor of 2."""
        if self.bounded:
            return self.low, self.high
        centre = self.coordinate(value)
        if centre == self.limits[0] and math.isfinite(self.low):
            return self.low, self.value(max(self.coordinate(self.start), centre) + math.log(2))
        return self.value(centre - math.log(2)), self.value(centre + math.log(2))

    def slope(self, value: float) -> float:
        """Of the value by its coordinate."""
        low, high = self.domain.low, self.domain.high
        if math.isinf(low) and math.isinf(high):
            return math.hypot(value - self.start, max(abs(self.start), 1.0))
        return 1.0 / (1.0 / (value - low) + 1.0 / (high - value))

    def _unclipped(self, value: float) -> float:
        low, high = self.domain.low, self.domain.high
        if value in (low, high):
            return -math.inf if value == low else math.inf
        if math.isinf(low) and math.isinf(high):
            return math.asinh((value - self.start) / max(abs(self.start), 1.0))
        above = math.log(value - low) if math.isfinite(low) else 0.0
        return above - (math.log(high - value) if math.isfinite(high) else 0.0)

    def unbounded_value(self, coordinate: float) -> float:
        """Within the domain, but perhaps beyond the bounds."""
        low, high = self.domain.low, self.domain.high
        if math.isinf(low) and math.isinf(high):
            return self.start + math.sinh(coordinate) * max(abs(self.start), 1.0)
        if math.isinf(high):
            return low + math.exp(coordinate)
        if math.isinf(low):
            return high - math.exp(-coordinate)
        return low + (high - low) / (1.0 + math.exp(-coordinate))
