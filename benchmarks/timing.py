"""Timing on a noisy machine: one core, contestants in turn, and the best of several rounds."""

import os
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def pin_to_one_core() -> None:
    """Child processes inherit it."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def machine() -> str:
    from llvmlite import binding

    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.partition(": ")[2] for line in lines if "model name" in line), "")
    cpu = f"{name} ({binding.get_host_cpu_name()}), {os.cpu_count()} cores"
    return f"{cpu}, Python {platform.python_version()}"


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_of(contestants: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    times = [{name: run() for name, run in contestants.items()} for _ in range(rounds)]
    return {name: min(found[name] for found in times) for name in contestants}


def _shown(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def print_table(header: list[str], rows: list[list[Any]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(_shown, row)) + " |")
    print(flush=True)


def print_columns(corner: str, columns: Mapping[str, Mapping[str, float]]) -> None:
    names = next(iter(columns.values()))
    print_table([corner, *columns], [[k, *(c[k] for c in columns.values())] for k in names])
