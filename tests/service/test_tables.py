"""Tables and reports over REST, from a ledger of made-up fits."""

import io
import json
import os
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from experiments.fitting.outcome import Curve, Fit, Outcome, Quantity
from service import results
from service.api.app import create_app
from service.api.queries import IGNORED_HEADER
from service.ledger import fits, studies
from service.ledger.cells import read_cells
from tests.service.hosts import Ledger
from tests.support import small_study, until

pytestmark = pytest.mark.xdist_group("test_api")

SEED = 2**63 - 25


def filled(ledger, study, points=2, origin=lambda number: {}):
    key = studies.submit(ledger.database, study)
    quantities = {"state_variance": Quantity(1.0), "log_likelihood": Quantity(-1.0)}
    x = [k / 7 for k in range(points)]
    outcome = Outcome(quantities, [Curve("a", "x", x, x), Curve("b", "x", x[:2], x[:2])])
    for cell in read_cells(ledger.database, key):
        for number in range(1, cell.replicates + 1):
            made = Fit(number, SEED + number, 0.1, outcome, origin(number))
            fits.record(ledger.database, key, {cell.id: [made]})
    return key


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return Ledger(tmp_path_factory.mktemp("tables"))


@pytest.fixture(scope="module")
def api(ledger):
    with TestClient(create_app(ledger.config, ledger.database), "http://127.0.0.1") as client:
        yield client


@pytest.fixture(scope="module")
def table(ledger, api):
    grid = {"T": [10, 20], "particles": [20], "noise_variance": [1, 2.5]}
    study = filled(ledger, small_study(grid=grid))
    return lambda query: api.get(f"/studies/{study}/{query}")


@pytest.mark.parametrize(
    ("query", "meaning"),
    [
        ("estimates?replicate=3&method=csir", "replicate == 3 and method == 'csir'"),
        ("estimates?replicate=1&replicate=4&T=2e1", "replicate in (1, 4) and T == 20"),
        (
            "summary?quantity=log_likelihood&noise_variance=1.0",
            "quantity > 'a' and quantity < 'm' and noise_variance == 1",
        ),
        ("summary?particles=", "method == 'kalman'"),
        ("curves?curve=b&particles=20", "curve == 'b' and method == 'csir'"),
        ("fits?T=10&T=20&noise_variance=2.5", "noise_variance == 2.5"),
        ("comparisons?T=20&quantity=state_variance", "T == 20 and quantity == 'state_variance'"),
    ],
)
def test_a_filtered_table_has_those_rows_of_the_whole(table, query, meaning):
    whole, answer = table(query.partition("?")[0]).json(), table(query)
    expected = [whole[row] for row in pd.DataFrame(whole).query(meaning).index]
    assert 0 < len(expected) < len(whole)
    assert (answer.json(), answer.headers.get(IGNORED_HEADER)) == (expected, None)


def test_a_filter_that_leaves_nothing_gives_an_empty_table(table):
    assert table("estimates?replicate=99").json() == []
    assert pd.read_csv(io.BytesIO(table("summary?quantity=none&format=csv").content)).empty


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("estimates?method=csri", "method: unknown value 'csri'; did you mean 'csir'?"),
        ("summary?T=[7", "T: unknown value '[7'; choose from 10, 20"),
        ("fits?replicate=1.5", "replicate: must be a whole number from 1, not '1.5'"),
    ],
)
def test_a_value_that_the_study_lacks_is_refused(table, query, cause):
    assert (table(query).status_code, table(query).json()["detail"]) == (422, cause)


def test_every_route_names_the_parameters_that_it_ignores(api, table):
    answer = table("summary?replicate=1&format=csv&m%C3%A9thode%0A=1&T=10")
    assert answer.headers[IGNORED_HEADER] == "replicate, m%C3%A9thode%0A"
    assert api.get("/studies?limit=1&state=running").headers[IGNORED_HEADER] == "state"
    assert IGNORED_HEADER not in api.post("/datasets?decimal=.", content=b"y\n1\n").headers


def test_a_seed_survives_a_reader_that_has_only_doubles(table):
    (row,) = json.loads(
        table("fits?replicate=1&T=10&noise_variance=1&method=csir").text, parse_int=float
    )
    assert int(row["seed"]) != SEED + 1 == int(row["seed_high"]) * 2**32 + int(row["seed_low"])


def test_bare_names_are_the_same_study(api):
    full = small_study(model={"name": "local_level"})
    bare = full | {"model": "local_level", "methods": ["kalman", "csir"]}
    first, again = (api.post("/studies?go_on=true", json=study).json() for study in (full, bare))
    assert (again["id"], again["continued"]) == (first["id"], True)
    refusal = api.post("/studies/preview", json=bare | {"methods": [3]}).json()
    assert refusal["errors"][0]["field"] == "methods[0]"


def test_a_study_that_mixes_blas_kernels_says_so(ledger):
    one_cell = small_study(methods=["kalman"], grid={})
    mixed = filled(ledger, one_cell, origin=lambda number: {"blas": "AB"[number % 2]})
    pure = filled(ledger, one_cell, origin=lambda number: {"blas": "A"})
    (note,) = ledger.status(mixed).notes
    assert ("several BLAS kernels (A, B)" in note, ledger.status(pure).notes) == (True, [])


def test_long_curves_are_read_a_few_at_a_time(ledger, monkeypatch):
    monkeypatch.setattr(fits, "_PAGE_BYTES", 100_000)

    def peak(replicates):
        study = filled(
            ledger, small_study(methods=["kalman"], grid={}, replicates=replicates), 5_000
        )
        (cell,) = read_cells(ledger.database, study)
        tracemalloc.start()
        made = results.of_cell(ledger.database, cell).fits(None, curves=True)
        count = sum(fit.outcome.curves[0].values[-1] == 4_999 / 7 for fit in made)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert count == replicates
        return most

    assert peak(20) < 1.5 * peak(3)


def test_a_report_that_takes_for_ever_holds_up_nothing_else(ledger, api):
    cached, heavy = (filled(ledger, small_study(methods=["kalman"], grid={})) for _ in "ab")
    assert api.get(f"/studies/{cached}/report").status_code == 200
    reports = api.app.state.reports
    (drawer,) = reports._idle
    os.kill(drawer.process.pid, signal.SIGSTOP)
    arrived, stage = threading.Semaphore(0), reports._stage
    reports._stage = lambda study: (arrived.release(), stage(study))[1]
    with ThreadPoolExecutor(45) as pool:
        try:
            waiting = [pool.submit(partial(api.get, f"/studies/{heavy}/report")) for _ in range(45)]
            assert all(arrived.acquire(timeout=200) for _ in waiting)
            until(lambda: not reports._idle)
            for route in ("/health", f"/studies/{heavy}", f"/studies/{cached}/report"):
                assert api.get(route).status_code == 200
            assert not any(request.done() for request in waiting)
        finally:
            os.kill(drawer.process.pid, signal.SIGCONT)
        assert all(heavy in request.result().text for request in waiting)
    assert reports._idle == [drawer]
    refusal = api.get(f"/studies/{heavy}/report?reference=none")
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "reference")
