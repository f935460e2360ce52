"""A method for a copy of the catalogue: it kills its worker, hangs, or waits for a file."""

import os
import signal
import time
from pathlib import Path

from experiments.fitting.outcome import Outcome, Quantity
from experiments.problems.entries import Cost, Method, MethodSettings
from experiments.problems.series import SeriesProblem


class FragileSettings(MethodSettings):
    dies_at: float = 0.0
    hangs_at: float = 0.0
    waits_for: Path = Path()


class Fragile(Method):
    """Answers with the first observation."""

    name, settings, family = "fragile", FragileSettings, SeriesProblem

    def check(self, problem, settings):
        return Cost(0.001, 0)

    def fit(self, problem, sample, settings, rng):
        first = float(sample.y[0, 0])
        if first == settings.dies_at:
            os.kill(os.getpid(), signal.SIGKILL)
        if first == settings.hangs_at:
            time.sleep(3600)
        while not settings.waits_for.exists():
            time.sleep(0.05)
        return Outcome({"log_likelihood": Quantity(first)})
