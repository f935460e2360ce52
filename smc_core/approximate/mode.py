"""Newton's method for the likeliest path, at a cost that is linear in its length.

It works in the noises z, so a state needs no density. Going back, what the later observations say
of a change δ in the state is exp(pull·δ − δ·precision·δ / 2). The kernels are compiled twice, and
for a scalar state their inner loops then vanish.
"""

import math
from typing import NamedTuple

import numpy as np

from smc_core.approximate.steps import Steps, read_steps
from smc_core.arrays import Floats
from smc_core.filters.loop import is_observed
from smc_core.models.compiled import Compiled
from smc_core.numerics.elementary import log
from smc_core.numerics.gaussian_clouds import factor
from smc_core.numerics.instructions import scratch
from smc_core.numerics.jit import hot_loop, inline

_WIDTH = 0.005  # of a difference, in sds
_ITERATIONS, _HALVINGS = 300, 60
_LEAST_PIVOT = 0.02  # of a noise's precision, which is 1 without data


class Mode(NamedTuple):
    """Given a change δ′ of the state before, δ is shift + gain·δ′ + spread·(a standard normal)."""

    steps: Steps
    x: Floats
    z: Floats
    # Each observation's log-density about x, to second order:
    heights: Floats
    gradients: Floats
    curvatures: Floats
    widths: Floats
    shifts: Floats
    gains: Floats
    spreads: Floats
    roots: Floats  # (time, noise, noise + state + 1): of z's precision, then its coupling and pull
    moves: Floats  # Newton's step in x, and then in z

    @classmethod
    def empty(cls, steps: Steps) -> "Mode":
        T, d, n = steps.loadings.shape
        shapes = (n,), (), (d,), (d, d), (d,), (d,), (d, d), (d, n), (n, n + d + 1), (d + n,)
        return cls(steps, steps.means, *(np.zeros((T, *shape)) for shape in shapes))


@inline
def _differences(
    model: Compiled, y: Floats, m: Mode, t: int, d: int, cloud: Floats, out: Floats
) -> None:
    widths, column = m.widths[t], 1
    for j in range(d):
        for i in range(1 + d * (d + 1)):
            cloud[j, i] = m.x[t, j]
    for j in range(d):
        for k in range(j + 1):
            for side in range(2):
                cloud[j, column] = m.x[t, j] + (1 - 2 * side) * widths[j]
                cloud[k, column] = m.x[t, k] + (1 - 2 * side) * widths[k]
                column += 1
    model.log_observation(t, cloud, y, out)
    m.heights[t] = centre = out[0]
    for j in range(d):
        own = 1 + j * (j + 3)
        m.gradients[t, j] = (out[own] - out[own + 1]) / (2 * widths[j])
        fall = 2 * centre - out[own] - out[own + 1]
        m.curvatures[t, j, j] = fall / (widths[j] * widths[j])
        for k in range(j):
            both, other = 1 + j * (j + 1) + 2 * k, 1 + k * (k + 3)
            rest = out[other] + out[other + 1] - out[both] - out[both + 1] - fall
            # What is left of two equal sums is rounding, which would grow over a narrow width.
            rest = rest if abs(rest) > 2e-15 * abs(centre) else 0.0
            m.curvatures[t, j, k] = m.curvatures[t, k, j] = rest / (2 * widths[j] * widths[k])


@inline
def _expand(
    model: Compiled, y: Floats, m: Mode, d: int, n: int, work: Floats, cloud: Floats
) -> float:
    """At the present path. Returns its log-posterior, but for a constant."""
    total, variances, out = 0.0, work[0], cloud[d]
    for j in range(d):
        variances[j] = 0.0
    for t in range(len(y)):
        for k in range(n):
            total -= 0.5 * m.z[t, k] * m.z[t, k]
        for j in range(d):
            own = 0.0
            for k in range(n):
                own += m.steps.loadings[t, j, k] ** 2
            for k in range(d):  # a state without a noise of its own has that of its parents
                own += 0.0 if own else m.steps.slopes[t, j, k] ** 2 * variances[k]
            variances[j] = max(variances[j], own)
        if not is_observed(y[t]):
            continue
        for _ in range(_HALVINGS):
            for j in range(d):
                sd = math.sqrt(variances[j] / (1.0 + variances[j] * abs(m.curvatures[t, j, j])))
                m.widths[t, j] = max(_WIDTH * sd, 1e-11 * abs(m.x[t, j]), 1e-150)
            _differences(model, y[t], m, t, d, cloud[:d], out)
            is_narrow = True
            for j in range(d):
                fall = abs(m.curvatures[t, j, j]) * m.widths[t, j] ** 2
                is_narrow &= fall < 16 * _WIDTH**2
                if not fall < 1.0:
                    m.curvatures[t, j, j] = 100 * _WIDTH**2 / m.widths[t, j] ** 2
            if is_narrow or not m.heights[t] > -math.inf:
                break
        total += m.heights[t]
    return total


@inline
def _back(m: Mode, d: int, n: int, work: Floats) -> bool:
    """Returns False where the log-posterior is not curved as near a peak."""
    pull, rest = work[0], work[1]
    precision, product = work[2 : 2 + d], work[2 + d :]
    for j in range(d):
        pull[j] = 0.0
        for k in range(d):
            precision[j, k] = 0.0
    for t in range(len(m.x) - 1, -1, -1):
        A, B, root = m.steps.slopes[t], m.steps.loadings[t], m.roots[t]
        for j in range(d):
            pull[j] += m.gradients[t, j]
            for k in range(n + d):  # precision·(B, A)
                total = 0.0
                for i in range(d):
                    entry = B[i, k] if k < n else A[i, k - n]
                    total += (precision[j, i] + m.curvatures[t, j, i]) * entry
                product[j, k] = total
        for j in range(n):  # Cholesky's rows, which go on through the coupling and the pull
            inverse = 0.0
            for k in range(j, n + d + 1):
                total = 1.0 if k == j else -m.z[t, j] if k == n + d else 0.0
                for i in range(d):
                    total += B[i, j] * (pull[i] if k == n + d else product[i, k])
                for i in range(j):
                    total -= root[i, j] * root[i, k]
                if k == j:
                    if not total > _LEAST_PIVOT:
                        return False
                    inverse = 1.0 / math.sqrt(total)
                root[j, k] = total * inverse
        for j in range(d):
            rest[j] = 0.0
            for i in range(d):
                rest[j] += A[i, j] * pull[i]
            for i in range(n):
                rest[j] -= root[i, n + j] * root[i, n + d]
            for k in range(j + 1):
                total = 0.0
                for i in range(d):
                    total += A[i, j] * product[i, n + k]
                for i in range(n):
                    total -= root[i, n + j] * root[i, n + k]
                precision[j, k] = precision[k, j] = total
        for j in range(d):
            pull[j] = rest[j]
    return True


@inline
def _forth(m: Mode, d: int, n: int) -> float:
    """Write Newton's step, and return twice what it should gain."""
    gain = 0.0
    for t in range(len(m.x)):
        root, move = m.roots[t], m.moves[t]
        for j in range(n - 1, -1, -1):
            total = root[j, n + d]
            gain += total * total
            for k in range(d if t else 0):
                total -= root[j, n + k] * m.moves[t - 1, k]
            for k in range(j + 1, n):
                total -= root[j, k] * move[d + k]
            move[d + j] = total * (1.0 / root[j, j])
        for j in range(d):
            total = 0.0
            for k in range(d if t else 0):
                total += m.steps.slopes[t, j, k] * m.moves[t - 1, k]
            for k in range(n):
                total += m.steps.loadings[t, j, k] * move[d + k]
            move[j] = total
    return gain


@inline
def _go(m: Mode, d: int, n: int, share: float) -> None:
    for t in range(len(m.x)):
        for j in range(d):
            m.x[t, j] += share * m.moves[t, j]
        for k in range(n):
            m.z[t, k] += share * m.moves[t, d + k]


@hot_loop
def _make_concave(curvatures: Floats) -> None:
    lower = scratch(curvatures.shape[1], curvatures.shape[1])
    for own in curvatures:
        factor(own, lower)
        for j in range(len(own)):
            for k in range(len(own)):
                own[j, k] = 0.0
                for i in range(len(own)):
                    own[j, k] += lower[j, i] * lower[k, i]


@inline
def _conditionals(m: Mode, d: int, n: int) -> float:
    """Returns what the Gaussian integral adds to the log-posterior."""
    total, product = 0.0, 1.0
    for t in range(len(m.x)):
        root, spread = m.roots[t], m.spreads[t]
        for k in range(n):
            total, product = total + 0.5 * root[k, n + d] ** 2, product * root[k, k]
            if not 1e-100 < product < 1e100:
                total, product = total - log(product), 1.0
        for j in range(d):
            m.shifts[t, j] = 0.0
            for k in range(d):
                m.gains[t, j, k] = m.steps.slopes[t, j, k]
            for k in range(n):
                entry = m.steps.loadings[t, j, k]
                for i in range(k):
                    entry -= spread[j, i] * root[i, k]
                spread[j, k] = entry = entry / root[k, k]
                m.shifts[t, j] += entry * root[k, n + d]
                for i in range(d):
                    m.gains[t, j, i] -= entry * root[k, n + i]
    return total - log(product)


@inline
def _climb_sized(
    model: Compiled, y: Floats, m: Mode, tolerance: float, d: int, n: int, cloud: Floats
) -> float:
    work, height, share, gain = scratch(2 + 2 * d, d + n), -math.inf, 1.0, math.inf
    for _ in range(_ITERATIONS):
        found = _expand(model, y, m, d, n, work, cloud)
        if not found > height - 1e-12 * abs(height) - 1e-7:
            if height == -math.inf or share < 2.0**-_HALVINGS:
                return math.nan
            share /= 2
            _go(m, d, n, -share)
            continue
        for is_mended in range(2):
            if _back(m, d, n, work):
                break
            if is_mended:
                return math.nan
            _make_concave(m.curvatures)
        before, height, share, gain = gain, found, 1.0, _forth(m, d, n)
        # The rounding of the differences sets a floor under the gain.
        if gain < tolerance or 0.9 * before < gain < 1e-9:
            return height + _conditionals(m, d, n)
        _go(m, d, n, 1.0)
    return math.nan


@hot_loop
def _climb_scalar(model: Compiled, y: Floats, m: Mode, tolerance: float, cloud: Floats) -> float:
    return _climb_sized(model, y, m, tolerance, np.int64(1), np.int64(1), cloud)  # type: ignore[arg-type]


@hot_loop
def _climb(model: Compiled, y: Floats, m: Mode, tolerance: float, cloud: Floats) -> float:
    return _climb_sized(model, y, m, tolerance, model.states, model.noises, cloud)


def find_mode(model: Compiled, y: Floats, tolerance: float) -> tuple[Mode, float]:
    """With Laplace's log-likelihood. The model must be lenient. Raises FloatingPointError."""
    mode, d = Mode.empty(read_steps(model, len(y))), model.states
    climb = _climb_scalar if d == model.noises == 1 else _climb
    found = climb(model, y, mode, tolerance, np.empty((d + 1, 1 + d * (d + 1))))
    if not math.isfinite(found):
        raise FloatingPointError(
            "no likeliest path was found: the observations' density must be smooth, and above zero "
            "on the path without noise"
        )
    return mode, found
