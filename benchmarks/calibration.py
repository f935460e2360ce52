"""The ready study `samplers`: whether the truth's rank among each sampler's draws is uniform."""

import multiprocessing
import os
from functools import cache

import numpy as np
from scipy import stats

from benchmarks.timing import print_table
from experiments.fitting.job import Job
from experiments.fitting.outcome import Outcome
from experiments.planning.local import plan_file
from workers.startup import ONE_THREAD

REPLICATES = 200


@cache
def jobs() -> dict[str, Job]:
    plan, datasets = plan_file("samplers")
    return {cell.method: Job(cell.definition, datasets) for cell in plan.cells}


def fit_all(replicate: int) -> list[Outcome]:
    return [job.fit(replicate).outcome._replace(curves=()) for job in jobs().values()]


def main() -> None:
    os.environ.update(ONE_THREAD)
    with multiprocessing.get_context("spawn").Pool() as pool:
        by_method = zip(*pool.map(fit_all, range(1, REPLICATES + 1), 4), strict=True)
    rows = []
    for name, fits in zip(jobs(), by_method, strict=True):
        ranks = ([fit.quantities[f"rank.{k}"].estimate for fit in fits] for k in ("phi", "sigma"))
        chances = [stats.chisquare(np.histogram(own, 10, (0, 1))[0]).pvalue for own in ranks]
        rows.append([name, *chances, sum(fit.status != "ok" for fit in fits)])
    print_table(
        ["p-value of uniform ranks", "`phi`", "`sigma`", f"Not converged, of {REPLICATES}"], rows
    )


if __name__ == "__main__":
    main()
