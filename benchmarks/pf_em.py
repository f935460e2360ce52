"""One EM iteration against a plain scalar loop; and a large cohort's memory, time and threads."""

import math
import resource
from functools import partial

import numba
import numpy as np

from benchmarks.timing import best_of, machine, pin_to_one_core, print_table, seconds
from smc_core import DynamicSurvival, RiskSets, pf_em, risk_sets, simulate_cohort
from smc_core.arrays import Floats
from smc_core.survival.coordinates import Coordinates
from smc_core.survival.m_step import m_step
from smc_core.survival.model import read_parameters
from smc_core.survival.observations import Observations
from smc_core.survival.settings import Sampling
from smc_core.survival.smoothers import smooth
from smc_core.survival.step import Stepper

FREE = ["a_0", "Q", "fixed_effects"]


def cohort(subjects: int, periods: int, effects: int) -> tuple[DynamicSurvival, RiskSets]:
    model = DynamicSurvival(a_0=[-4] + [0.2] * (effects - 1), Q=0.01, Q_0=0.01, fixed_effects=0.5)
    dynamic, rng = ["intercept", *(f"x{k}" for k in range(1, effects))], np.random.default_rng(1)
    table, _ = simulate_cohort(
        model, subjects=subjects, periods=periods, dynamic=dynamic, fixed=["z"], rng=rng
    )
    return model, risk_sets(table, dynamic=dynamic, fixed=["z"])


def iteration(model: DynamicSurvival, data: RiskSets, particles: int, threads: int = 1) -> None:
    """Both filters, the smoother, and the M-step of a_0, Q and the fixed effect."""
    values, sampling = read_parameters(model, data.dynamic, data.fixed), Sampling(*[particles] * 3)
    with Observations.of(data, 1.0).at(values.fixed_effects).on_threads(threads) as observations:
        smoothed = smooth(Stepper(observations, sampling, np.random.default_rng(2)), values)
        m_step(values, smoothed, observations, Coordinates(values, FREE))


@numba.njit
def unit(x: Floats, cloud: Floats) -> float:
    total = 0.0
    for i in range(len(cloud)):
        for row in range(len(x)):
            eta = 0.0
            for k in range(x.shape[1]):
                eta += x[row, k] * cloud[i, k]
            total += math.log1p(math.exp(eta))
    return total


def large_cohort() -> None:
    tenth, whole = cohort(10_000, 5, 5), cohort(100_000, 5, 5)
    pf_em(*cohort(500, 3, 5), free=FREE, iterations=1, rng=np.random.default_rng(3))
    cases = {"tenth": (*tenth, 1000), "whole": (*whole, 1000), "threads": (*whole, 1000, 2)}
    best = best_of(
        {name: partial(seconds, partial(iteration, *case)) for name, case in cases.items()}, 2
    )
    pf_em(*whole, free=FREE, particles=1000, iterations=1, threads=2, rng=np.random.default_rng(3))
    rows = [
        [
            "Peak memory of a fit with standard errors, MB",
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000,
        ],
        ["An iteration's time over that of 10,000 subjects", best["whole"] / best["tenth"]],
        ["Speed on 2 threads over that on 1", best["whole"] / best["threads"]],
    ]
    print_table(["100,000 subjects, 5 periods, 5 dynamic effects, 1,000 particles", ""], rows)


def benchmark_case() -> None:
    model, data = cohort(5000, 20, 3)
    x = np.ascontiguousarray(np.hstack([data._x[:, period.members] for period in data._periods]).T)
    cloud = np.array(model.a_0) + 0.1 * np.random.default_rng(4).standard_normal((500, 3))
    cases = {"unit": partial(unit, x, cloud), "iteration": partial(iteration, model, data, 500)}
    best = best_of({name: partial(seconds, case) for name, case in cases.items()}, 6)
    rows = [[f"The {name}, seconds", time] for name, time in best.items()]
    rows.append(["One iteration, in units", best["iteration"] / best["unit"]])
    print_table([f"{data.person_periods:,} person-periods, 500 particles, one core", ""], rows)


if __name__ == "__main__":
    print(f"PF_EM on {machine()}")
    large_cohort()
    pin_to_one_core()
    benchmark_case()
