"""Simulating a series from a model."""

from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.inputs import count
from smc_core.models.interface import Model, checked, require_proper_start
from smc_core.numerics.jit import hot_loop


class Simulation(NamedTuple):
    """States and observations, with one row for each time."""

    states: Floats
    y: Floats


@hot_loop
def _walk(model: Model, noise: Floats, states: Floats) -> None:
    model.draw_initial(noise[0], states[0])
    for t in range(1, len(states)):
        model.draw_transition(t, states[t - 1], noise[t], states[t])


def simulate(model: Model, T: int, *, rng: np.random.Generator) -> Simulation:
    """Draw `T` states and their observations."""
    model = checked(model)
    require_proper_start(model)
    noise = rng.standard_normal((count("T", T), model.dimensions()[0], 1))
    states = np.empty_like(noise)
    _walk(model, noise, states)
    return Simulation(states[:, :, 0], model.observe(states[:, :, 0], rng))
