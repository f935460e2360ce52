import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import func, select, text

from experiments.catalogue import load
from experiments.fitting.outcome import Curve, Fit, Outcome, Quantity
from experiments.loading.sources import read_sources
from experiments.reading.datasets import Dataset
from experiments.spec.study import Extension
from service.config import StartupError
from service.ledger import datasets, fits, outbox, progress, roles, schema, states, studies
from service.ledger.cells import read_cells
from service.ledger.errors import Busy, Conflict, NotFound
from service.ledger.states import State
from smclab import limits
from smclab.errors import InputError
from smclab.files.studies import open_study
from tests.support import ROOT, small_study, until


def fit(replicate, estimate=0.1 + 0.2):
    curves = [Curve("c", "time", [1, 2], [-math.inf, 5e-324])]
    outcome = Outcome({"ü'": Quantity(estimate, None, 1.4)}, curves, "on_bound", "'; --")
    return Fit(replicate, 2**63 - 1, 0.5, outcome, {"node": "n"})


def record(database, study, replicates, cells=slice(None)):
    chosen = read_cells(database, study)[cells]
    return fits.record(database, study, {cell.id: list(map(fit, replicates)) for cell in chosen})


def state(database, study):
    return progress.of_study(database, study).study.state


def row_counts(database):
    with database.read() as connection:
        tables = (schema.studies, schema.cells, schema.fits, schema.outbox)
        return [connection.scalar(select(func.count()).select_from(table)) for table in tables]


@pytest.fixture
def study(database):
    return studies.submit(database, small_study())


def test_the_migrations_build_the_schema(database):
    database.migrate()
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "smclab_version"})
        assert compare_metadata(context, schema.metadata) == []


def test_a_newer_ledger_is_refused(database):
    with database.write() as connection:
        connection.execute(text("UPDATE smclab_version SET version_num = '9999'"))
    with pytest.raises(StartupError, match="newer smclab"):
        database.migrate()


def test_a_fit_comes_back_whole_and_is_never_changed(database, study):
    cell = read_cells(database, study)[0].id
    fits.record(database, study, {cell: [fit(2)]})
    fits.record(database, study, {cell: [fit(2, estimate=9.0), fit(4)]})
    assert list(fits.read_fits(database, cell, curves=True)) == [fit(2), fit(4)]
    assert list(fits.missing(database, read_cells(database, study)[0])) == [
        range(1, 2),
        range(3, 4),
    ]
    assert progress.of_study(database, study).fits_done == 2


def test_writers_that_overlap_count_each_fit_once(database, study):
    with ThreadPoolExecutor(8) as pool:
        finished = list(pool.map(lambda n: record(database, study, [n % 4 + 1]), range(16)))
    assert (sum(finished), state(database, study)) == (1, State.FINISHED)
    assert (progress.of_study(database, study).fits_done, row_counts(database)) == (
        16,
        [1, 4, 16, 16],
    )


def test_a_bad_study_leaves_nothing(database):
    with pytest.raises(InputError, match="POST /datasets"):
        studies.submit(database, small_study(data={"dataset": "none"}, grid={}))
    assert row_counts(database) == [0, 0, 0, 0]


def test_an_idempotency_key_gives_one_study(database):
    with ThreadPoolExecutor(6) as pool:
        assert (
            len(set(pool.map(lambda _: studies.submit(database, small_study(), "k"), range(6))))
            == 1
        )
    with pytest.raises(Conflict, match="different study"):
        studies.submit(database, small_study(seed=9), "k")


def test_waiting_studies_are_limited(database, study, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_STUDIES", 1)
    with pytest.raises(Busy):
        studies.submit(database, small_study())
    states.cancel(database, study)
    assert state(database, studies.submit(database, small_study())) == State.QUEUED


def test_cancel_keeps_fits_and_resume_asks_for_the_rest(database, study):
    record(database, study, [1])
    states.cancel(database, study)
    record(database, study, [2])
    assert (states.active(database), progress.of_study(database, study).fits_done) == ({}, 4)
    studies.resume(database, study)
    assert states.active(database) == {study: 1}
    assert record(database, study, [2, 3, 4])
    states.cancel(database, study)
    studies.resume(database, study)
    assert state(database, study) == State.FINISHED


def test_extend_keeps_cells_and_their_fits(database, study):
    record(database, study, range(1, 5))
    studies.extend(database, study, Extension(replicates=6, grid={"T": [30]}))
    gaps = [(c.cell.columns["T"], *fits.missing(database, c)) for c in read_cells(database, study)]
    assert gaps == [(10, range(5, 7)), (20, range(5, 7)), (30, range(1, 7))] * 2
    assert state(database, study) == State.QUEUED


def test_another_numerics_version_needs_force(database, study):
    with database.write() as connection:
        states.change(connection, study, numerics_version=0)
    assert (studies.begin(database, study), state(database, study)) == (None, State.FAILED)
    with pytest.raises(Conflict, match="numerics version 0"):
        studies.extend(database, study, Extension(replicates=9))
    assert progress.of_study(database, study).fits == 16
    studies.resume(database, study, force=True)
    assert studies.begin(database, study) == []
    assert "Forced" in progress.of_study(database, study).study.notes[0]


def test_a_study_with_only_the_digest_of_its_model_needs_that_file(database, tmp_path):
    """As the ledger's first format has it."""
    same = load(str(file := ROOT / "examples" / "poisson_ar1.py"))
    study = studies.submit(database, open_study(file.with_suffix(".yaml"))[0], catalogue=same)
    with database.write() as connection:
        connection.execute(schema.sources.delete())
    (changed := tmp_path / file.name).write_text(f"{file.read_text()}# changed\n")
    refused = studies.begin(database, study, lambda: read_sources(str(changed)))
    assert (refused, state(database, study)) == (None, State.FAILED)
    for catalogue, fault in ((load(str(changed)), "has changed"), (load(""), "is not loaded")):
        with pytest.raises(Conflict, match=fault):
            studies.resume(database, study, catalogue=catalogue)
    studies.resume(database, study, catalogue=same)
    assert studies.begin(database, study)[0].source.files == {file.name: file.read_text()}


def test_fit_runs_are_spread_over_the_cells_and_claims_are_remembered(database):
    study = studies.submit(database, small_study(tracking={"fit_runs": 6}))
    record(database, study, range(1, 5))
    assert outbox.claim(database, study, 1)[1] == {1: False}
    claims = []
    while claimed := outbox.claim(database, study, 50):
        claims.append(claimed[1])
        outbox.settle(database, claimed[0].id, list(claimed[1]))
    assert claims == [{1: True, 2: False}, {1: False, 2: False}, {1: False}, {1: False}]
    assert progress.of_study(database, study)[-3:] == (6, 10, 6)


def test_delete_hides_at_once_and_purge_leaves_nothing(database, study):
    record(database, study, [1, 2])
    states.delete(database, study)
    with pytest.raises(NotFound):
        progress.of_study(database, study)
    outbox.purge(database, study)
    assert row_counts(database) == [1, 0, 0, 0]
    outbox.forget(database, study)
    assert row_counts(database) == [0, 0, 0, 0]


def test_a_current_ledger_is_opened_without_a_transaction(database):
    database.write = None
    database.migrate()
    assert database._is_current()


def test_a_study_that_was_left_over_is_active_again_once_it_is_resumed(database, study):
    left = states.active(database)
    assert states.active(database, left) == {}
    studies.resume(database, study)
    assert list(states.active(database, left)) == [study]


def test_a_dataset_is_stored_once(database):
    first, again = (datasets.store(database, b"y\n1.5\nNA\n") for _ in range(2))
    assert first == again
    assert first["columns"] == [{"name": "y", "type": "number", "missing": 1}]
    assert datasets.load(database, first["id"]).numbers("y", "")[0] == 1.5


def test_a_dataset_is_deleted_only_once_no_study_uses_it(database):
    key = datasets.store(database, b"y\n1.5\n2.5\n0.1\n")["id"]
    study = studies.submit(database, small_study(data={"dataset": key}, grid={}))
    with pytest.raises(Conflict, match=f"first delete study {study}"):
        datasets.delete(database, key)
    assert datasets.describe(database, key)["rows"] == 3
    states.delete(database, study)
    datasets.delete(database, key)
    with pytest.raises(NotFound):
        datasets.delete(database, key)
    with pytest.raises(InputError, match="just been deleted"), database.write() as connection:
        datasets.hold(connection, [key])


def test_starting_afresh_makes_every_run_due_again(database):
    study = studies.submit(database, small_study(tracking={"fit_runs": 6}))
    record(database, study, range(1, 5))
    outbox.settle(database, read_cells(database, study)[0].id, [1, 2])
    outbox.start_afresh(database, study, "7", claimed=True)
    assert progress.of_study(database, study)[-3:] == (6, 10, 0)
    assert outbox.claim(database, study, 50)[1] == {1: True, 2: True}


def test_a_role_has_one_holder(database, monkeypatch):
    first, second = roles.Role(database, "runner"), roles.Role(database, "runner")
    assert (first.hold(), second.hold(), first.hold()) == (True, False, True)
    first.tell(cpus=2)
    with monkeypatch.context() as on_a_host_whose_clock_is_wrong:
        on_a_host_whose_clock_is_wrong.setattr("time.time", lambda: 0.0)
        first.beat()
    assert roles.reports(database)["runner"]["cpus"] == 2
    first.release()
    until(second.hold)
    second.release()


def test_a_file_that_an_earlier_release_read_otherwise_gets_a_second_id(database):
    content = b"y\n1\n.\n"
    first = datasets.store(database, content)["id"]
    then = Dataset(pa.table({"y": ["1", "."]}), np.array([2, 3]))
    with database.write() as connection:
        connection.execute(schema.datasets.update().values(parsed=then.to_parquet()))
    second = datasets.store(database, content)["id"]
    assert [datasets.load(database, key).table["y"].null_count for key in (first, second)] == [0, 1]
    assert datasets.store(database, content)["id"] == second
