"""A user's model that notes each method that is compiled, and then waits for a file `open`."""

import os
import time
from pathlib import Path
from typing import NamedTuple

from numba.extending import overload


def _gate(method):
    def mark():
        pass

    @overload(mark)
    def while_compiling():
        folder = Path(os.environ["GATE_FOLDER"])
        (folder / f"{method}.{os.getpid()}.compiled").touch()
        while not (folder / "open").exists():
            time.sleep(0.05)
        return lambda: None

    return mark


_observation, _transition = _gate("log_observation"), _gate("log_transition")


class Gated(NamedTuple):
    level: float = 0.0

    def draw_initial(self, noise, x):
        for i in range(x.shape[1]):
            x[0, i] = self.level

    def draw_transition(self, t, previous, noise, x):
        self.draw_initial(noise, x)

    def log_transition(self, t, previous, x, out):
        _transition()

    def log_observation(self, t, x, y, out):
        _observation()
        for i in range(out.size):
            out[i] = x[0, i]

    def observe(self, states, rng):
        return states[:, 0]
