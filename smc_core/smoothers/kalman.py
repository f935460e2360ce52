"""The smoother of Rauch, Tung and Striebel (1965), on square roots."""

import numpy as np
from numpy.typing import ArrayLike

from smc_core.arrays import Floats
from smc_core.filters.kalman import filter_system, system_of
from smc_core.filters.result import FilterResult, from_covariances
from smc_core.models.interface import Model, with_series
from smc_core.models.linear_gaussian import layer
from smc_core.models.systems import LinearSystem
from smc_core.numerics.gaussian_clouds import copy, fill
from smc_core.numerics.instructions import scratch
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.square_root import Law, multiply, triangularise, update, write_covariance


@hot_loop
def _add_spread(gain: Floats, later: Floats, own: Floats, out: Floats) -> None:
    """The root of own·ownᵀ + gain·later·laterᵀ·gainᵀ. It overwrites `later`."""
    size = len(gain)
    both = scratch(size, 2 * size)
    multiply(gain, later)
    for d in range(size):
        copy(own[d], both[d][:size])
        copy(later[d], both[d][size:])
    triangularise(both)
    for d in range(size):
        copy(both[d], out[d])


@hot_loop
def _smooth(system: LinearSystem, means: Floats, covariances: Floats, roots: Floats) -> None:
    size = means.shape[1]
    law = Law(scratch(size, size + 1), scratch(size, 2 * size), scratch(size, size))
    values, gain = scratch(size, size + 1), scratch(size, size)
    for t in range(len(means) - 2, -1, -1):
        # The next state is an observation of this one. The mean's further columns become its gain.
        for d in range(size):
            for row in (law.mean[d], law.root[d], values[d]):
                fill(row, 0.0)
            law.mean[d, 0] = means[t, d]
            copy(roots[t, 0, d], law.root[d][:size])
            copy(roots[t, 1, d], law.diffuse[d])
            values[d, 0] = means[t + 1, d] - layer(system.state_offset, t + 1)[d]
            values[d, d + 1] = 1.0
        update(law, layer(system.transition, t + 1), values, layer(system.state_covariance, t + 1))
        for d in range(size):
            means[t, d] = law.mean[d, 0]
            copy(law.mean[d][1:], gain[d])
        _add_spread(gain, roots[t + 1, 0], law.root, roots[t, 0])
        _add_spread(gain, roots[t + 1, 1], law.diffuse, roots[t, 1])
        write_covariance(Law(law.mean, roots[t, 0], roots[t, 1]), covariances[t])


def kalman_smoother(model: Model, y: ArrayLike) -> FilterResult:
    """The exact smoother of a linear Gaussian model."""
    model, y = with_series(model, y)
    found = system_of(model, len(y))
    system = found if isinstance(found, LinearSystem) else found.general()
    roots = np.empty((len(y), 2, *system.initial_covariance.shape))
    result = filter_system(system, y, roots)
    assert result.means is not None
    assert result.covariances is not None
    _smooth(system, result.means, result.covariances, roots)
    return from_covariances(result.log_likelihood, result.means, result.covariances)
