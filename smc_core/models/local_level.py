"""The local level model: a random walk seen through noise."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.models.interface import LinearSystem
from smc_core.models.parameters import NON_NEGATIVE, POSITIVE, REAL, Domain
from smc_core.numerics.densities import log_normal, normal_terms

VARIANCE_OR_DIFFUSE = Domain(low=0.0, closed=True, words={"diffuse": math.inf})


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

    def guess(self, y: Floats) -> dict[str, float]:
        # A difference has variance state + 2·noise: share it out evenly.
        seen = y[~np.isnan(y)]
        squares = np.diff(seen) ** 2
        variance = math.fsum(squares) / (3 * squares.size) if squares.any() else 1.0
        return {
            "state_variance": variance,
            "noise_variance": variance,
            "initial_mean": float(seen[0]) if seen.size else 0.0,
            "initial_variance": variance,
        }

    def linear_system(self) -> LinearSystem:
        start = self.initial_mean, float(self.initial_variance)
        return LinearSystem(1.0, self.state_variance, self.noise_variance, *start)

    def observe(self, states: Floats, rng: np.random.Generator) -> Floats:
        return states + math.sqrt(self.noise_variance) * rng.standard_normal(states.shape)

    def draw_initial(self, noise: Floats, x: Floats) -> None:
        sd = math.sqrt(float(self.initial_variance))
        for i in range(x.shape[1]):
            x[0, i] = self.initial_mean + sd * noise[0, i]

    def draw_transition(self, t: int, previous: Floats, noise: Floats, x: Floats) -> None:
        sd = math.sqrt(self.state_variance)
        for i in range(x.shape[1]):
            x[0, i] = previous[0, i] + sd * noise[0, i]

    def log_initial(self, x: Floats, out: Floats) -> None:
        terms = normal_terms(float(self.initial_variance))
        for i in range(out.size):
            out[i] = log_normal(x[0, i] - self.initial_mean, terms)

    def log_transition(self, t: int, previous: Floats, x: Floats, out: Floats) -> None:
        terms = normal_terms(self.state_variance)
        for i in range(out.size):
            out[i] = log_normal(x[0, i] - previous[0, i], terms)

    def log_observation(self, t: int, x: Floats, y: Floats, out: Floats) -> None:
        terms, seen = normal_terms(self.noise_variance), y[0]
        for i in range(out.size):
            out[i] = log_normal(seen - x[0, i], terms)
