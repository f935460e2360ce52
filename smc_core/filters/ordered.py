"""Clouds that are kept in order, so that near random numbers pick near ancestors.

A scalar state is sorted. A vector is sorted along Hilbert's curve, as in Gerber and Chopin (2015).
"""

import math
from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats, Integers
from smc_core.models.compiled import Compiled, compiled
from smc_core.numerics.elementary import exp
from smc_core.numerics.gaussian_clouds import copy, fill
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.sorting import Sorter, new_sorter, sort
from smc_core.numerics.weights import weighted_moments

_KEY_BITS = 52  # a float holds a key and a particle's number, exactly


class _Ordered(NamedTuple):
    model: Compiled
    sorter: Sorter
    cells: Integers  # (row, particle): on a grid, for the rows that set the order
    bits: int  # of each row
    index_bits: int
    work: Floats

    def dimensions(self) -> tuple[int, int]:
        return self.model.states, 1

    def noises(self) -> int:
        return self.model.noises

    def draw_transition(self, t: int, previous: Floats, noise: Floats, x: Floats) -> None:
        self.model.draw_state(t, previous, noise, x)
        if len(x) == 1:
            sort(self.sorter, x[0])
            return
        keys, spare = self.work[0], self.work[1]
        _place_on_grid(x, self.bits, self.cells, keys)
        _hilbert_keys(self.cells, self.bits, keys)
        for i in range(keys.size):
            keys[i] = keys[i] * (1 << self.index_bits) + i
        sort(self.sorter, keys)
        for row in range(len(x)):
            copy(x[row], spare)
            for i in range(keys.size):
                x[row, i] = spare[int(keys[i]) & ((1 << self.index_bits) - 1)]

    def log_observation(self, t: int, x: Floats, y: Floats, out: Floats) -> None:
        self.model.log_observation(t, x, y, out)


@hot_loop
def _place_on_grid(x: Floats, bits: int, cells: Integers, ones: Floats) -> None:
    fill(ones, 1.0)
    for row in range(len(cells)):
        mean, variance = weighted_moments(x[row], ones, float(ones.size))
        slope, top = -1.7 / math.sqrt(variance), (1 << bits) - 1.0
        for i in range(ones.size):
            place = top / (1.0 + exp(slope * (x[row, i] - mean)))
            cells[row, i] = int(place + 0.5 if place >= 0.0 else 0.0)


@hot_loop
def _hilbert_keys(cells: Integers, bits: int, keys: Floats) -> None:
    """Skilling's (2004) method, for all particles at once."""
    first = cells[0]
    for level in range(bits - 1, 0, -1):
        below = (1 << level) - 1
        for i in range(first.size):
            first[i] ^= below * (first[i] >> level & 1)
        for row in range(1, len(cells)):
            own = cells[row]
            for i in range(own.size):
                is_set = -(own[i] >> level & 1)
                exchanged = (first[i] ^ own[i]) & below & ~is_set
                first[i] ^= exchanged | (below & is_set)
                own[i] ^= exchanged
    for i in range(keys.size):
        key = parity = 0
        for level in range(bits - 1, -1, -1):
            for row in range(len(cells)):
                parity ^= cells[row, i] >> level & 1  # the interleaved bits are a Gray code
                key = 2 * key + parity
        keys[i] = key


def ordered(model: Compiled, rows: int, particles: int) -> Compiled:
    """By its first rows. A particle loses its place, so no collector may follow its ancestors."""
    index_bits = particles.bit_length()
    rows = min(rows, room := _KEY_BITS - index_bits)
    bits = min(max(-(-(index_bits + 4) // rows), 1), room // rows)
    cells, work = np.empty((rows, particles), np.int64), np.empty((2, particles))
    return compiled(_Ordered(model, new_sorter(particles), cells, bits, index_bits, work))
