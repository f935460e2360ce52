"""The accelerated fit. Each iteration takes the score from weighted paths, and then goes to the top
of a surrogate that has this score. The paths grow until their noise is within the tolerance.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.linear import cholesky, solve
from smc_core.survival.convergence import Verdict, verdict_of
from smc_core.survival.model import Parameters
from smc_core.survival.paths.scoring import FEWEST_PATHS, Score, Scorer
from smc_core.survival.paths.surrogate import Surrogate, climb, positive

_WIDEST_FIRST_Q = 1.0  # under a wider one, periods with few events have no normal law
_MOST_GROWTH, _MOST_WORK = 128, 2e9  # of the paths: over `particles`, and times the rows
_FEWEST_EFFECTIVE = 100
_CLEARLY_HIGHER = 0.01


def _other_starts(surrogate: Surrogate, values: Parameters) -> Iterator[Parameters]:
    """Q may have one peak at zero and one inside, and F one for each sign."""
    coordinates, (periods, effects) = surrogate.coordinates, surrogate.sites.centres.shape
    same, least = np.eye(effects), coordinates.least**2
    visible = periods / (surrogate.sites.curvatures[:, 0, 0].sum() + 1e-3)
    if "Q" in coordinates.free:
        for Q in (visible * same, values.Q + 10 * least * same, least * same):
            yield values._replace(Q=Q)
    for memory in (-0.8, 0.0, 0.9) if "F" in coordinates.free else ():
        yield values._replace(
            F=memory * np.eye(*values.F.shape), Q=visible * (1 - memory**2) * same
        )


def _highest(surrogate: Surrogate, least: float) -> tuple[Floats, bool]:
    """The top of the sites' own likelihood, and whether it lies on another hill than the centre."""
    plain, coordinates = surrogate._replace(tilt=0.0 * surrogate.tilt), surrogate.coordinates
    best, height = climb(plain.at, plain.centre, coordinates.widths, least)
    is_other = False
    for start in _other_starts(plain, coordinates.values(best)):
        with suppress(FloatingPointError):
            point, there = climb(plain.at, coordinates.of(start), coordinates.widths, least)
            if there > height + _CLEARLY_HIGHER:
                best, height, is_other = point, there, True
    return best, is_other


class _Climb:
    def __init__(self, scorer: Scorer, particles: int, tolerance: float) -> None:
        self._scorer, self._coordinates = scorer, scorer.coordinates
        self._particles, self._tolerance = particles, tolerance
        self._most = max(min(_MOST_GROWTH * particles, scorer.affordable(_MOST_WORK)), particles)
        self.paths, self.verdict = FEWEST_PATHS, Verdict(math.inf, "")
        self._gain, self._slow_steps, self._has_looked_around = math.inf, 0, False

    def first_step(self, score: Score) -> Floats:
        values = score.law.values
        if "Q" in self._coordinates.free and (widest := values.Q.max()) > _WIDEST_FIRST_Q:
            narrower = self._coordinates.of(values._replace(Q=values.Q * (0.1 / widest)))
            with suppress(FloatingPointError):
                self._scorer.sites = None
                score = self._scorer.score(narrower, self.paths)
        return self._safe(score, _highest(score.surrogate, 1e-3)[0])

    def _safe(self, score: Score, target: Floats) -> Floats:
        """A quadratic says little of fixed effects that lie far from its own."""
        if part := self._coordinates.parts.get("fixed_effects"):
            step = target - score.point
            share = self._scorer.observations.fixed_damping(step[part, None])
            target = target.copy()
            target[part] = score.point[part] + share * step[part]
        return target

    def _needed(self, score: Score, loss: float) -> int:
        wanted = max(loss / (self._tolerance / 10), _FEWEST_EFFECTIVE / score.sizes.min())
        more = 1.3 * wanted * self.paths if wanted > 1 else self.paths
        return math.ceil(min(max(more, self._particles), 64 * self.paths, self._most))

    def step(self, score: Score) -> Floats | None:
        """None at the end, which has left a verdict."""
        widths, tolerance = self._coordinates.widths, self._tolerance
        target, height = climb(score.surrogate.at, score.point, widths, min(tolerance / 100, 1e-5))
        before, self._gain = self._gain, (gain := height - score.law.height)
        loss = score.loss(positive(score.surrogate.curvature(score.point), widths(score.point)))
        if gain < max(2 * loss, tolerance, 0.02):
            if not self._has_looked_around:
                other, is_other = _highest(score.surrogate, 1e-4)
                self._has_looked_around = True
                if is_other:
                    self._gain = math.inf
                    return self._safe(score, other)
            needed = self._needed(score, loss) if tolerance else self._particles
            if needed > self.paths:
                self.paths, self._gain = needed, math.inf
                return self._safe(score, target)
        self._slow_steps = self._slow_steps + 1 if gain > before / 4 else 0
        if gain < tolerance / 8 or (self._slow_steps > 1 and gain < 1.0 and tolerance):
            # The surrogate's curvature may be off, so the last word is Newton's.
            self.verdict = found = verdict_of(self._scorer, score, tolerance)
            is_hopeless = found.gain == math.inf and gain < tolerance / 8
            if is_hopeless or found.gain < tolerance / 6 or self._slow_steps > 10:
                return None
            target = self._newton_step(score, found, target)
        return self._safe(score, target)

    def _newton_step(self, score: Score, found: Verdict, target: Floats) -> Floats:
        """Or else half the surrogate's, which may have been swinging."""
        with suppress(FloatingPointError):
            assert found.information is not None
            step = solve(cholesky(found.information), score.gradient[:, None])[:, 0]
            if (abs(step) < self._coordinates.widths(score.point)).all():
                self._coordinates.values(score.point + step)
                return score.point + step
        with suppress(FloatingPointError):
            self._coordinates.values(middle := (score.point + target) / 2)
            return middle
        return target


def climb_by_newton(
    scorer: Scorer,
    point: Floats,
    particles: int,
    iterations: int,
    tolerance: float,
    record: Callable[[Parameters, float], None],
) -> Verdict:
    """It records each iterate but the last, with its log-likelihood."""
    run, starts = _Climb(scorer, particles, tolerance), None
    for done in range(iterations):
        score = scorer.score(point, paths := run.paths, starts)
        target = run.step(score) if done else run.first_step(score)
        if target is None:
            return run.verdict
        record(score.law.values, score.log_likelihood)
        # Near the end the blocks stay, so that the score is one smooth function.
        point, starts = target, score.starts if FEWEST_PATHS < paths == run.paths else None
    return verdict_of(scorer, scorer.score(point, max(run.paths, particles), starts), tolerance)
