"""How often PF_EM's 95% intervals and bands hold the truth, at the size of `pf-em-recovery`."""

import multiprocessing
import os
import sys
from collections import Counter
from typing import Any

import numpy as np

from benchmarks.timing import print_columns
from smc_core import DynamicSurvival, pf_em, risk_sets, simulate_cohort
from smc_core.survival.model import entries, read_parameters
from workers.startup import ONE_THREAD

FITS, PERIODS = 300, 20
WALK = {"a_0": -3, "Q_0": 0.1, "Q": 0.05, "fixed_effects": 0.5}
# Each has its truth, what is known of it, its effects and what is free.
CASES: dict[str, Any] = {
    "walk": (WALK, ["a_0", "Q_0"], {"fixed": ["x"]}, ["Q", "fixed_effects"]),
    "AR(1)": (
        {"F": 0.7, "Q": 0.15, "fixed_effects": [-3, 0.5]},
        [],
        {"fixed": ["intercept", "x"]},
        ["F", "Q", "fixed_effects"],
    ),
    "two walks": (
        WALK | {"a_0": [-3, 0.3], "Q": [[0.05, 0.015], [0.015, 0.03]]},
        ["Q_0"],
        {"dynamic": ["intercept", "w"], "fixed": ["x"]},
        ["a_0", "Q", "fixed_effects"],
    ),
}


def fit_one(job: tuple[str, int, int]) -> tuple[str, dict[str, bool]]:
    """A fit without an interval counts as a miss."""
    (values, known, names, free), subjects = CASES[job[0]], job[1]
    truth, rng = DynamicSurvival(**values), np.random.default_rng([17, *job[1:]])
    table, states = simulate_cohort(
        truth, subjects=subjects, periods=PERIODS, late_entry=0.5, censoring=0.02, rng=rng, **names
    )
    data = risk_sets(table, max_T=PERIODS, **names)
    start = DynamicSurvival(**{name: values[name] for name in known})
    fit, effects = pf_em(start, data, free=free, particles=100, rng=rng), (data.dynamic, data.fixed)
    true = read_parameters(truth, *effects)
    holds = {}
    for name, value in entries(true, free, *effects).items():
        low, high = fit.intervals.get(name, (np.nan, np.nan))
        holds[name] = low <= value <= high
    curve = fit.survival(dict.fromkeys({*data.dynamic, *data.fixed} - {"intercept"}, 1.0))
    survival = np.prod(1 / (1 + np.exp(states.sum(axis=1) + true.fixed_effects.sum())))
    holds["survival to the end"] = curve.lower[-1] <= survival <= curve.upper[-1]
    if fit.status == "not_converged":
        print(job, fit.message, fit.parameters, file=sys.stderr)
    return fit.status, holds


def main() -> None:
    os.environ.update(ONE_THREAD)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for case in sys.argv[1:] or CASES:
            columns = {}
            for subjects in (500, 2000):
                jobs = [(case, subjects, seed) for seed in range(FITS)]
                statuses, holds = zip(*pool.map(fit_one, jobs, 5), strict=True)
                shares = {name: 100 * np.mean([h[name] for h in holds]) for name in holds[0]}
                counts = ", ".join(f"{n} {name}" for name, n in sorted(Counter(statuses).items()))
                columns[f"{subjects:,} subjects"] = shares | {"Statuses": counts}
            print_columns(f"Per cent of {FITS} fits: {case}", columns)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
