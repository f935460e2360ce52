"""What a run of the loop can keep of each time. Each collector fills its own arrays."""

from typing import Any, NamedTuple, Self

import numba
import numpy as np

from smc_core.arrays import Floats, Indices, Integers
from smc_core.filters.loop import Step
from smc_core.numerics.elementary import exp
from smc_core.numerics.gaussian_clouds import copy
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.linear import exps
from smc_core.numerics.native import Method, bind, call
from smc_core.numerics.quantiles import BAND, weighted_quantile
from smc_core.numerics.weights import largest, weighted_moments

_CLOUD, _ROW = np.empty((2, 2)), np.empty(2)
_STEP = (numba.typeof(Step(0, _CLOUD, _CLOUD, np.empty(2, np.uint32), _ROW, _ROW, 0.0)),)
_NOTHING = Method(0, np.zeros(1, np.int64))


class _Both(NamedTuple):
    first: Method
    second: Method

    def collect(self, step: Step) -> None:
        call(self.first.code, self.first.memory, (step,))
        call(self.second.code, self.second.memory, (step,))


def together(*collectors: Any) -> Method:
    """One method that calls each collector in turn. None stands for no collector."""
    joined = _NOTHING
    for collector in collectors:
        if collector is not None:
            method = bind(collector, "collect", _STEP)
            joined = bind(_Both(joined, method), "collect", _STEP) if joined.code else method
    return joined


class Moments(NamedTuple):
    """Of the first rows of the state."""

    means: Floats
    variances: Floats

    @classmethod
    def empty(cls, T: int, rows: int) -> Self:
        return cls(np.zeros((T, rows)), np.zeros((T, rows)))

    def collect(self, step: Step) -> None:
        for d in range(self.means.shape[1]):
            moments = weighted_moments(step.x[d], step.weights, step.total)
            self.means[step.t, d], self.variances[step.t, d] = moments


class Bands(NamedTuple):
    """The 2.5% and 97.5% quantiles of some rows of the state."""

    first_row: int
    ends: Floats  # (2, time, row)
    work: Floats

    @classmethod
    def empty(cls, T: int, rows: int, particles: int, first_row: int = 0) -> Self:
        return cls(first_row, np.zeros((2, T, rows)), np.empty((2, particles)))

    def collect(self, step: Step) -> None:
        for d in range(self.ends.shape[2]):
            for side in range(2):
                mass = BAND[side] * step.total
                self.ends[side, step.t, d] = weighted_quantile(
                    step.x[self.first_row + d], step.weights, mass, self.work
                )


class History(NamedTuple):
    """The whole genealogy; or, with no rows, just who descends from whom."""

    states: Floats  # (time, row, particle)
    log_weights: Floats  # (time, particle), up to a constant for each time
    ancestors: Indices  # (time, particle): whose child each particle of the next time is

    @classmethod
    def empty(cls, T: int, rows: int, particles: int) -> Self:
        return cls(
            np.empty((T, rows, particles)),
            np.empty((T, particles if rows else 0)),
            np.empty((T, particles), np.uint32),
        )

    def collect(self, step: Step) -> None:
        for d in range(self.states.shape[1]):
            copy(step.x[d], self.states[step.t, d])
        copy(step.log_weights, self.log_weights[step.t])
        if step.t:
            for i in range(step.parents.size):
                self.ancestors[step.t - 1, i] = step.parents[i]

    def distinct_ancestors(self) -> Integers:
        """How many particles of each time have a descendant at the last."""
        alive = np.arange(self.ancestors.shape[1])
        counts = [alive.size]
        for parents in self.ancestors[-2::-1]:
            alive = np.unique(parents[alive])
            counts.append(alive.size)
        return np.array(counts[::-1])

    def draw_paths(self, number: int, rng: np.random.Generator) -> Floats:
        """The ancestral lines of last particles, drawn by their weights: (path, time, row)."""
        cumulative = exps(self.log_weights[-1] - self.log_weights[-1].max()).cumsum()
        lasts = cumulative.searchsorted((1.0 - rng.random(number)) * cumulative[-1])
        paths = np.empty((number, *self.states.shape[:2]))
        _trace(self.states, self.ancestors, lasts, paths)
        return paths


@hot_loop
def _trace(states: Floats, ancestors: Indices, lasts: Integers, paths: Floats) -> None:
    for m in range(len(paths)):
        particle = lasts[m]
        for t in range(len(states) - 1, -1, -1):
            for d in range(states.shape[1]):
                paths[m, t, d] = states[t, d, particle]
            particle = ancestors[t - 1, particle]


class Untwisted(NamedTuple):
    """Shows another collector the filter's own weights, without the look-ahead in the last row."""

    inner: Method
    log_weights: Floats
    weights: Floats

    def collect(self, step: Step) -> None:
        log_weights, weights, total = self.log_weights, self.weights, 0.0
        for i in range(weights.size):
            log_weights[i] = step.log_weights[i] - step.x[-1, i]
        peak = largest(log_weights)
        for i in range(weights.size):
            weights[i] = exp(log_weights[i] - peak)
            total += weights[i]
        seen = Step(step.t, step.x, step.previous, step.parents, log_weights, weights, total)
        call(self.inner.code, self.inner.memory, (seen,))
