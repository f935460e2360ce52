"""How often each estimator's 95% intervals hold the truth, and what bias the gradient fits keep."""

import multiprocessing
import os
import sys
from functools import cache
from typing import Any

import numpy as np

from benchmarks.timing import print_table
from experiments.fitting.job import Job
from experiments.planning.plan import plan_study
from experiments.results.tables import summarise
from workers.startup import ONE_THREAD

THESIS = {
    "model": {"name": "local_level", "state_variance": 1.4},
    "estimate": {"state_variance": {"bounds": [0.1, 5]}},
}
AR1 = {
    "model": {"name": "ar1", "phi": 0.8},
    "estimate": {"phi": {}, "state_variance": {}},
    "data": {"T": 200},
}
STUDIES: dict[str, dict[str, Any]] = {
    "thesis": THESIS
    | {
        "replicates": 1000,
        "methods": [{"name": "kalman"}, {"name": "csir"}],
        "grid": {"T": [50, 500], "particles": [20, 50, 200]},
    },
    "is_pf": THESIS
    | {
        "replicates": 400,
        "data": {"T": 250},
        "methods": [{"name": "is_pf", "particles": 200, "auxiliary": {"state_variance": 1}}],
        "grid": {"iterations": [1, 20]},
    },
    "several": AR1
    | {
        "replicates": 400,
        "methods": [{"name": n, "particles": 200} for n in ("sir", "csir", "guided")],
    },
    "gradients": THESIS
    | {
        "replicates": 100,
        "data": {"T": 500},
        "methods": [{"name": "kalman"}, {"name": "gradient_mle"}],
    },
    "recursive": THESIS
    | {
        "replicates": 400,
        "data": {"T": 4000},
        "methods": [{"name": "kalman"}, {"name": "recursive_mle"}],
    },
}


@cache
def jobs(name: str) -> list[tuple[str, Job]]:
    cells = plan_study(STUDIES[name] | {"curve": []}, {}.get).cells
    return [(cell.title, Job(cell.definition, {}.get)) for cell in cells]


def fit_all(task: tuple[str, int]) -> list[Any]:
    return [job.fit(task[1]) for _, job in jobs(task[0])]


def rows_of(name: str, by_replicate: list[list[Any]]) -> list[list[Any]]:
    rows, firsts = [], [fits[0].outcome.quantities for fits in by_replicate]
    for (title, job), fits in zip(jobs(name), zip(*by_replicate, strict=True), strict=True):
        warned = np.mean(["too few" in fit.outcome.message for fit in fits])
        for row in summarise({}, fits)[: len(job.problem.free)]:
            key = row["quantity"]
            shifts = [
                (f.outcome.quantities[key].estimate - e[key].estimate) / (e[key].se or np.nan)
                for f, e in zip(fits, firsts, strict=True)
            ]
            shift = f"{np.nanmean(shifts):.2f} ({np.nanstd(shifts) / len(shifts) ** 0.5:.2f})"
            coverage = f"{row['coverage']:.1%} ({row['coverage_mcse']:.1%}) of {row['intervals']}"
            rows.append(
                [
                    title,
                    key,
                    coverage,
                    f"{warned:.0%}",
                    row["not_converged"],
                    shift if name in ("gradients", "recursive") else "",
                ]
            )
    return rows


def main(*names: str) -> None:
    os.environ.update(ONE_THREAD)
    header = [
        "Cell",
        "Parameter",
        "Coverage",
        "Says too few",
        "Not converged",
        "From `kalman`, in its SEs",
    ]
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name in names or STUDIES:
            tasks = [(name, replicate) for replicate in range(1, STUDIES[name]["replicates"] + 1)]
            print_table(header, rows_of(name, pool.map(fit_all, tasks, 5)))


if __name__ == "__main__":
    main(*sys.argv[1:])
