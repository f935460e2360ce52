"""Memory with curves at their limit, and the time of /health while their reports are drawn."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from benchmarks.timing import machine, print_table, seconds
from service import stack
from service.config import Config
from smclab import limits
from smclab.client import Client

METHOD = """
import numpy as np
import smclab

@smclab.method
def long(rng, *, curves: int = 1):
    points = %d // curves
    made = {f"c{k}": (rng.random(points).cumsum(), rng.normal(size=points)) for k in range(curves)}
    return smclab.Result({"mean": 0.0}, curves=made)
"""
ROLES = ("component api", "component runner", "component publisher", "ray::")
REQUESTS = 45


class Watch:
    def __init__(self, client: Client) -> None:
        self.client, self.slowest = client, 0.0
        self.peaks: dict[str, float] = defaultdict(float)

    def during(self, *jobs: Callable[[], Any]) -> None:
        with ThreadPoolExecutor(len(jobs)) as pool:
            running = [pool.submit(job) for job in jobs]
            while wait(running, 0.1).not_done:
                self.slowest = max(self.slowest, seconds(self.client.health))
                for process in psutil.Process().children(recursive=True):
                    with suppress(psutil.Error):
                        for role in filter(" ".join(process.cmdline()).__contains__, ROLES):
                            megabytes = process.memory_info().rss / 1e6
                            self.peaks[role] = max(self.peaks[role], megabytes)
            for job in running:
                job.result()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "long.py")).write_text(METHOD % limits.FIT_POINTS)
        config = Config(Path(folder, "home"), port=0, mlflow_port=0, load=str(file))
        with stack.running(config) as service, Client(service.url) as client:
            study = {
                "model": "local_level",
                "methods": ["long"],
                "replicates": 8,
                "tracking": {"fit_runs": 1},
            }
            keys = [client.submit(study | {"grid": {"curves": [n]}})["id"] for n in (1, 100, 2000)]

            def download(key: str, table: str, name: str) -> None:
                with Client(service.url) as own:
                    own.download(key, table, Path(folder, f"{time.monotonic_ns()}{name}"))

            rows = []
            for title, jobs in {
                "Fitting and logging": [partial(client.wait, key, tracking=True) for key in keys],
                "Three downloads": [partial(download, key, "curves", ".parquet") for key in keys],
                f"{REQUESTS} requests for three reports": [
                    partial(download, key, "report", ".html") for key in keys * (REQUESTS // 3)
                ],
            }.items():
                (watch := Watch(client)).during(*jobs)
                rows.append([title, *(watch.peaks[role] for role in ROLES), watch.slowest])
    largest = ["API or drawer, MB", "Runner", "Publisher", "Worker"]
    print_table([f"24 fits at the limit, on {machine()}", *largest, "Slowest /health, s"], rows)


if __name__ == "__main__":
    main()
