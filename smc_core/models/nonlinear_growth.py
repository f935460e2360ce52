"""The growth model of Godsill, Doucet and West (2004), whose filter has two modes."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.models.guesses import mean_of
from smc_core.models.parameters import NON_NEGATIVE, POSITIVE
from smc_core.numerics.densities import log_normal_pdf
from smc_core.numerics.elementary import cos
from smc_core.numerics.gaussian_clouds import draw_normal, log_normals
from smc_core.numerics.jit import inline


@inline
def _mean(t: int, previous: float) -> float:
    return previous * (0.5 + 25.0 / (1.0 + previous * previous)) + 8.0 * cos(1.2 * (t + 1))


class NonlinearGrowth(NamedTuple):
    """State k is x/2 + 25x/(1 + x²) + 8 cos(1.2k) of the one before, plus noise; y sees x²/20.

    The first state, k = 1, is N(0, `initial_variance`).
    """

    state_variance: Annotated[float, NON_NEGATIVE] = 10.0
    noise_variance: Annotated[float, POSITIVE] = 1.0
    initial_variance: Annotated[float, NON_NEGATIVE] = 10.0

    def guess(self, y: Floats) -> dict[str, float]:
        below = y[y < 0]  # only the noise takes a square below zero
        return dict.fromkeys(self._fields, 3.0) | {
            "noise_variance": 2 * mean_of(below * below, 1.5)
        }

    def observe(self, states: Floats, rng: np.random.Generator) -> Floats:
        return states**2 / 20 + math.sqrt(self.noise_variance) * rng.standard_normal(states.shape)

    def draw_initial(self, noise: Floats, x: Floats) -> None:
        draw_normal(0.0, self.initial_variance, noise[0], x[0])

    def draw_transition(self, t: int, previous: Floats, noise: Floats, x: Floats) -> None:
        sd = math.sqrt(self.state_variance)
        for i in range(x.shape[1]):
            x[0, i] = _mean(t, previous[0, i]) + sd * noise[0, i]

    def log_initial(self, x: Floats, out: Floats) -> None:
        log_normals(0.0, self.initial_variance, x[0], out)

    def log_transition(self, t: int, previous: Floats, x: Floats, out: Floats) -> None:
        for i in range(out.size):
            out[i] = log_normal_pdf(x[0, i], _mean(t, previous[0, i]), self.state_variance)

    def log_observation(self, t: int, x: Floats, y: Floats, out: Floats) -> None:
        seen = y[0]
        for i in range(out.size):
            out[i] = log_normal_pdf(seen, 0.05 * x[0, i] * x[0, i], self.noise_variance)
