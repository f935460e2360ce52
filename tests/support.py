"""Helpers that several test modules share."""

import math
import platform
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from experiments.catalogue import BUILT_IN
from experiments.fitting.job import Job
from experiments.loading.sources import read_sources
from experiments.planning.local import plan_file
from experiments.planning.plan import plan_study
from experiments.reading.datasets import read_csv

ROOT = Path(__file__).parents[1]
STUDIES = ROOT / "experiments" / "studies"

# Two lanes and no FMA instruction. numpy is held back likewise.
OLDEST_CPU = {
    "NUMBA_CPU_NAME": "x86-64",
    "NUMBA_CPU_FEATURES": "",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
}
x86_only = pytest.mark.skipif(platform.machine() != "x86_64", reason="the other CPU is an x86 one")


def shared_table(name):
    """A table that may not be copied into the project."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return pd.read_csv(path)


def assert_mean_is(values, expected, sigmas=4.5, slack=0.0):
    """Along the first axis, within the values' own Monte Carlo error."""
    values = np.asarray(values)
    error = values.std(axis=0, ddof=1) / math.sqrt(len(values))
    gap = np.abs(values.mean(axis=0) - expected)
    assert (gap <= sigmas * error + slack + 1e-9).all(), f"off by {gap}, with errors of {error}"


def small_study(**changes):
    return {
        "name": "small",
        "seed": 3,
        "replicates": 4,
        "model": {"name": "local_level", "state_variance": 1.4},
        "estimate": {"state_variance": {"bounds": [0.1, 5]}},
        "methods": [{"name": "kalman"}, {"name": "csir"}],
        "grid": {"T": [10, 20], "particles": [20]},
    } | changes


def planned(study, files=None, load=()):
    """The plan and a job for each cell, of a document or of a ready study's name."""
    catalogue = BUILT_IN.with_sources(read_sources(map(str, load)))
    if isinstance(study, str):
        plan, datasets = plan_file(study, catalogue)
    else:
        datasets = {name: read_csv(content)[0] for name, content in (files or {}).items()}.get
        plan = plan_study(study, datasets, catalogue)
    return plan, [Job(cell.definition, datasets, None, catalogue) for cell in plan.cells]


def until(condition, seconds=240):
    """The first true value of the condition. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value
