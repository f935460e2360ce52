"""The one loop of the particle filters: propagate, weigh, resample."""

import math
from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats, Indices, Words
from smc_core.models.interface import Model
from smc_core.numerics.elementary import log_positive
from smc_core.numerics.jit import hot_loop, inline, kernel
from smc_core.numerics.noise import Stream, draw, open_stream
from smc_core.numerics.resampling import Resampler, gather, new_resampler, pick_ancestors
from smc_core.numerics.smooth_resampling import resample_smoothly
from smc_core.numerics.sorting import Sorter, new_sorter, sort
from smc_core.numerics.weights import exponentiate, weighted_moments


class Plan(NamedTuple):
    """How to run the loop."""

    dimension: int
    particles: int
    scheme: int
    ess_threshold: float
    continuous: bool
    keep_moments: bool
    keep_history: bool


class Record(NamedTuple):
    """What the loop keeps of each time. What the plan does not ask for has no rows."""

    ess: Floats
    means: Floats
    variances: Floats
    states: Floats  # (time, dimension, particle), before resampling
    log_weights: Floats  # (time, particle), up to a constant for each time
    ancestors: Indices  # (time, particle): whose child each particle of the next time is


class _Cloud(NamedTuple):
    x: Floats
    previous: Floats
    noise: Floats
    flat_noise: Floats
    carried: Floats  # log-weights left by a step that did not resample; their weights average 1
    # These three are padded to whole vectors, with weights of zero.
    log_weights: Floats
    weights: Floats
    cumulative: Floats


@inline
def is_observed(y: Floats) -> bool:
    observed = False
    for k in range(y.size):
        observed |= not math.isnan(y[k])
    return observed


@inline
def _copy(source: Floats, out: Floats) -> None:
    for d in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[d, i] = source[d, i]


@hot_loop
def _keep(plan: Plan, t: int, cloud: _Cloud, total: float, record: Record) -> None:
    if plan.keep_moments:
        for d in range(plan.dimension):
            moments = weighted_moments(cloud.x[d], cloud.weights, total)
            record.means[t, d], record.variances[t, d] = moments
    if plan.keep_history:
        _copy(cloud.x, record.states[t])
        for i in range(plan.particles):
            record.log_weights[t, i] = cloud.log_weights[i]
            record.ancestors[t, i] = i


@hot_loop
def _steps(
    model: Model,
    y: Floats,
    plan: Plan,
    streams: tuple[Stream, Stream],
    resampler: Resampler,
    sorter: Sorter,
    cloud: _Cloud,
    record: Record,
) -> float:
    x, previous, size = cloud.x, cloud.previous, plan.particles
    log_weights, weights = cloud.log_weights[:size], cloud.weights[:size]
    cumulative = cloud.cumulative[:size]
    log_likelihood, weighted = 0.0, False
    for t in range(len(y)):
        # Every step takes the same draws, used or not, so that one seed aligns all parameters.
        draw(streams[0], cloud.flat_noise)
        draw(streams[1], resampler.uniforms)

        if t == 0:
            model.draw_initial(cloud.noise, x)
        else:
            model.draw_transition(t, previous, cloud.noise, x)
        if plan.continuous:
            sort(sorter, x[0])

        observed = is_observed(y[t])
        if observed:
            model.log_observation(t, x, y[t], log_weights)
        else:
            for i in range(plan.particles):
                log_weights[i] = 0.0
        if weighted:
            for i in range(plan.particles):
                log_weights[i] += cloud.carried[i]
        peak, total, ess = exponentiate(cloud.log_weights, cloud.weights, cloud.cumulative)
        if math.isnan(total):
            return -math.inf if peak == -math.inf else math.nan
        log_mean = peak + log_positive(total / plan.particles)
        log_likelihood += log_mean if observed else 0.0
        record.ess[t] = ess
        if plan.keep_moments or plan.keep_history:
            _keep(plan, t, cloud, total, record)

        due = plan.ess_threshold >= 1.0 or ess < plan.ess_threshold * plan.particles
        weighted = not (observed and due)
        if weighted:
            _copy(x, previous)
            for i in range(plan.particles):
                cloud.carried[i] = log_weights[i] - log_mean
        elif plan.continuous:
            resample_smoothly(resampler, x[0], cumulative, previous[0])
        else:
            pick_ancestors(resampler, weights, cumulative)
            gather(x, resampler.ancestors, previous)
            if plan.keep_history:
                for i in range(plan.particles):
                    record.ancestors[t, i] = resampler.ancestors[i]
    return log_likelihood


@kernel
def run_loop(
    model: Model, y: Floats, plan: Plan, normal_seed: Words, uniform_seed: Words, record: Record
) -> float:
    """Fill the record, and return the log-likelihood: −∞ as soon as no particle has any weight."""
    size, shape = plan.particles, (plan.dimension, plan.particles)
    room = (size + 7) // 8 * 8
    noise = np.empty(plan.dimension * size)
    cloud = _Cloud(
        np.empty(shape),
        np.empty(shape),
        noise.reshape(shape),
        noise,
        np.empty(size),
        np.full(room, -np.inf),
        np.empty(room),
        np.empty(room),
    )
    streams = open_stream(normal_seed, np.bool_(True)), open_stream(uniform_seed, np.bool_(False))
    resampler = new_resampler(plan.scheme, size, size)
    return _steps(model, y, plan, streams, resampler, new_sorter(size), cloud, record)


def new_record(plan: Plan, T: int) -> Record:
    moments, history = T * plan.keep_moments, T * plan.keep_history
    return Record(
        np.zeros(T),
        np.zeros((moments, plan.dimension)),
        np.zeros((moments, plan.dimension)),
        np.empty((history, plan.dimension, plan.particles)),
        np.empty((history, plan.particles)),
        np.empty((history, plan.particles), np.uint32),
    )
