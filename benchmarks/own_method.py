"""What the service adds to a user's method of 5 ms a fit, and how soon `smclab.run` answers."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

import smclab
from benchmarks.timing import machine, print_table, seconds
from experiments.catalogue import BUILT_IN, Catalogue
from experiments.fitting.job import Job
from experiments.fitting.outcome import Fit
from experiments.loading.sources import Source
from experiments.methods.own import Estimator
from experiments.planning.plan import plan_study
from smclab.home import lasting_service
from smclab.keeping import stop
from workers.startup import ONE_THREAD

FITS, ROUNDS, FIT_SECONDS = 8_000, 2, 0.005
STUDY = {"model": {"name": "local_level"}, "estimate": {"state_variance": {}}}


def busy(y: np.ndarray) -> dict[str, float]:
    """CPU time, so that whatever shares the core makes it last longer."""
    until = time.thread_time() + FIT_SECONDS
    while time.thread_time() < until:
        pass
    return {"state_variance": float(np.var(np.diff(y)))}


def bare_fit(replicate: int) -> dict[str, float]:
    rng = np.random.default_rng(replicate)
    return busy(np.cumsum(rng.normal(size=100)) + rng.normal(size=100))


@cache
def job() -> Job:
    entry = Estimator(smclab.method(busy), Source("busy", ""))
    catalogue = Catalogue({**BUILT_IN.entries, ("method", "busy"): entry})
    study = STUDY | {"methods": [{"name": "busy"}]}
    return Job(plan_study(study, {}.get, catalogue).cells[0].definition, {}.get, None, catalogue)


def same_fit(replicate: int) -> Fit:
    """With smclab's data, seeds and checks, but no service."""
    return job().fit(replicate + 1)


def main() -> None:
    os.environ.update(ONE_THREAD)
    cores, method = len(os.sched_getaffinity(0)), smclab.method(busy)
    study = STUDY | {"methods": [method]}
    rows = []
    with (
        tempfile.TemporaryDirectory() as home,
        multiprocessing.get_context("spawn").Pool(cores) as pool,
    ):

        def served(fits: int, **more: object) -> float:
            """The time of the call. MLflow then catches up, off the clock."""
            whole = study | {"replicates": fits} | more
            taken = seconds(lambda: ids.append(smclab.run(whole, home=home, progress=False).id))
            with smclab.Client(*lasting_service(Path(home))) as client:
                client.wait(ids[-1], tracking=True)
            return taken

        ids: list[str] = []
        served(200)
        rows.append(["A second study, of 20 fits, seconds", served(20)])
        pool.map(same_fit, range(100), 1)
        for number in range(1, ROUNDS + 1):
            bare = seconds(lambda: pool.map(bare_fit, range(FITS), 100))
            same = seconds(lambda: pool.map(same_fit, range(FITS), 100))
            ours = served(FITS)
            rows.append([f"Round {number}: {FITS:,} fits by `smclab.run`, seconds", ours])
            rows.append(["That over a bare pool on the same fits", ours / same])
            rows.append(["That over a bare pool on the function alone", ours / bare])
        stop(Path(home))
    starting = seconds(lambda: subprocess.run([sys.executable, "-c", "import smclab"], check=True))
    rows.append(["Starting Python and `import smclab`, seconds", starting])
    print_table([f"An own method on {machine()}", ""], rows)


if __name__ == "__main__":
    main()
