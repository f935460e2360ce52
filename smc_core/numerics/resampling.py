"""Resampling, as sorted points on [0, P) laid over the weights' running sum.

Drawing is apart from the transform: a scheme is given `uniforms_needed` uniforms. `ends[i]` is the
number of points below particle i's share of the running sum, so its offspring end at that slot.
"""

from typing import Literal, NamedTuple

import numpy as np

from smc_core.arrays import Floats, Indices
from smc_core.numerics.elementary import log_positive
from smc_core.numerics.jit import hot_loop, inline, kernel
from smc_core.numerics.scans import padded, running_maximum
from smc_core.numerics.weights import accumulate

Scheme = Literal["systematic", "stratified", "multinomial", "residual"]
SCHEMES: tuple[Scheme, ...] = ("systematic", "stratified", "multinomial", "residual")
SYSTEMATIC, STRATIFIED, MULTINOMIAL, RESIDUAL = range(4)


class Resampler(NamedTuple):
    """A scheme with its working space."""

    scheme: int
    draws: int
    uniforms: Floats  # the caller fills these before each use
    points: Floats
    knots: Floats
    slopes: Floats
    ends: Indices
    ancestors: Indices  # one for each draw, then spare slots


@kernel
def new_resampler(scheme: int, particles: int, draws: int) -> Resampler:
    """Space to pick `draws` ancestors among `particles`."""
    uniforms_needed = 1 if scheme == SYSTEMATIC else draws if scheme == STRATIFIED else draws + 1
    return Resampler(
        scheme,
        draws,
        np.empty(uniforms_needed),
        np.empty(draws + 1),
        np.empty(particles),
        np.zeros(particles),
        np.empty(particles, np.uint32),
        np.empty(padded(draws + 1), np.uint32),
    )


@hot_loop
def _multinomial_ends(
    uniforms: Floats, knots: Floats, total: float, draws: int, points: Floats, ends: Indices
) -> None:
    # Sums of exponential gaps are sorted uniforms.
    gaps = points[: draws + 1]
    for j in range(gaps.size):
        gaps[j] = -log_positive(uniforms[j])
    length, _ = accumulate(gaps, gaps)
    for j in range(draws):
        points[j] *= draws / length
    points[draws] = np.inf
    scale = draws / total
    i = below = 0
    while i < knots.size:
        ends[np.uint64(i)] = below
        passed = points[np.uint64(below)] < knots[np.uint64(i)] * scale
        below += passed
        i += 1 - passed


@inline
def count_points(resampler: Resampler, knots: Floats, total: float) -> None:
    """Set `ends` to the number of points below each knot; the knots rise from 0 to `total`."""
    uniforms, ends = resampler.uniforms, resampler.ends
    draws = resampler.draws
    scale = draws / total
    if resampler.scheme == SYSTEMATIC:
        shift = 1.0 - uniforms[0]
        for i in range(knots.size):
            ends[i] = np.int32(min(knots[i] * scale + shift, draws))
    elif resampler.scheme == STRATIFIED:
        for i in range(knots.size):
            position = knots[i] * scale
            stratum = np.int32(min(position, draws - 1))
            ends[i] = stratum + (uniforms[np.uint32(stratum)] < position - stratum)
    else:
        _multinomial_ends(uniforms, knots, total, draws, resampler.points, ends)


@inline
def place_points(resampler: Resampler) -> None:
    """Set `points` to those that `count_points` counted. Multinomial ones are there already."""
    uniforms, points = resampler.uniforms, resampler.points
    if resampler.scheme == SYSTEMATIC:
        offset = uniforms[0]
        for j in range(points.size - 1):
            points[j] = np.int32(j) + offset
    elif resampler.scheme == STRATIFIED:
        for j in range(points.size - 1):
            points[j] = np.int32(j) + uniforms[j]


@hot_loop
def _residual_ends(resampler: Resampler, weights: Floats, total: float) -> None:
    remainders, ends = resampler.knots, resampler.ends
    draws = resampler.draws
    scale, left = draws / total, draws
    for i in range(weights.size):
        remainders[i] = weights[i] * scale - int(weights[i] * scale)
        left -= int(weights[i] * scale)
    remainder, _ = accumulate(remainders, remainders)
    _multinomial_ends(
        resampler.uniforms, remainders, remainder, max(left, 0), resampler.points, ends
    )
    copies = 0
    for i in range(weights.size):
        copies += int(weights[i] * scale)
        ends[i] = min(ends[i] + copies, draws)


@inline
def spread(ends: Indices, slots: Indices) -> None:
    """Set each slot to the number of `ends` at or before it, without a branch.

    Each index is written where its run begins, and a running maximum fills the runs.
    """
    for j in range(slots.size):
        slots[j] = 0
    for i in range(ends.size):
        slots[ends[i]] = i + 1
    running_maximum(slots)


@inline
def pick_ancestors(resampler: Resampler, weights: Floats, cumulative: Floats) -> None:
    """Set `ancestors`, in rising order. A particle of weight zero is never picked."""
    last = weights.size - 1
    total = cumulative[last]
    if resampler.scheme == RESIDUAL:
        _residual_ends(resampler, weights, total)
    else:
        count_points(resampler, cumulative, total)
    # A point that rounding pushed past the total goes to the last particle with any weight.
    while last > 0 and weights[last] == 0.0:
        last -= 1
    spread(resampler.ends[:last], resampler.ancestors)


@inline
def gather(cloud: Floats, ancestors: Indices, out: Floats) -> None:
    """Copy each ancestor's state. Clouds are laid out (dimension, particle)."""
    for d in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[d, j] = cloud[d, ancestors[j]]
