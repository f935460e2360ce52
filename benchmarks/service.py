"""What the service adds to the `local-level` study: to its fits, and to its logging in MLflow."""

import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.timing import machine, print_table, seconds
from experiments.fitting.job import Job
from experiments.planning.local import plan_file
from service import stack
from service.config import Config
from service.tracking import content, environment
from smclab.client import Client
from smclab.files.studies import open_study
from workers.startup import ONE_THREAD

STUDY = "local-level"
ROUNDS, PLAIN_RUNS = 2, 72
LOGGERS = ("publisher", "mlflow")


@cache
def jobs() -> list[Job]:
    plan, datasets = plan_file(STUDY)
    return [Job(cell.definition, datasets) for cell in plan.cells]


def fit_every_cell(replicate: int) -> None:
    for job in jobs():
        job.fit(replicate)


def cpu_seconds(*roles: str) -> float:
    """Of the child processes whose command has one of these words; with none, of all."""
    total = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if not roles or set(roles) & set(child.cmdline()):
                total += sum(child.cpu_times()[:2])
    return total


class Spent(NamedTuple):
    wall: float
    cpu: float


def spent(work: Callable[[], Any]) -> Spent:
    before = cpu_seconds()
    return Spent(seconds(work), cpu_seconds() - before)


def one_round(client: Client, pool: Pool) -> tuple[Spent, Spent, float]:
    """The bare fits, the served ones, and the CPU seconds of logging them, for each run."""
    replicates = range(1, open_study(STUDY)[0]["replicates"] + 1)
    bare = spent(lambda: pool.map(fit_every_cell, replicates, 1))
    before = cpu_seconds(*LOGGERS)
    served = spent(lambda: client.wait(client.submit(STUDY)["id"]))
    status = client.wait(client.studies(limit=1)[0]["id"], tracking=True)
    return bare, served, (cpu_seconds(*LOGGERS) - before) / status["tracking"]["total"]


def fitting_rows(bare: Sequence[Spent], served: Sequence[Spent]) -> list[list[Any]]:
    def each(values: Iterable[float]) -> str:
        return ", ".join(f"{value:.3g}" for value in values)

    pairs = list(zip(served, bare, strict=True))
    return [
        ["Bare processes, one for each core, seconds", each(taken.wall for taken in bare)],
        ["From POST to the last fit, seconds", each(taken.wall for taken in served)],
        ["Their ratio", each(ours.wall / theirs.wall for ours, theirs in pairs)],
        ["That of their CPU seconds", each(ours.cpu / theirs.cpu for ours, theirs in pairs)],
    ]


def plain_calls(uri: str, made: list[content.Run]) -> float:
    """CPU seconds for one fit's run, here and in the server."""
    from mlflow import MlflowClient
    from mlflow.entities import Metric, Param

    mlflow = MlflowClient(uri)
    experiment = mlflow.create_experiment(f"plain calls to {uri}")
    started = time.process_time() + cpu_seconds("mlflow")
    for run in made:
        key = mlflow.create_run(experiment, tags=run.tags, run_name=run.name).info.run_id
        metrics = [Metric(name, value, 0, step) for name, value, step in run.points]
        mlflow.log_batch(key, metrics, [Param(*pair) for pair in run.parameters.items()])
        mlflow.set_terminated(key)
    return (time.process_time() + cpu_seconds("mlflow") - started) / len(made)


def logging_rows(ours: float, config: Config) -> list[list[Any]]:
    """Ours is all that the publisher and the server spend, with the cells' files and figures."""
    cells = plan_file(STUDY)[0].cells
    made = [
        content.fit_run(content.cell_run(cell, [cell.method]), "parent", job.fit(replicate + 1))
        for cell, job in zip(cells, jobs(), strict=True)
        for replicate in range(PLAIN_RUNS // len(cells))
    ]
    rows: list[list[Any]] = [["Logging, CPU ms a run", 1000 * ours]]
    for way, uri in (("server", config.mlflow_server), ("database", config.own_mlflow_store)):
        plain = plain_calls(uri, made)
        rows.append([f"Three plain calls to MLflow's {way}, CPU ms", 1000 * plain])
        rows.append(["Ours over that", ours / plain])
    return rows


def main() -> None:
    os.environ.update(ONE_THREAD)
    environment.prepare()
    cores = len(os.sched_getaffinity(0))
    with (
        tempfile.TemporaryDirectory() as home,
        stack.running(Config(Path(home), port=0, mlflow_port=0)) as service,
        Client(service.url) as client,
        multiprocessing.get_context("spawn").Pool(cores, fit_every_cell, [1]) as pool,
    ):
        warm = open_study(STUDY)[0] | {"replicates": 2 * cores}
        client.wait(client.submit(warm)["id"], tracking=True)
        pool.map(fit_every_cell, range(1, cores + 1), 1)
        rounds = [one_round(client, pool) for _ in range(ROUNDS)]
        bare, served, logged = zip(*rounds, strict=True)
        print_table([f"`{STUDY}` on {machine()}", "In each round"], fitting_rows(bare, served))
        print_table(["MLflow", ""], logging_rows(statistics.mean(logged), service.config))


if __name__ == "__main__":
    main()
