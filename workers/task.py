"""What a Ray worker runs: a batch of replicates of one cell. It writes nowhere."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from experiments.fitting.compilation import is_compiling, working_seconds
from experiments.fitting.job import Definition, Job, failed_fit
from experiments.fitting.outcome import Fit
from experiments.fitting.seeds import digest
from experiments.loading.own_models import install
from experiments.problems.entries import ModelFile
from experiments.reading.datasets import Dataset
from workers.versions import origin

# A batch that was sized too large hands back what it has.
_LONGEST_SECONDS = 2.0
_JOBS_KEPT = 3
_NOTICE_SECONDS = 0.5

_jobs: dict[str, Job] = {}
# Fits run beside the task's own thread, which is then free to say what holds them up.
_fitter = ThreadPoolExecutor(1)


class Compiling(NamedTuple):
    now: bool  # whether it has begun, or is over


class Answer(NamedTuple):
    fits: list[Fit]  # the first of those that were asked for, at least one
    stuck: bool  # whether a fit that passed its time limit still runs in this worker


def _job(definition: Definition, dataset: Any) -> Job:
    key = digest(definition)
    if key not in _jobs:
        _jobs[key] = Job(definition, lambda _: Dataset.from_parquet(dataset))
    if len(_jobs) > _JOBS_KEPT:
        del _jobs[next(iter(_jobs))]
    return _jobs[key]


def _fit_in_time(job: Job, replicate: int, limit: float) -> tuple[Fit, bool]:
    # A kernel cannot be interrupted, so it runs in a thread that can be left behind.
    deadline, pool = working_seconds() + limit, ThreadPoolExecutor(1)
    running = pool.submit(job.fit, replicate)
    pool.shutdown(wait=False)
    while not running.done() and (left := deadline - working_seconds()) > 0:
        wait([running], min(max(left, 0.01), 60.0))
    if running.done() and running.result().seconds <= limit:
        return running.result(), False
    reason = f"the fit passed its time limit of {limit:g} s"
    return failed_fit(job.stream, replicate, reason, limit), not running.done()


def _answer(
    definition: Definition, dataset: Any, file: ModelFile | None, replicates: range
) -> Answer:
    if file:
        install(file)
    job, made_by = _job(definition, dataset), origin()
    fits, stuck, deadline = [], False, working_seconds() + _LONGEST_SECONDS
    for replicate in replicates:
        if job.time_limit is None:
            fit = job.fit(replicate)
        else:
            fit, stuck = _fit_in_time(job, replicate, job.time_limit)
        fits.append(fit._replace(origin=made_by))
        if stuck or working_seconds() > deadline:
            break
    return Answer(fits, stuck)


def run_batch(
    definition: Definition, dataset: Any, file: ModelFile | None, replicates: range
) -> Iterator[Compiling | Answer]:
    """The answer comes last. A stuck worker then waits to be killed, and takes no other task."""
    said = is_compiling()
    running = _fitter.submit(_answer, definition, dataset, file, replicates)
    while not wait([running], _NOTICE_SECONDS).done:
        if is_compiling() != said:
            yield Compiling(said := not said)
    yield running.result()
    if running.result().stuck:
        threading.Event().wait()
