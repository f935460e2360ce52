"""Rough costs, by which a study sizes its first batches and refuses what cannot fit in memory."""

from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

from smc_core.models.interface import Shape


class Cost(NamedTuple):
    """Of one fit, or of one pass of a filter."""

    seconds: float
    memory: float  # bytes

    def times(self, factor: float) -> "Cost":
        return Cost(self.seconds * factor, self.memory)

    def plus(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.memory + other.memory)


class Size(Protocol):
    """What a cost may depend on, beside the settings."""

    T: int
    shape: Shape
    model: Any

    @property
    def free(self) -> Collection[str]: ...


def evaluations(size: Size) -> int:
    """Of the likelihood, in one fit."""
    free = len(size.free)
    return 1 + 35 * free + 12 * free * (free - 1)


def particle_cost(size: Size, particles: int, rows: int = 0, /) -> Cost:
    """Of one pass of the loop, with so many rows beside the model's own state."""
    rows += size.shape.states
    seconds = 1e-4 + 7e-9 * rows * size.T * (particles + 20)
    return Cost(seconds, (90 + 30 * rows) * particles + 100 * size.T * size.shape.states)


def one_pass(size: Size, particles: int) -> Cost:
    return particle_cost(size, particles)
