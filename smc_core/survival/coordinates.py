"""The free parameters as one vector without constraints.

Q is held by its Cholesky root, with the log of the diagonal. Christoffersen's restricted VAR has
vec(F) = G·θ, log standard deviations J·ψ, and correlations 2 / (1 + exp(−K·φ)) − 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smc_core.arrays import Floats
from smc_core.inputs import BadSetting
from smc_core.numerics.linear import cholesky, cross, exps, logs, product, solve
from smc_core.survival.columns import dependent_effects
from smc_core.survival.model import Parameters, array_of

_STEP = 1e-6


def _restriction(setting: str, given: Any, rows: int, needs: str, free: Sequence[str]) -> Floats:
    if given is None:
        return np.eye(rows)
    if needs not in free:
        raise BadSetting(setting, f"restricts {needs}, which is not free")
    matrix = array_of(setting, given)
    if matrix.size == 0 or (matrix.ndim == 0 and not matrix):
        return np.empty((rows, 0))
    matrix = np.eye(rows) * matrix if matrix.ndim == 0 else matrix.reshape(len(matrix), -1)
    if len(matrix) != rows:
        raise BadSetting(setting, f"must have {rows} rows, not {len(matrix)}")
    if dependent_effects(matrix.T):
        raise BadSetting(setting, "must have full column rank")
    return matrix


def _nearest(matrix: Floats, target: Floats) -> Floats:
    """Least squares."""
    return solve(cholesky(cross(matrix.T, matrix.T)), product(matrix.T, target.reshape(-1, 1)))[
        :, 0
    ]


class Coordinates:
    def __init__(
        self, values: Parameters, free: Sequence[str], G: Any = None, J: Any = None, K: Any = None
    ) -> None:
        self._values, self.free = values, free
        effects = len(values.Q)
        self._G = _restriction("G", G, values.F.size, "F", free)
        self._J = _restriction("J", J, effects, "Q", free)
        self._K = _restriction("K", K, effects * (effects - 1) // 2, "Q", free)
        self._by_correlation = J is not None or K is not None
        self.restricted = self._by_correlation or G is not None
        # Row by row above the diagonal is column by column below it: K's order.
        self._above = np.triu_indices(effects, 1)
        self.parts: dict[str, slice] = {}
        end = 0
        for name in free:
            self.parts[name] = slice(end, end := end + self._encoded(name, values).size)

    def _encoded(self, name: str, values: Parameters) -> Floats:
        if name == "F":
            return _nearest(self._G, values.F.T)
        if name != "Q":
            return np.array(getattr(values, name)[:, 0])
        if not self._by_correlation:
            root = cholesky(values.Q)
            return np.concatenate([logs(root.diagonal()), root.T[self._above]])
        sd = np.sqrt(values.Q.diagonal())
        rho = (values.Q / sd / sd[:, None])[self._above]
        return np.concatenate(
            [_nearest(self._J, logs(sd)), _nearest(self._K, logs((1 + rho) / (1 - rho)))]
        )

    def _decoded(self, name: str, part: Floats) -> Floats:
        effects, column = len(self._values.Q), part.reshape(-1, 1)
        if name == "F":
            return product(self._G, column).reshape(-1, effects).T.copy()
        if name != "Q":
            return column
        if not self._by_correlation:
            root = np.diag(exps(part[:effects]))
            root.T[self._above] = part[effects:]
            return cross(root, root)
        sd = exps(product(self._J, column[: self._J.shape[1]]))
        above = np.zeros((effects, effects))
        above[self._above] = 2 / (1 + exps(-product(self._K, column[self._J.shape[1] :])[:, 0])) - 1
        return (above + above.T + np.eye(effects)) * (sd * sd.T)

    def of(self, values: Parameters) -> Floats:
        """The nearest point that the restrictions allow."""
        return np.concatenate([self._encoded(name, values) for name in self.free])

    def values(self, point: Floats) -> Parameters:
        """Raises FloatingPointError where Q is not positive definite, or Q_0 does not exist."""
        decoded = {name: self._decoded(name, point[part]) for name, part in self.parts.items()}
        cholesky(decoded.get("Q", self._values.Q))
        return self._values.changed(**decoded)

    def tangents(self, point: Floats, part: slice = slice(None)) -> list[Parameters]:
        """The derivative of every matrix, along each of these coordinates."""
        tangents = []
        for direction in np.eye(point.size)[part] * _STEP:
            up, down = self.values(point + direction), self.values(point - direction)
            slopes = (
                (high - low) / (2 * _STEP) for high, low in zip(up[:5], down[:5], strict=True)
            )
            tangents.append(Parameters(*slopes, up.stationary))  # type: ignore[call-arg, arg-type]
        return tangents
