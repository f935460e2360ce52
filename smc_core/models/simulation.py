"""Simulating a series from a model."""

from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.inputs import count
from smc_core.models.compiled import Compiled, compiled
from smc_core.models.interface import Model, checked, require_proper_start, shape_of
from smc_core.numerics.jit import hot_loop


class Simulation(NamedTuple):
    """States and observations, with one row for each time.

    A model with modes has a further column of states for each: 1 in that mode, and 0 otherwise.
    """

    states: Floats
    y: Floats


@hot_loop
def walk(model: Compiled, noise: Floats, states: Floats) -> None:
    """Fill `states`, shaped (time, dimension, path), as far back as the noise reaches."""
    first = len(states) - len(noise)
    for t in range(first, len(states)):
        model.draw_state(t, states[t - 1], noise[t - first], states[t])


def simulate(model: Model, T: int, *, rng: np.random.Generator) -> Simulation:
    """Draw `T` states and their observations."""
    model = checked(model, count("T", T))
    require_proper_start(model)
    if not hasattr(model, "observe"):
        raise ValueError(f"{type(model).__name__} cannot be simulated: it has no method observe")
    shape = shape_of(model)
    states = np.empty((T, shape.states, 1))
    walk(compiled(model), rng.standard_normal((T, shape.noises, 1)), states)
    y = np.asarray(model.observe(states[:, :, 0], rng), np.float64)
    if y.size != T * shape.series:
        raise ValueError(f"observe must give shape ({T}, {shape.series}), not {y.shape}")
    return Simulation(states[:, :, 0], y.reshape(T, shape.series))
