"""A million cheap fits through the whole service: time, memory, and the API's latency meanwhile."""

import re
import statistics
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from benchmarks.timing import machine, print_table, seconds
from service import stack
from service.config import Config
from smclab.client import Client


def study(fits: int) -> dict[str, Any]:
    return {
        "model": {"name": "local_level"},
        "methods": [{"name": "kalman"}],
        "grid": {"T": list(range(10, 20))},
        "replicates": fits // 10,
        # The default 10,000 runs would cost the same at both sizes, and take longer than the fits.
        "tracking": {"fit_runs": 100},
    }


def latencies(client: Client, key: str, while_running: bool) -> list[float]:
    found: list[float] = []
    while client.status(key)["state"] != "finished" if while_running else len(found) < 100:
        time.sleep(0.1)
        found.append(seconds(partial(client.status, key)))
    return found


def peak_megabytes() -> dict[str, int]:
    peaks: dict[str, int] = {}
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error, OSError):
            role = re.search(r"component (\w+)", " ".join(child.cmdline()))
            peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{child.pid}/status").read_text())
            name = role[1] if role else "largest of Ray's"
            peaks[name] = max(peaks.get(name, 0), int(peak[1]) // 1000 if peak else 0)
    return peaks


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as home,
        stack.running(Config(Path(home), port=0, mlflow_port=0)) as service,
        Client(service.url) as client,
    ):
        warm = client.wait(client.submit(study(100))["id"], tracking=True)["id"]
        idle, taken = latencies(client, warm, while_running=False), {}
        for fits in (100_000, 1_000_000):
            started, key = time.perf_counter(), client.submit(study(fits))["id"]
            busy = latencies(client, key, while_running=True)
            taken[fits] = time.perf_counter() - started
            for table in ("summary", "estimates"):
                client.download(key, table, Path(home) / f"{table}.csv")
            client.wait(key, tracking=True)
        peaks = peak_megabytes()

    def tail(times: list[float]) -> float:
        return statistics.quantiles(times, n=20)[-1]

    rows: list[list[Any]] = [[f"{fits:,} fits, seconds", time] for fits, time in taken.items()]
    rows.append(["Their ratio", taken[1_000_000] / taken[100_000]])
    rows.append(
        ["Status latency over idle, median", statistics.median(busy) / statistics.median(idle)]
    )
    rows.append(["Status latency over idle, 95th percentile", tail(busy) / tail(idle)])
    rows += [[f"Peak memory, MB: {name}", peak] for name, peak in peaks.items()]
    print_table([f"The service on {machine()}", ""], rows)


if __name__ == "__main__":
    main()
