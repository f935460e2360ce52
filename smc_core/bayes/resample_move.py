"""Resample-move (Gilks and Berzuini 2001), for a model with densities and no sufficient statistics.

Each parameter takes a Metropolis step given the particle's whole path. That costs as much as the
path is long, so later moves are spaced out, and the whole run stays linear in the series' length.
"""

import math
from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats, Indices
from smc_core.bayes.laws import Terms, log_prior
from smc_core.bayes.posterior import OnlinePosterior
from smc_core.bayes.swarm import Learner, Swarm, advance
from smc_core.filters.loop import is_observed
from smc_core.filters.running import uniform_stream
from smc_core.numerics.coordinates import to_coordinate, to_value, value_slope
from smc_core.numerics.elementary import exp, log
from smc_core.numerics.gaussian_clouds import copy
from smc_core.numerics.instructions import poke, scratch
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.noise import Stream, draw, draw_seed, open_stream

SPACING = 20  # after t steps, one in t / SPACING has a move
_TARGET_RATE = 0.44


class _Moving(NamedTuple):
    """To the swarm's rows it adds each particle's own place, which its children then know."""

    swarm: Swarm
    priors: tuple[Terms, ...]
    sweeps: int
    states: Floats  # (time, particle, dimension)
    parents: Indices
    path: Floats  # (time, dimension, 1)
    steps: Floats  # the sd of each parameter's proposal, in its coordinate
    normals: Stream
    uniforms: Stream

    def dimensions(self) -> tuple[int, int]:
        return self.swarm.model.states + len(self.priors) + 2, 1

    def noises(self) -> int:
        return self.swarm.model.noises

    def draw_transition(self, t: int, previous: Floats, noise: Floats, x: Floats) -> None:
        size = self.swarm.model.states
        for j in range(len(self.priors)):
            copy(previous[size + j] if t else self.swarm.first[j], x[size + j])
        for i in range(x.shape[1]):
            self.parents[t, i], x[-2, i] = int(previous[-2, i]) if t else 0, i
        if t and t % max(t // SPACING, 1) == 0:
            _move(self, t, x[size:-2])
        advance(self.swarm, t, previous, noise, x)
        for i in range(x.shape[1]):
            for d in range(size):
                self.states[t, i, d] = x[d, i]


@hot_loop
def _log_joint(swarm: Swarm, path: Floats, term: Floats) -> float:
    total = 0.0
    for t in range(len(path)):
        swarm.model.log_state(t, path[t - 1], path[t], term)
        total += term[0]
        if is_observed(swarm.y[t]):
            swarm.model.log_observation(t, path[t], swarm.y[t], term)
            total += term[0]
    return total


@hot_loop
def _log_prior(prior: Terms, value: float) -> float:
    """Of its coordinate."""
    return log_prior(prior, value) + log(value_slope(value, prior.low, prior.high))


@hot_loop
def _move(f: _Moving, t: int, values: Floats) -> None:
    """Given the states and observations before time t."""
    work, path, places = scratch(4, len(values)), f.path[:t], f.swarm.places
    normals, uniforms, term = work[0], work[1], work[2][:1]
    for i in range(values.shape[1]):
        ancestor = f.parents[t, i]
        for s in range(t - 1, -1, -1):
            for d in range(path.shape[1]):
                path[s, d, 0] = f.states[s, ancestor, d]
            ancestor = f.parents[s, ancestor]
        for j in range(len(values)):
            poke(places[j], values[j, i])
        height = _log_joint(f.swarm, path, term)
        for _ in range(f.sweeps):
            draw(f.normals, normals)
            draw(f.uniforms, uniforms)
            for j in range(len(values)):
                prior, old = f.priors[j], values[j, i]
                coordinate = to_coordinate(old, prior.low, prior.high) + f.steps[j] * normals[j]
                new = to_value(coordinate, prior.low, prior.high)
                poke(places[j], new)
                rival = _log_joint(f.swarm, path, term)
                gain = rival - height + _log_prior(prior, new) - _log_prior(prior, old)
                accepted = log(uniforms[j]) < gain < math.inf
                height, values[j, i] = (rival, new) if accepted else (height, old)
                poke(places[j], values[j, i])
                # So slowly that no particle's step depends much on its own past.
                f.steps[j] *= exp(
                    (accepted - _TARGET_RATE) * 2.0 / (f.sweeps * values.shape[1] + 20)
                )


def learn_by_moves(learner: Learner, sweeps: int) -> OnlinePosterior:
    swarm, rng, priors = learner.swarm, learner.rng, tuple(p.terms for p in learner.priors.values())
    T, particles, size = len(swarm.y), learner.plan.particles, swarm.model.states
    quartiles = (prior.quantiles(np.array([0.25, 0.75])) for prior in learner.priors.values())
    spreads = [
        to_coordinate(upper, *terms[:2]) - to_coordinate(lower, *terms[:2])
        for terms, (lower, upper) in zip(priors, quartiles, strict=True)
    ]
    made = _Moving(
        swarm,
        priors,
        sweeps,
        states=np.empty((T, particles, size)),
        parents=np.empty((T, particles), np.uint32),
        path=np.empty((T, size, 1)),
        steps=np.nan_to_num(spreads, nan=1.0, posinf=1.0),
        normals=open_stream(draw_seed(rng), 1),
        uniforms=uniform_stream(rng),
    )
    return learner.run(made)
