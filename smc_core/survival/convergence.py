"""When to stop: once a Newton step would gain less than the tolerance.

The size of EM's own steps says little. Noise can make them small by chance, and a crawl makes them
small far from the maximum. The score and the information tell how much is left to gain.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.linear import cholesky, cross, inverse, product, solve
from smc_core.survival.coordinates import Coordinates
from smc_core.survival.information import Score, Scorer
from smc_core.survival.model import flattened

CHECK_EVERY = 5
# The information costs a score for each parameter, so an old one screens the next few checks.
_REUSES = 4


class Verdict(NamedTuple):
    gain: float
    message: str
    score: Score | None = None
    information: Floats | None = None


class Judge:
    def __init__(self, scorer: Scorer, tolerance: float) -> None:
        self._scorer, self._tolerance = scorer, tolerance
        self._information: Floats | None = None
        self._age = 0

    def __call__(self, point: Floats, *, last: bool) -> Verdict:
        """A gain under the tolerance always rests on the information at this very point."""
        try:
            score = self._scorer.score(point)
            self._age += 1
            gain = math.inf if self._information is None else score.gain(self._information)
            stale = self._age > (_REUSES if gain < math.inf else 1)
            if last or stale or self._information is None or gain < 2 * self._tolerance:
                self._information, self._age = self._scorer.information(score), 0
                gain = score.gain(self._information)
        except FloatingPointError as error:
            return Verdict(math.inf, f"convergence could not be judged: {error}")
        if gain < self._tolerance:
            message = ""
        elif gain < math.inf:
            message = (
                f"about {gain:.2g} of log-likelihood is left to gain: raise iterations or particles"
            )
        else:
            message = "the likelihood does not curve like a maximum here: raise iterations"
        return Verdict(gain, message, score, self._information)


def averaged(points: Sequence[Floats], start: int | None) -> Floats:
    """The mean of the iterates from `start` on, or else of the last third. They count from 1."""
    first = len(points) * 2 // 3 if start is None else min(start, len(points)) - 1
    mean: Floats = np.sum(points[first:], axis=0) / len(points[first:])
    return mean


class Precision(NamedTuple):
    score: Floats
    information: Floats
    standard_errors: Floats | None


def by_entry(verdict: Verdict, coordinates: Coordinates) -> Precision | None:
    """Carried from the coordinates to the parameters' own entries, by the delta method."""
    if verdict.score is None or verdict.information is None:
        return None
    tangents = coordinates.tangents(verdict.score.point)
    forth = np.array([flattened(tangent, coordinates.free) for tangent in tangents])
    back = solve(cholesky(cross(forth, forth)), forth)
    errors = None
    if verdict.gain < math.inf:
        errors = np.sqrt(product(forth.T, inverse(cholesky(verdict.information)), forth).diagonal())
    score = product(back.T, verdict.score.gradient)[:, 0]
    return Precision(score, product(back.T, verdict.information, back), errors)
