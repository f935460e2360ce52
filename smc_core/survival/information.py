"""The score and the observed information, by importance sampling of whole paths.

Louis's identity takes the information as a small difference of two large Monte Carlo sums, and is
lost in their noise just where EM is slow. Here paths come from the Laplace approximation, in
antithetic pairs and from fixed noise (Durbin and Koopman 1997). Fisher's identity then gives a
score that is smooth in the parameters, and differences of it give the information.
"""

from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.linear import cholesky, cross, squares, whiten
from smc_core.survival.clouds import Cloud, normalised
from smc_core.survival.coordinates import Coordinates
from smc_core.survival.laplace import Laplace, Paths
from smc_core.survival.m_step import Expectation
from smc_core.survival.observations import Observations
from smc_core.survival.smoothers import Moments

# Small data are the least normal, and can afford the most paths.
_WORK, _FEWEST_PAIRS, _MOST_PAIRS = 2_000_000, 128, 2_000
_SMALLEST_ESS = 30
_STEP = 1e-3  # in standard errors of the complete data


class Score(NamedTuple):
    point: Floats
    gradient: Floats
    scales: Floats  # each coordinate's standard error, if the states were seen

    def gain(self, information: Floats) -> float:
        """What Newton's step would add to the log-likelihood; infinite far from any maximum."""
        try:
            return 0.5 * float(squares(whiten(cholesky(information), self.gradient))[0])
        except FloatingPointError:
            return np.inf


def _moments(paths: Paths, laplace: Laplace, cloud: Cloud) -> Moments:
    """The approximation's exact moments, corrected by the difference that the weights make."""
    excess, width = cloud.weights - 1 / cloud.log_weights.size, len(paths.windows)
    modes = laplace.mode[paths.windows, 0]
    exact = laplace.covariances(paths.windows) + modes[:, None] * modes[None]
    windows = (cloud.x[start : start + width] for start in paths.starts)
    each = exact + np.stack([cross(window * excess, window) for window in windows], axis=2)
    initial = slice(-paths.state_size, None)
    mean = laplace.mode[initial] + cross(cloud.x[initial], excess[None])
    return Moments(each.sum(axis=2), paths.starts.size, mean, each[initial, initial, 0])


class Scorer:
    """Its methods raise FloatingPointError where the paths' weights have collapsed."""

    def __init__(
        self, observations: Observations, coordinates: Coordinates, rng: np.random.Generator
    ) -> None:
        self._observations, self._coordinates = observations, coordinates
        self._seed = int(rng.integers(2**63))
        self._mode: Floats | None = None
        self._noise: Floats | None = None

    def _fixed_noise(self, size: int) -> Floats:
        if self._noise is None:
            pairs = _WORK // (self._observations.data.person_periods + 20 * size)
            shape = size, min(max(pairs, _FEWEST_PAIRS), _MOST_PAIRS)
            half = np.random.default_rng(self._seed).standard_normal(shape)
            self._noise = np.hstack([half, -half])
        return self._noise

    def score(self, point: Floats) -> Score:
        coordinates = self._coordinates
        values = coordinates.values(point)
        paths = Paths(self._observations, values)
        laplace = paths.approximation(self._mode)
        self._mode = laplace.mode
        draws, densities = laplace.paths(self._fixed_noise(paths.size))
        cloud, _ = normalised(draws, paths.log_joint(draws) - densities)
        if cloud.ess < _SMALLEST_ESS:
            raise FloatingPointError("the smoothed law is too far from normal to take its score")
        expectation, tangents = (
            Expectation(values, _moments(paths, laplace, cloud)),
            coordinates.tangents(point),
        )
        gradient, precisions = (
            expectation.gradient(tangents),
            expectation.information(tangents).diagonal().copy(),
        )
        if part := coordinates.parts.get("fixed_effects"):
            weights = cloud.weights
            clouds = ((xi, weights) for xi in paths.by_period(draws))
            gradient[part], curvature = paths.observations.fixed_derivatives(clouds)
            precisions[part] = curvature.diagonal()
        return Score(point, gradient, 1 / np.sqrt(precisions))

    def information(self, at: Score) -> Floats:
        steps = _STEP * at.scales
        moved = [self.score(at.point + step).gradient for step in np.diag(steps)]
        slopes = (at.gradient - np.hstack(moved)) / steps
        return (slopes + slopes.T) / 2
