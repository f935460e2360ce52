"""How busy one runner keeps a thousand workers.

The runner, its schedule, its dispatcher and the ledger are the real ones. Ray and its workers are
simulated: a batch takes 20 ms a fit by the clock, and its answer is a real fit's, unpickled as Ray
would. The runner also burns the CPU time that a task, and waiting for many, cost it on a real Ray
earlier in the same run. The ledger is SQLite, or SMCLAB_DATABASE_URL. A fit's likelihood curve is
most of what the ledger stores, so the study runs once without it and once with it.
"""

import heapq
import itertools
import multiprocessing
import os
import pickle
import tempfile
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from benchmarks.timing import machine, print_table
from experiments.fitting.job import Job
from experiments.planning.plan import plan_study
from service.ledger import progress, states, studies
from service.ledger.database import Database
from service.ledger.roles import Role
from workers.packing import FitRow, Packed
from workers.schedule import Backlog, Batch
from workers.startup import start_embedded
from workers.task import Answer

NODES, NODE_CPUS, FIT_SECONDS, SECONDS = 25, 40, 0.02, 60
CPUS = NODES * NODE_CPUS
STUDY = {
    "model": {"name": "local_level"},
    "estimate": {"state_variance": {}},
    "methods": [{"name": "kalman"}],
    "grid": {"T": list(range(10, 20))},
    "replicates": round(CPUS * SECONDS / FIT_SECONDS / 10),
}


def ray_costs(scratch: Path) -> tuple[float, float]:
    """The driver's CPU seconds for a task of one fit, and for each task in a call of `ray.wait`."""
    start_embedded(scratch, None)
    import ray

    from workers.dispatch import Cluster

    cluster = Cluster({}.__getitem__)
    backlog = Backlog(0, plan_study(STUDY, {}.__getitem__).cells[0], deque())

    def run(tasks: int) -> float:
        started, left = time.process_time(), tasks
        for _ in range(tasks):
            cluster.submit(Batch("", backlog, range(1, 2), 0.0))
        while left:
            time.sleep(0.25)
            left -= len(cluster.collect(0))
        return (time.process_time() - started) / tasks

    cluster.refresh()
    run(100)
    task = run(1000)
    never: Any = ray.remote(resources={"absent": 1})(lambda: (yield))
    waiting = [never.remote() for _ in range(2 * CPUS)]
    started = time.process_time()
    for _ in range(20):
        ray.wait(waiting, num_returns=len(waiting), timeout=0)
    return task, (time.process_time() - started) / 20 / len(waiting)


def burn(seconds: float) -> None:
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        pass


@dataclass(eq=False)
class Task:
    replicates: range
    node: str
    times: list[float]  # of the words that it has yet to say: that it has begun, and its answer

    def __next__(self) -> "Task":
        self.times.pop(0)
        return self


class SimulatedRay:
    """The part of Ray that the dispatcher calls. Each task takes the CPU that is free first."""

    def __init__(self, study: dict[str, Any], task_seconds: float, wait_seconds: float) -> None:
        self._task_seconds, self._wait_seconds = task_seconds, wait_seconds
        self._free = [(0.0, str(cpu % NODES)) for cpu in range(CPUS)]
        fit = Job(plan_study(study, {}.__getitem__).cells[0].definition, {}.__getitem__).fit(1)
        self._row = FitRow.of(fit._replace(seconds=FIT_SECONDS))
        self._answers: dict[int, bytes] = {}
        self.spells: list[tuple[float, float]] = []

    def nodes(self) -> list[dict[str, Any]]:
        about = {"Alive": True, "Resources": {"CPU": NODE_CPUS, "memory": 1e11}}
        return [about | {"NodeID": str(n), "NodeManagerHostname": str(n)} for n in range(NODES)]

    def get_runtime_context(self) -> Any:
        return SimpleNamespace(get_node_id=lambda: "0")

    def available_resources(self) -> dict[str, int]:
        now = time.monotonic()
        return {"CPU": sum(free_at < now for free_at, _ in self._free)}

    def remote(self, versions: Any, order: bytes, *shared: Any) -> Task:
        burn(self._task_seconds)
        replicates, (free_at, node) = pickle.loads(order).replicates, heapq.heappop(self._free)
        begin = max(free_at, time.monotonic())
        end = begin + FIT_SECONDS * len(replicates)
        heapq.heappush(self._free, (end, node))
        self.spells.append((begin, end))
        return Task(replicates, node, [begin, end])

    def cancel(self, task: Task, force: bool) -> None:
        raise RuntimeError("the simulation takes no task back")

    def wait(self, tasks: list[Task], timeout: float, num_returns: int = 1) -> Any:
        burn(self._wait_seconds * len(tasks))
        first = min(task.times[0] for task in tasks)
        time.sleep(max(0, min(first - time.monotonic(), timeout)))
        now = time.monotonic()
        return list(itertools.islice((t for t in tasks if t.times[0] <= now), num_returns)), None

    def get(self, task: Task, timeout: float) -> Any:
        if task.times:
            return task.node, 1
        if (size := len(task.replicates)) not in self._answers:
            # Each has texts of its own, as real fits do.
            rows = [pickle.loads(pickle.dumps(self._row)) for _ in range(size)]
            self._answers[size] = pickle.dumps(Packed({}, rows))
        rows = pickle.loads(self._answers[size]).rows
        numbered = [FitRow(n, *row[1:]) for n, row in zip(task.replicates, rows, strict=True)]
        return Answer(Packed({"node": task.node}, numbered), False)


class UntilFinished(Role):
    def tell(self, **report: Any) -> None:
        if report and not states.active(self._database):
            raise StopIteration


def measure(document: dict[str, Any], task: float, wait: float) -> list[Any]:
    from service.runner import Runner
    from workers import dispatch, nodes

    simulated = SimulatedRay(document, task, wait)
    dispatch.ray = nodes.ray = simulated
    dispatch._placed = lambda *_: simulated
    with tempfile.TemporaryDirectory() as home:
        database = Database(os.environ.get("SMCLAB_DATABASE_URL") or f"sqlite:///{home}/ledger.db")
        database.migrate()
        study = studies.submit(database, document)
        started, used = time.monotonic(), time.process_time()
        with suppress(StopIteration):
            Runner(database, UntilFinished(database, "runner")).run()
        used, whole = time.process_time() - used, time.monotonic() - started
        done = progress.of_study(database, study).fits_done
    busy = sum(end - begin for begin, end in simulated.spells)
    return [1000 * task, done, len(simulated.spells), whole, busy / CPUS / whole, used / whole]


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as home,
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):
        costs = pool.apply(ray_costs, [Path(home) / "ray"])
        pool.close()
        pool.join()
    names = [
        "A real Ray task, the runner's CPU ms",
        "Fits in the ledger",
        "Tasks",
        "Seconds from the start to the last fit's record",
        "The workers' share of that time at work",
        "The runner's share of one core",
    ]
    columns = [measure(document, *costs) for document in (STUDY | {"curve": []}, STUDY)]
    print_table(
        [f"{CPUS:,} simulated workers, and a runner on {machine()}", "No curves", "With curves"],
        [list(row) for row in zip(names, *columns, strict=True)],
    )


if __name__ == "__main__":
    main()
