"""Own code of each kind, which meets the machine's faults. As a script, it uses the library."""

import ctypes
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

import smclab
from smc_core import LocalLevel, sir
from smclab import modelling as m

KEPT = []


@numba.njit(cache=True)
def twice(x):
    return 2 * x


@smclab.model
class Short:
    phi: float = 0.5

    def initial(self):
        return m.Normal(0.0, 1.0)

    def transition(self, x):
        return m.Normal(self.phi * x, 1.0)

    def observation(self, x):
        return m.Normal(x, 1.0)


class _Long(NamedTuple):
    phi: float = 0.5

    def draw_initial(self, noise, x):
        for i in range(x.shape[1]):
            x[0, i] = noise[0, i]

    def draw_transition(self, t, previous, noise, x):
        for i in range(x.shape[1]):
            x[0, i] = self.phi * previous[0, i] + noise[0, i]

    def log_observation(self, t, x, y, out):
        for i in range(x.shape[1]):
            out[i] = -abs(y[0] - x[0, i])


@smclab.method
def writing(*, folder: Path = Path()):
    answer = twice(3)
    (folder / "notes").write_text("some")
    return {"answer": answer}


def take_files(most):
    for _ in range(most):
        KEPT.append(os.open(os.devnull, os.O_RDONLY))


@smclab.method
def leaking():
    """A worker has files for two fits."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (1000, 1000))
    take_files(400)
    return {"process": os.getpid()}


@smclab.method
def printing():
    for stream in (sys.stdout, sys.stderr):
        print("x" * 100_000, file=stream)
    ctypes.CDLL(None).puts(b"x" * 100_000)
    os.write(2, b"x" * 100_000)
    return {"one": 1}


def filtered(model):
    return sir(model, np.arange(5.0), particles=20, rng=np.random.default_rng(1)).log_likelihood


if __name__ == "__main__":
    models = Short(), _Long(), LocalLevel()
    if "without files" in sys.argv:
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
        for model in models:
            with suppress(OSError):
                take_files(100)
            with suppress(OSError):
                filtered(model)
            while KEPT:
                os.close(KEPT.pop())
    print(twice(3), *map(filtered, models))
