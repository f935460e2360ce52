"""A model with a positive scalar state, as one of that state's logarithm."""

from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.models.compiled import Compiled, compiled
from smc_core.numerics.elementary import exp, log
from smc_core.numerics.jit import hot_loop, view
from smc_core.numerics.linear import add_multiple


@hot_loop
def _exponentiate(logs: Floats, out: Floats) -> None:
    for i in range(out.shape[1]):
        out[0, i] = exp(logs[0, i])


@view
def _states(logs: Floats, room: Floats) -> Floats:
    x = room[: logs.shape[1]].reshape(logs.shape)
    _exponentiate(logs, x)
    return x


class _OnLogScale(NamedTuple):
    model: Compiled
    room: Floats

    def noises(self) -> int:
        return self.model.noises

    def draw_transition(self, t: int, previous: Floats, noise: Floats, x: Floats) -> None:
        self.model.draw_state(t, _states(previous, self.room[0]), noise, x)
        for i in range(x.shape[1]):
            x[0, i] = log(x[0, i])

    def log_initial(self, x: Floats, out: Floats) -> None:
        self.log_transition(0, x, x, out)

    def log_transition(self, t: int, previous: Floats, x: Floats, out: Floats) -> None:
        self.model.log_state(t, _states(previous, self.room[0]), _states(x, self.room[1]), out)
        add_multiple(1.0, x[0], out)

    def log_observation(self, t: int, x: Floats, y: Floats, out: Floats) -> None:
        self.model.log_observation(t, _states(x, self.room[0]), y, out)


def on_log_scale(model: Compiled, most_points: int) -> Compiled:
    return compiled(_OnLogScale(model, np.empty((2, most_points))), densities=True)
