"""A fit's cost counts its data, whatever the method."""

import tracemalloc

import pytest

from experiments.catalogue import load
from experiments.fitting.job import Job
from smclab.errors import InputError
from tests.support import planned, small_study

SLAM = {"name": "slam", "landmarks": 100_000}
SURVIVAL = {"name": "dynamic_survival"}
RARE = SURVIVAL | {"a_0": -8, "Q": 1e-4, "Q_0": 1e-4}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (file := tmp_path_factory.mktemp("costs") / "own.py").write_text(
        "import smclab\n@smclab.method\ndef mine(): return {'a': 1}\n"
        "@smclab.generator\ndef flat(T): return [0.0] * T\n"
    )
    return file


def job(file, **changes):
    study = small_study(**{"methods": [{"name": "mine"}], "grid": {}, "estimate": {}} | changes)
    return planned(study, load=[file])[1][0]


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"data": {"T": 10**9}}, "data.T"),
        ({"grid": {"T": [10, 10**9]}}, "grid.T"),
        ({"data": {"T": 10**9}, "methods": [{"name": "kalman"}]}, "data.T"),
        ({"data": {"T": 10**9, "source": "flat"}}, "data.T"),
        ({"data": {"T": 10**9, "source": "ar1"}}, "data.T"),
        ({"data": {"T": 10**7, "source": {"name": "structural", "seasonal": 52}}}, "data.T"),
        ({"model": SLAM, "data": {"T": 5000}}, "model.landmarks"),
        ({"model": SLAM | {"landmarks": 100}, "data": {"T": 10**7}, "forecast": 1}, "data.T"),
        ({"model": SLAM | {"landmarks": 1000}, "forecast": 10_000}, "forecast"),
        ({"model": {"name": "ricker"}, "data": {"T": 10**7}, "forecast": 1}, "forecast"),
        ({"model": SURVIVAL, "data": {"subjects": 10**9}}, "data.subjects"),
        ({"model": RARE, "data": {"subjects": 10**6, "periods": 5000}}, "data.subjects"),
    ],
)
def test_data_that_cannot_fit_are_refused(file, changes, field):
    with pytest.raises(InputError, match="GB of memory") as caught:
        job(file, **changes)
    assert caught.value.faults[0].field == field


@pytest.mark.parametrize(
    "changes",
    [
        {"data": {"T": 10**8}},
        {"data": {"T": 42_000_000}, "methods": [{"name": "kalman"}]},
        {"model": SURVIVAL, "data": {"subjects": 10**6, "periods": 5000}},  # few last long
    ],
)
def test_large_data_are_accepted_and_counted(file, changes):
    cost = job(file, **changes).cost
    assert cost.seconds > 2
    assert cost.memory > 10**8


def test_a_stored_study_is_not_held_to_the_limit(file):
    definition = job(file).resolved()
    definition["data"]["T"] = 10**9
    assert Job(definition, None, None, load(str(file))).cost.memory > 10**10


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ({"name": "local_level"}, {"T": 50_000}),
        ({"name": "structural", "seasonal": 12}, {"T": 10_000}),
        (RARE, {"subjects": 5000}),
        (RARE | {"fixed": ["a", "b"]}, {"subjects": 1000, "time_varying": True}),
    ],
)
def test_the_memory_is_near_what_a_simulation_takes(file, model, data):
    free = {"Q": {}} if "subjects" in data else {}
    (made := job(file, model=model, data=data, estimate=free)).sample(1)
    tracemalloc.start()
    made.sample(2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < made.cost.memory / peak < 1.2
