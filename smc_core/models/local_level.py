"""The local level model: a random walk seen through noise."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.models.guesses import step_variance
from smc_core.models.parameters import NON_NEGATIVE, POSITIVE, REAL, VARIANCE_OR_DIFFUSE
from smc_core.models.systems import ScalarSystem
from smc_core.numerics.gaussian_clouds import draw_ar1, draw_normal, log_ar1, log_normals


class LocalLevel(NamedTuple):
    """A random walk with steps of `state_variance`, seen through noise of `noise_variance`.

    The first state is N(`initial_mean`, `initial_variance`). The Kalman filter also takes
    `initial_variance="diffuse"`.
    """

    state_variance: Annotated[float, NON_NEGATIVE] = 1.0
    noise_variance: Annotated[float, POSITIVE] = 1.0
    initial_mean: Annotated[float, REAL] = 0.0
    initial_variance: Annotated[float | Literal["diffuse"], VARIANCE_OR_DIFFUSE] = 1.0

    def dimensions(self) -> tuple[int, int]:
        return 1, 1

    def first_level(self) -> tuple[float, float]:
        return self.initial_mean, float(self.initial_variance)

    def guess(self, y: Floats) -> dict[str, float]:
        seen, variance = y[~np.isnan(y)], step_variance(y)
        return {
            "state_variance": variance,
            "noise_variance": variance,
            "initial_mean": float(seen[0]) if seen.size else 0.0,
            "initial_variance": variance,
        }

    def conjugate(self) -> tuple[str, ...]:
        return "", "state_variance", "noise_variance"

    def linear_system(self, T: int) -> ScalarSystem:
        start = self.initial_mean, float(self.initial_variance)
        return ScalarSystem(1.0, self.state_variance, self.noise_variance, *start)

    def observe(self, states: Floats, rng: np.random.Generator) -> Floats:
        return states + math.sqrt(self.noise_variance) * rng.standard_normal(states.shape)

    def draw_initial(self, noise: Floats, x: Floats) -> None:
        draw_normal(self.initial_mean, float(self.initial_variance), noise[0], x[0])

    def draw_transition(self, t: int, previous: Floats, noise: Floats, x: Floats) -> None:
        draw_ar1(1.0, self.state_variance, previous[0], noise[0], x[0])

    def log_initial(self, x: Floats, out: Floats) -> None:
        log_normals(self.initial_mean, float(self.initial_variance), x[0], out)

    def log_transition(self, t: int, previous: Floats, x: Floats, out: Floats) -> None:
        log_ar1(1.0, self.state_variance, previous[0], x[0], out)

    def log_observation(self, t: int, x: Floats, y: Floats, out: Floats) -> None:
        log_normals(y[0], self.noise_variance, x[0], out)
