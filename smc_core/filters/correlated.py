"""Random numbers that change a little at a time (Deligiannidis, Doucet and Pitt 2018)."""

import math

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.densities import log_normal_cdf
from smc_core.numerics.elementary import exp
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.noise import Stream, draw, draw_seed, open_stream

_BLOCK = 2048


@hot_loop
def _drift(normals: Stream, old: Floats, correlation: float, new: Floats) -> None:
    fresh = math.sqrt(1.0 - correlation * correlation)
    for start in range(0, new.size, _BLOCK):
        own, before = new[start : start + _BLOCK], old[start:]
        draw(normals, own)
        for i in range(own.size):
            own[i] = correlation * before[i] + fresh * own[i]


@hot_loop
def _to_uniforms(normals: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = min(max(exp(log_normal_cdf(normals[i])), 2.0**-53), 1.0 - 2.0**-53)


class Correlated(np.random.Generator):
    """Each pass of a filter gets numbers near those of the last pass that was kept.

    The filter keeps its cloud in order, by so many `rows`.
    """

    def __init__(self, rng: np.random.Generator, correlation: float, rows: int) -> None:
        super().__init__(rng.bit_generator)
        self.correlation, self.rows = correlation, rows
        self._normals = open_stream(draw_seed(rng), 1)
        self._kept, self._latest = np.empty(0), np.empty(0)

    def tapes(self, normals: int, uniforms: int) -> tuple[Floats, Floats]:
        if is_new := self._kept.size != normals + uniforms:
            self._kept, self._latest = np.zeros((2, normals + uniforms))
        _drift(self._normals, self._kept, 0.0 if is_new else self.correlation, self._latest)
        if is_new:
            self._kept[:] = self._latest
        _to_uniforms(self._latest[normals:], out := np.empty(uniforms))
        return self._latest[:normals], out

    def keep(self) -> None:
        self._kept, self._latest = self._latest, self._kept
