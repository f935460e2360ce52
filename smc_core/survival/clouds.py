"""Weighted clouds of particles, and resampling them."""

import math
from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats, Indices
from smc_core.numerics.jit import kernel
from smc_core.numerics.linear import cross, exps
from smc_core.numerics.resampling import SCHEMES, Scheme, new_resampler, pick_ancestors
from smc_core.numerics.weights import exponentiate, log_total


class Cloud(NamedTuple):
    """Particles (entry, particle), whose weights sum to 1."""

    x: Floats
    log_weights: Floats
    ess: float

    @property
    def weights(self) -> Floats:
        return exps(self.log_weights)

    def mean(self) -> Floats:
        return cross(self.x, self.weights[None])

    def second_moment(self) -> Floats:
        return cross(self.x * self.weights, self.x)


def normalised(x: Floats, log_weights: Floats) -> tuple[Cloud, float]:
    """The cloud, and the log of its weights' former sum."""
    total, ess = log_total(log_weights)
    if not math.isfinite(total):
        raise FloatingPointError("the likelihood is zero at every particle")
    return Cloud(x, log_weights - total, ess), total


@kernel
def _resample(log_weights: Floats, draws: int, scheme: int, uniforms: Floats) -> Indices:
    weights, cumulative = np.empty(log_weights.size), np.empty(log_weights.size)
    exponentiate(log_weights, weights, cumulative)
    resampler = new_resampler(scheme, weights.size, draws)
    for i in range(resampler.uniforms.size):
        resampler.uniforms[i] = max(uniforms[i], 2.0**-53)
    pick_ancestors(resampler, weights, cumulative)
    return resampler.ancestors[:draws]


def resample(log_weights: Floats, draws: int, scheme: Scheme, rng: np.random.Generator) -> Indices:
    uniforms = rng.random(1 if scheme == "systematic" else draws + 1)
    return _resample(log_weights, draws, SCHEMES.index(scheme), uniforms)
