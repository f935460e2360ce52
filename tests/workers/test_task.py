"""What a batch hands back when the machine is at fault, and what it records of the machine."""

import pickle
import re
import resource
from contextlib import closing, contextmanager
from dataclasses import replace

import psutil
import pytest

from tests.support import planned, small_study
from workers import task
from workers.versions import differences, versions

FULL = "open('/dev/full', 'wb', 0).write(b'x')"
OWN = """
import os, numpy as np, smclab

def trouble(place):
    if place in os.environ.get("TROUBLE", ""):
        exec(os.environ["TROUBLE"].partition(":")[2])

trouble("loading")

@smclab.method
def mine():
    trouble("fitting")
    return {"state_variance": 1.0}

@smclab.quantity
def twice(state_variance):
    trouble("deriving")
    return 2 * state_variance
"""


@pytest.fixture
def run(tmp_path):
    """Gives the ending of a batch of three fits. A worker would load the code for itself."""
    (file := tmp_path / "own.py").write_text(OWN)
    study = small_study(methods=[{"name": "mine"}], grid={}, derive=["twice"])
    plan, _ = planned(study, load=[file])
    order = task.Order(plan.cells[0].definition, range(1, 4), 60.0, 0.0)
    used = [(replace(source, folder=f"{tmp_path}/node"), keys) for source, keys in plan.used]

    def ending():
        with closing(task.run_batch(order, None, pickle.dumps(used))) as words:
            return next(word for word in words if isinstance(word, task.Ending))

    return ending


def statuses(answer):
    return [(row.status, row.message) for row in answer.fits.rows]


@pytest.mark.parametrize("place", ["loading", "fitting", "deriving"])
@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        (FULL, "No space left"),
        ("raise OSError(24, os.strerror(24))", "Too many open files"),
        ("raise ImportError('x.so: failed to map segment from shared object')", "failed to map"),
        (f"try: {FULL}\nexcept OSError: raise ValueError('no table') from None", "No space left"),
    ],
)
def test_a_shortage_is_no_result_and_is_not_remembered(run, monkeypatch, place, trouble, cause):
    monkeypatch.setenv("TROUBLE", f"{place}:{trouble}")
    assert cause in (ending := run()).reason
    assert not isinstance(ending, task.Refusal)
    monkeypatch.delenv("TROUBLE")
    assert statuses(run()) == [("ok", "")] * 3


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("open('/absent')", "FileNotFoundError"),
        ("np.empty(10**17)", "Unable to allocate"),
        ("[0] * 10**17", "MemoryError"),
    ],
)
def test_a_fault_of_the_code_still_fails_its_fit(run, monkeypatch, trouble, cause):
    monkeypatch.setenv("TROUBLE", f"fitting:{trouble}")
    status, message = statuses(run())[0]
    assert status == "failed"
    assert re.match(rf"own.py, line \d+: .*{cause}", message)


def test_memory_that_was_short_for_a_moment_costs_no_fit(run, monkeypatch):
    monkeypatch.setenv("TROUBLE", "fitting:os.environ['TROUBLE'] = ''; raise MemoryError")
    assert statuses(run()) == [("ok", "")] * 3


@contextmanager
def spare_memory(size):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_a_fit_within_the_limit_waits_for_its_memory(run, monkeypatch):
    monkeypatch.setenv("TROUBLE", "fitting:np.empty(2 * 10**8)")
    with spare_memory(10**9):
        assert "Unable to allocate 1.49 GiB" in run().reason
    assert statuses(run()) == [("ok", "")] * 3


def test_only_fits_of_own_code_record_their_blas(run):
    assert re.fullmatch(r"\w+ \w+( and \w+ \w+)*", run().fits.origin["blas"])
    cell = planned(small_study(estimate={}))[0].cells[0]
    *_, built_in = task.run_batch(task.Order(cell.definition, range(1, 2), 1.0, 0.0), None, b"")
    assert "blas" not in built_in.fits.origin | versions()
    assert not differences(versions() | {"blas": "another"})
