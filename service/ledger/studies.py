"""Admitting a study, and giving it more work."""

import secrets
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from sqlalchemy import Connection, Row, func, insert, select

from experiments.catalogue import BUILT_IN, Catalogue, Used
from experiments.fitting.job import Job
from experiments.fitting.seeds import digest
from experiments.loading.sources import Source
from experiments.planning.plan import Plan, extended, plan_study
from experiments.spec.stopping import NOTE_PREFIX
from experiments.spec.study import Extension, StudySpec, with_names_in_full
from service.ledger import checkpoints, datasets, sources
from service.ledger.cells import read_cells, write_cells
from service.ledger.database import Database
from service.ledger.errors import Busy, Conflict, NotFound
from service.ledger.schema import studies
from service.ledger.states import ACTIVE, INTERRUPTED, State, change, end, find, is_complete
from smc_core import NUMERICS_VERSION
from smclab import limits
from smclab.errors import InputError
from workers.versions import source_versions, versions


def _require_room(database: Database, connection: Connection) -> None:
    database.take_turn(connection, "admission")
    waiting = connection.scalar(select(func.count()).where(studies.c.state.in_(ACTIVE))) or 0
    if waiting >= limits.WAITING_STUDIES:
        raise Busy(f"{waiting:,} studies are waiting, which is the limit: try again later")


def _submitted_before(connection: Connection, key: str | None, request: str) -> str | None:
    query = select(studies.c.id, studies.c.request_digest).where(studies.c.idempotency_key == key)
    row = connection.execute(query).first() if key else None
    if row and row.request_digest != request:
        raise Conflict(f"this Idempotency-Key was used for a different study, {row.id}")
    return row.id if row else None


def _continued(database: Database, connection: Connection, request: str, plan: Plan) -> str | None:
    """The newest study of this request and code that is under way, or was interrupted."""
    query = select(studies.c.id).where(
        studies.c.request_digest == request,
        studies.c.numerics_version == NUMERICS_VERSION,
        studies.c.state.in_(ACTIVE) | (studies.c.message == INTERRUPTED),
        ~studies.c.deleted,
    )
    for study in connection.scalars(query.order_by(studies.c.number.desc())).all():
        row = find(connection, study, lock=True)
        is_same = StudySpec.read(row.spec) == plan.spec  # it may have been extended
        if is_same and set(sources.kept(connection, row)) == set(plan.used):
            _reopen(database, connection, row, plan.used, force=False)
            return str(study)
    return None


def submit(
    database: Database,
    document: Any,
    idempotency_key: str | None = None,
    notes: Sequence[str] = (),
    catalogue: Catalogue = BUILT_IN,
) -> str:
    """Check and store a study, and return its id. The same key gives the same study again."""
    return admit(database, document, idempotency_key, notes, catalogue, go_on=False)[0]


def admit(
    database: Database,
    document: Any,
    idempotency_key: str | None,
    notes: Sequence[str],
    catalogue: Catalogue,
    *,
    go_on: bool,
) -> tuple[str, bool]:
    """As `submit`, and whether it goes on with an earlier study, as `go_on` allows."""
    plan = plan_study(document, partial(datasets.load, database), catalogue)
    request, study = digest(with_names_in_full(document)), secrets.token_hex(6)
    file = catalogue.source_of(("model", plan.spec.model.name))
    own = source_versions(plan.used) | ({"model_file": file.digest} if file else {})
    with database.write() as connection:
        database.take_turn(connection, "admission")
        if earlier := _submitted_before(connection, idempotency_key, request):
            return earlier, False
        if go_on and (earlier := _continued(database, connection, request, plan)):
            return earlier, True
        _require_room(database, connection)
        connection.execute(
            insert(studies).values(
                id=study,
                name=plan.spec.name,
                state=State.QUEUED,
                numerics_version=NUMERICS_VERSION,
                idempotency_key=idempotency_key or None,
                request_digest=request,
                created_at=time.time(),
                versions=versions() | own,
                notes=[*notes, *plan.notes],
                spec=plan.spec.model_dump(),
            )
        )
        write_cells(connection, study, plan)
        sources.store(database, connection, study, plan.used)
    return study, False


def numerics_clash(version: int) -> str:
    """Why this release may not add fits to a study of that numerics version, or nothing."""
    if version == NUMERICS_VERSION:
        return ""
    return (
        f"the study has numerics version {version} and this smclab has {NUMERICS_VERSION}, so a "
        "seed gives other numbers now: `force` mixes the two"
    )


def _with_code(
    database: Database, row: Row[Any], catalogue: Catalogue, force: bool
) -> tuple[list[Used], list[str]]:
    """The code that a study goes on with, and a note on each change. Raises Conflict."""
    with database.read() as connection:
        used, changed = sources.reconciled(
            sources.kept(connection, row), catalogue.source_of, force
        )
    for stored in read_cells(database, row.id) if changed else ():
        try:
            Job(
                stored.cell.definition,
                partial(datasets.load, database),
                None,
                BUILT_IN.with_used(used),
            )
        except InputError as error:
            raise Conflict(f"the changed code cannot run {stored.cell.title}: {error}") from None
    return used, [
        f"Forced on under a changed {name}: `fits` has each fit's source." for name in changed
    ]


def _reopen(
    database: Database,
    connection: Connection,
    row: Row[Any],
    used: Sequence[Used],
    force: bool,
    remarks: Sequence[str] = (),
) -> None:
    if is_complete(connection, row.id):
        return
    sources.store(database, connection, row.id, used)
    change(
        connection, row.id, notes=list(dict.fromkeys([*find(connection, row.id).notes, *remarks]))
    )
    if clash := numerics_clash(row.numerics_version):
        if not force:
            raise Conflict(clash)
        note = f"Forced on from numerics version {row.numerics_version} to {NUMERICS_VERSION}."
        notes = [*find(connection, row.id).notes, note]
        change(connection, row.id, numerics_version=NUMERICS_VERSION, notes=notes)
    if row.state not in ACTIVE:
        _require_room(database, connection)
        change(connection, row.id, state=State.QUEUED, message="", ended_at=None)
    change(connection, row.id, revision=row.revision + 1, tracked=False)


def resume(
    database: Database, study: str, force: bool = False, catalogue: Catalogue = BUILT_IN
) -> None:
    with database.read() as connection:
        row = find(connection, study)
        if is_complete(connection, study):
            return
    used, remarks = _with_code(database, row, catalogue, force)
    with database.write() as connection:
        _reopen(database, connection, find(connection, study, lock=True), used, force, remarks)


def extend(
    database: Database,
    study: str,
    extension: Extension,
    force: bool = False,
    catalogue: Catalogue = BUILT_IN,
) -> None:
    """Planning can take seconds, so it holds no lock, and starts again if it was overtaken."""
    while True:
        with database.read() as connection:
            row = find(connection, study)
        used, remarks = _with_code(database, row, catalogue, force)
        before = row.spec
        document = extended(StudySpec.read(before), extension)
        plan = plan_study(document, partial(datasets.load, database), catalogue.with_used(used))
        with database.write() as connection:
            row = find(connection, study, lock=True)
            if row.spec == before:
                write_cells(connection, study, plan)
                lasting = [note for note in row.notes if not note.startswith(NOTE_PREFIX)]
                notes = list(dict.fromkeys([*lasting, *plan.notes]))
                change(connection, study, spec=plan.spec.model_dump(), notes=notes)
                checkpoints.advance(connection, study)
                _reopen(database, connection, row, plan.used, force, remarks)
                return


def begin(
    database: Database, study: str, at_hand: Callable[[], Sequence[Source]] = list
) -> list[Used] | None:
    """Mark a study as running and give its code, if it may run.

    One that has only the digest of its code looks for that among the sources `at_hand`.
    """
    with database.write() as connection:
        try:
            row = find(connection, study, lock=True)
        except NotFound:
            return None
        if row.state not in ACTIVE:
            return None
        used, clash = sources.kept(connection, row), numerics_clash(row.numerics_version)
        if used and not used[0].source.name:
            try:
                same = next((s for s in at_hand() if s.digest == used[0].source.digest), None)
                used, _ = sources.reconciled(used, lambda _: same, force=False)
                sources.store(database, connection, study, used)
            except (Conflict, InputError) as error:
                clash = str(error)
        if clash:
            end(connection, study, State.FAILED, clash)
            return None
        change(connection, study, state=State.RUNNING, started_at=row.started_at or time.time())
        return used
