"""A cloud in which each particle has parameters of its own.

Its rows are the states, the parameters, what the method adds, and the log-weight.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from smc_core.arrays import Floats, Integers
from smc_core.bayes.laws import Prior, free_priors
from smc_core.bayes.posterior import Learning, Marginal, OnlinePosterior
from smc_core.declaring.costs import Cost, Size, particle_cost
from smc_core.filters.collectors import Bands, Moments
from smc_core.filters.loop import Plan, Step, is_observed
from smc_core.filters.result import FilterResult, without_modes
from smc_core.filters.running import require_survivors, run_made
from smc_core.models.compiled import Compiled, addresses, compiled, require_filterable
from smc_core.models.interface import Model, shape_of, with_series
from smc_core.numerics.instructions import bits_of, poke, scratch
from smc_core.numerics.jit import hot_loop

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Swarm(NamedTuple):
    model: Compiled
    y: Floats
    places: Integers  # of the parameters in the model's memory
    first: Floats  # (parameter, particle): draws from the prior


@hot_loop
def advance(swarm: Swarm, t: int, previous: Floats, noise: Floats, x: Floats) -> None:
    """Move and weigh each particle under the parameters that `x` holds for it."""
    model, size, y = swarm.model, swarm.model.states, swarm.y[t]
    before, after, own_noise = scratch(size, 1), scratch(size, 1), scratch(model.noises, 1)
    weight, observed = scratch(1, 1)[0], is_observed(y)
    for i in range(x.shape[1]):
        for j in range(swarm.places.size):
            poke(swarm.places[j], x[size + j, i])
        for d in range(size):
            before[d, 0] = previous[d, i]
        for d in range(model.noises):
            own_noise[d, 0] = noise[d, i]
        model.draw_state(t, before, own_noise, after)
        weight[0] = 0.0
        if observed:
            model.log_observation(t, after, y, weight)
        # A wild draw from a vague prior may overflow. That particle dies, not the filter.
        for d in range(size):
            sane = abs(after[d, 0]) < 1e150
            x[d, i], weight[0] = (after[d, 0], weight[0]) if sane else (0.0, -math.inf)
        x[-1, i] = -math.inf if math.isnan(weight[0]) else weight[0]


class _Distinct(NamedTuple):
    """Counts each parameter's values, in a hash table."""

    first_row: int
    counts: Floats
    table: Integers

    def collect(self, step: Step) -> None:
        table, mask = self.table, np.uint64(self.table.size - 1)
        for j in range(self.counts.shape[1]):
            for place in range(table.size):
                table[place] = -1  # the bits of a NaN, which no parameter is
            found = 0
            for value in step.x[self.first_row + j]:
                key = bits_of(value)
                slot = (np.uint64(key) * _GOLDEN >> np.uint64(32)) & mask
                while table[slot] != key and table[slot] != -1:
                    slot = (slot + np.uint64(1)) & mask
                found += table[slot] == -1
                table[slot] = key
            self.counts[step.t, j] = found


class _Last(NamedTuple):
    """Keeps the parameters at the last time, and below them the weights."""

    first_row: int
    t: int
    kept: Floats

    def collect(self, step: Step) -> None:
        if step.t == self.t:
            for i in range(self.kept.shape[1]):
                for j in range(len(self.kept) - 1):
                    self.kept[j, i] = step.x[self.first_row + j, i]
                self.kept[-1, i] = step.weights[i]


def _evenly_weighted(kept: Floats) -> Floats:
    particles, cumulative = kept.shape[1], np.cumsum(kept[-1])
    places = (np.arange(particles) + 0.5) / particles * cumulative[-1]
    return kept[:-1, np.searchsorted(cumulative, places)]


def swarm_cost(size: Size, particles: int) -> Cost:
    return particle_cost(size, particles, 8 + 6 * len(size.free))


class Learner(NamedTuple):
    """The Python side of a swarm."""

    model: Model
    priors: dict[str, Prior]
    swarm: Swarm
    plan: Plan
    rng: np.random.Generator

    @classmethod
    def new(
        cls,
        model: Model,
        y: ArrayLike,
        priors: Mapping[str, Prior],
        plan: Plan,
        rng: np.random.Generator,
    ) -> Self:
        model, y = with_series(model, y)
        require_filterable(model)
        free, target = free_priors(model, priors), compiled(model)
        places = addresses(target, model, [entry for entry, _ in free.values()])
        cut = {name: prior for name, (_, prior) in free.items()}
        first = np.array([prior.quantiles(rng.random(plan.particles)) for prior in cut.values()])
        return cls(model, cut, Swarm(target, y, places, first), plan, rng)

    def run(self, made: Any) -> OnlinePosterior:
        T, particles, shape = len(self.swarm.y), self.plan.particles, shape_of(self.model)
        size, number = shape.states, len(self.priors)
        moments, bands = Moments.empty(T, size + number), Bands.empty(T, number, particles, size)
        table = np.empty(1 << (2 * particles).bit_length(), np.int64)
        distinct = _Distinct(size, np.empty((T, number)), table)
        last = _Last(size, T - 1, np.empty((number + 1, particles)))
        bare = run_made(made, T, self.plan, self.rng, moments, bands, distinct, last)
        require_survivors(bare)
        columns = moments.means[:, size:], np.sqrt(moments.variances[:, size:]), *bands.ends
        by_time = {
            name: Learning(*(column[:, j] for column in (*columns, distinct.counts)))
            for j, name in enumerate(self.priors)
        }
        states = without_modes(moments.means[:, :size], moments.variances[:, :size], shape.modes)
        return OnlinePosterior(
            {name: Marginal(*(float(c[-1]) for c in path[:4])) for name, path in by_time.items()},
            by_time,
            FilterResult(bare.log_likelihood, ess=bare.ess, **states),
            dict(zip(self.priors, _evenly_weighted(last.kept), strict=True)),
        )
