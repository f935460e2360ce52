"""What a Ray worker runs: a batch of replicates of one cell. It writes nowhere."""

import faulthandler
import logging
import os
import pickle
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import Any, NamedTuple

from experiments.catalogue import BUILT_IN, Used
from experiments.fitting.compilation import is_compiling, working_seconds
from experiments.fitting.job import Definition, Job, failed_fit
from experiments.fitting.outcome import Fit
from experiments.fitting.own_code import in_words
from experiments.fitting.seeds import digest
from experiments.reading.datasets import Dataset
from smc_core.faults import machine_fault, raise_machine_fault
from smclab.errors import InputError
from workers.packing import Packed
from workers.versions import origin

COMPILING = "compiling kernels, once for each machine"

# A batch that was sized too large hands back what it has.
_LONGEST_SECONDS, _MOST_POINTS = 2.0, 500_000
_SLIGHT_BYTES = 100_000_000  # a fit that needs less reserves nothing
_JOBS_KEPT = 3
_NOTICE_SECONDS, _SLOW_SECONDS, _GRACE_SECONDS = 0.5, 30, 10.0

_jobs: dict[str, Job] = {}
# Fits run beside the task's own thread, which is then free to say what holds them up, and to leave
# behind one that cannot be interrupted.
_fitter = ThreadPoolExecutor(1)
_logged: SimpleQueue[logging.LogRecord] = SimpleQueue()


class Order(NamedTuple):
    definition: Definition
    replicates: range
    seconds: float  # expected
    memory: float  # the bytes that were asked for it


class Need(NamedTuple):
    memory: float  # the bytes to reserve before it may run


class Notice(NamedTuple):
    text: str  # what holds the batch up, or nothing once that is over


class Remark(NamedTuple):
    text: str  # for the runner's log


class Mishap(NamedTuple):
    reason: str  # the machine's fault, before any fit was done


class Refusal(NamedTuple):
    reason: str  # why this node cannot run the study


class Answer(NamedTuple):
    fits: Packed  # the first of those that were asked for
    spoilt: bool  # whether this worker met a machine's fault, or still runs a fit past its limit


Ending = Answer | Need | Refusal | Mishap


@cache
def silence() -> None:
    """Ray would keep all that a worker prints, in files without a bound.

    It lasts, since buffers and threads outlive a batch, and Ray lends no worker to another job.
    """
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        faulthandler.enable(os.dup(2))  # a crash still leaves its traceback in Ray's log
        for stream in (1, 2):
            os.dup2(nowhere.fileno(), stream)
    logging.getLogger("smc_core").addHandler(QueueHandler(_logged))


def _job(definition: Definition, dataset: Any, used: Sequence[Used]) -> Job:
    key = digest(definition, [(source.digest, source.folder) for source, _ in used])
    if key not in _jobs:
        catalogue = BUILT_IN.with_used(used)
        _jobs[key] = Job(definition, lambda _: Dataset.from_parquet(dataset), None, catalogue)
    if len(_jobs) > _JOBS_KEPT:
        del _jobs[next(iter(_jobs))]
    return _jobs[key]


class _Batch:
    def __init__(self, used: Sequence[Used]) -> None:
        self._used, self._origin = used, origin(used)
        self._job: Job | None = None
        self._fits: list[Fit] = []
        self._current = 0, working_seconds()  # the replicate, and when it began
        self._turn, self._abandoned = threading.Lock(), False

    @property
    def _limit(self) -> float:
        return (self._job and self._job.time_limit) or float("inf")

    def _late(self, replicate: int) -> Fit:
        assert self._job is not None
        reason = f"the fit passed its time limit of {self._limit:g} s"
        return failed_fit(self._job.stream, replicate, reason, self._limit)

    def wind_up(self) -> None:
        """A user's compiled code can hang with Python's lock held. This timer needs no lock."""
        if self._used and self._limit < 1e8:
            faulthandler.dump_traceback_later(self._limit + _GRACE_SECONDS, file=2, exit=True)

    def run(self, order: Order, dataset: Any) -> Ending:
        try:
            return self._run(order, dataset)
        except Exception as error:
            if (fault := machine_fault(error)) is None:
                raise
            with self._turn:
                self._job = None
            return Answer(Packed.of(self._fits), True) if self._fits else Mishap(in_words(fault))

    def _run(self, order: Order, dataset: Any) -> Ending:
        try:
            job, replicates = _job(order.definition, dataset, self._used), order.replicates
        except InputError as error:
            raise_machine_fault(error)
            return Refusal(error.faults[0].message)
        if job.cost.memory > max(order.memory, _SLIGHT_BYTES):
            return Need(job.cost.memory)
        self._current, self._job = (replicates[0], working_seconds()), job
        self.wind_up()
        deadline = working_seconds() + max(_LONGEST_SECONDS, 2 * order.seconds)
        room = _MOST_POINTS
        for replicate in replicates:
            fit = job.fit(replicate)
            room -= len(fit.outcome.quantities) + sum(len(c.x) for c in fit.outcome.curves)
            with self._turn:
                if self._abandoned:
                    break
                fit = fit if fit.seconds <= self._limit else self._late(replicate)
                self._fits.append(fit._replace(origin=self._origin))
                self._current = replicate + 1, working_seconds()
                if self._current[1] > deadline or room <= 0 or replicate == replicates[-1]:
                    self._job = None
                    break
        return Answer(Packed.of(self._fits), False)

    def give_up(self) -> Answer | None:
        """What there is, if the present fit has passed its time limit."""
        with self._turn:
            limit, (replicate, since) = self._limit, self._current
            if working_seconds() - since <= limit:
                return None
            self._abandoned = True
            late = self._late(replicate)._replace(origin=self._origin)
            return Answer(Packed.of([*self._fits, late]), True)

    def notice(self, method: str) -> str:
        if is_compiling():
            return COMPILING
        replicate, since = self._current
        waited = _SLOW_SECONDS * int((working_seconds() - since) / _SLOW_SECONDS)
        if not waited:
            return ""
        if not replicate:
            return f"loading its code and data has taken {waited} s"
        return f"replicate {replicate} of {method} has run for {waited} s: see `time_limit`"


def run_batch(order: Order, dataset: Any, code: bytes) -> Iterator[Notice | Remark | Ending]:
    """The ending comes last. A spoilt worker then waits to be killed, and takes no other task.

    A shortage may have struck in the middle of an import, or be the worker's own open files.
    """
    is_compiling()  # starts the watch
    batch, said, late = _Batch(pickle.loads(code) if code else ()), "", None
    running = _fitter.submit(batch.run, order, dataset)
    while not wait([running], _NOTICE_SECONDS).done and not (late := batch.give_up()):
        batch.wind_up()
        if (notice := batch.notice(order.definition["method"]["name"])) != said:
            yield Notice(said := notice)
    faulthandler.cancel_dump_traceback_later()
    while not _logged.empty():
        yield Remark(_logged.get().getMessage())
    yield (ending := late or running.result())
    if isinstance(ending, Mishap) or (isinstance(ending, Answer) and ending.spoilt):
        threading.Event().wait()
