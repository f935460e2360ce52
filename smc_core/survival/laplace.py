"""The normal approximation to the smoothed law of the whole path, at its mode.

A path is one column, newest first: ξ of the last period, down to ξ₁, and then α₀. Its precision is
a band matrix. For the gaussian family the approximation is exact.
"""

from dataclasses import dataclass

import numpy as np

from smc_core.arrays import Floats, Integers
from smc_core.numerics.banded import factorise, invert_within_band, substitute
from smc_core.numerics.elementary import LOG_TWO_PI
from smc_core.numerics.linear import NotPositiveDefinite, cholesky, inverse, logs, product, squares
from smc_core.survival.gaussian import log_normal
from smc_core.survival.model import Parameters
from smc_core.survival.observations import Observations

_NEWTON_STEPS, _AT_MODE = 200, 1e-14


class Paths:
    """The joint density of paths and outcomes."""

    def __init__(self, observations: Observations, values: Parameters) -> None:
        self.observations, self._values = observations.at(values.fixed_effects), values
        self.effects, self.state_size = values.F.shape
        # Where ξₜ starts, for t from the first period on.
        self.starts = self.effects * np.arange(observations.periods)[::-1]
        self.size = self.effects * observations.periods + self.state_size
        self.windows = np.arange(self.effects + self.state_size)[:, None] + self.starts
        self._innovation = np.hstack([np.eye(self.effects), -values.F])
        self._roots = cholesky(values.Q), cholesky(values.Q_0)

    def by_period(self, paths: Floats) -> list[Floats]:
        return [paths[start : start + self.effects] for start in self.starts]

    def log_joint(self, paths: Floats) -> Floats:
        total = log_normal(self._roots[1], paths[-self.state_size :] - self._values.a_0)
        for t, start in enumerate(self.starts):
            window = paths[start : start + len(self.windows)]
            total += log_normal(self._roots[0], product(self._innovation, window))
            total += self.observations.log_likelihoods(t, window[: self.effects])
        return total

    def _derivatives(self, path: Floats) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian as a band."""
        moving, initial = inverse(self._roots[0]), inverse(self._roots[1])
        link = product(self._innovation.T, moving, self._innovation)
        gradient, band = np.zeros(self.size), np.zeros((self.size, len(link)))
        pulls = product(link, path[self.windows, 0])
        data = [self.observations.derivatives(t, xi) for t, xi in enumerate(self.by_period(path))]
        slopes, curvatures = (np.concatenate(parts, axis=-1) for parts in zip(*data, strict=True))
        for i, rows in enumerate(self.windows):
            gradient[rows] -= pulls[i]
            band[rows, : i + 1] += link[i, i::-1]
            if i < self.effects:
                gradient[rows] += slopes[i]
                band[rows, : i + 1] += curvatures[i, i::-1].T
        first = self.size - self.state_size
        gradient[first:] -= product(initial, path[first:] - self._values.a_0)[:, 0]
        for i in range(self.state_size):
            band[first + i, : i + 1] += initial[i, i::-1]
        return gradient[:, None], band

    def approximation(self, start: Floats | None = None) -> "Laplace":
        mode = (
            np.resize(self._values.a_0[: self.effects], (self.size, 1)) if start is None else start
        )
        for _ in range(_NEWTON_STEPS):
            step, root = self._derivatives(mode)
            if not factorise(root):
                raise NotPositiveDefinite("the path's precision is not positive definite")
            substitute(root, step, False)
            distance = squares(step)[0]
            substitute(root, step, True)
            mode = (
                mode + self.observations.state_damping(step[self.windows[: self.effects], 0]) * step
            )
            if distance < _AT_MODE:
                break
        return Laplace(mode, root)


@dataclass(frozen=True)
class Laplace:
    mode: Floats
    root: Floats  # of the precision

    def paths(self, noise: Floats) -> tuple[Floats, Floats]:
        """The paths of these standard normals, and their log-densities."""
        deviations = noise.copy()
        substitute(self.root, deviations, True)
        density = logs(self.root[:, 0]).sum() - 0.5 * (squares(noise) + len(noise) * LOG_TWO_PI)
        return self.mode + deviations, density

    def covariances(self, windows: Integers) -> Floats:
        """Of each window of neighbouring entries, as (entry, entry, window)."""
        band = np.zeros_like(self.root)
        invert_within_band(self.root, band)
        rows, columns = windows[:, None], windows[None]
        found: Floats = band[np.maximum(rows, columns), np.abs(rows - columns)]
        return found
