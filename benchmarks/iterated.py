"""`if2` at its defaults, beside the exact maximum of Gompertz models."""

import multiprocessing
import os
import time
from collections import Counter

import numpy as np
from scipy.optimize import minimize

from benchmarks.timing import print_table
from smc_core import Ar1, Gompertz, if2, kalman, simulate
from workers.startup import ONE_THREAD

FREE, FITS, T = ["r", "sigma", "tau"], 100, 100


def exact(values: np.ndarray, y: np.ndarray) -> float:
    r, sigma, tau = values
    linear = Ar1(np.exp(-r), sigma**2, tau**2, sigma**2)
    return kalman(linear, np.log(y)).log_likelihood - np.log(y).sum()


def exact_maximum(y: np.ndarray) -> float:
    def depth(logs: np.ndarray) -> float:
        return -exact(np.exp(np.clip(logs, -12, 4)), y)

    starts = np.log([[0.1, 0.1, 0.1], [0.5, 0.15, 0.02], [0.05, 0.03, 0.15], [3, 0.1, 0.1]])
    return -min(minimize(depth, start, method="Nelder-Mead").fun for start in starts)


def fit_one(seed: int) -> tuple[float, str, float, list[bool]]:
    rng, truth = np.random.default_rng([15, seed]), Gompertz()
    y, started = simulate(truth, T, rng=rng).y, time.process_time()
    fit = if2(Gompertz(1, 1, 1, 1), y, free=FREE, rng=rng)
    seconds, ends = time.process_time() - started, (fit.intervals.get(k, (0, 0)) for k in FREE)
    gap = exact_maximum(y) - exact(np.array(list(fit.parameters.values())), y)
    return gap, fit.status, seconds, [low <= 0.1 <= high for low, high in ends]


def main() -> None:
    os.environ.update(ONE_THREAD)
    with multiprocessing.get_context("spawn").Pool() as pool:
        gaps, statuses, seconds, covered = zip(*pool.map(fit_one, range(FITS), 2), strict=True)
    rows = [
        ["Within 0.2 of the exact maximum", int((np.array(gaps) < 0.2).sum())],
        ["The median and the worst gap", f"{np.median(gaps):.2g}, {max(gaps):.2g}"],
        ["Statuses", ", ".join(f"{n} {name}" for name, n in Counter(statuses).items())],
        [f"Intervals that hold the truth: {', '.join(FREE)}", np.sum(covered, axis=0).tolist()],
        ["Median seconds", float(np.median(seconds))],
    ]
    print_table([f"Of {FITS} fits, T = {T}", ""], rows)


if __name__ == "__main__":
    main()
