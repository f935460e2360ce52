"""A study's life: queued, running, then finished, cancelled or failed; and from there again."""

import secrets
import time
from collections.abc import Sequence
from enum import StrEnum
from functools import partial
from typing import Any

from sqlalchemy import Connection, Row, exists, func, insert, select, update

from experiments.fitting.seeds import digest
from experiments.loading.own_models import file_clash, file_of
from experiments.planning.plan import extended, plan_study
from experiments.spec.stopping import NOTE_PREFIX
from experiments.spec.study import Extension, StudySpec
from service.ledger import checkpoints, datasets
from service.ledger.cells import write_cells
from service.ledger.database import Database
from service.ledger.errors import Busy, Conflict, NotFound
from service.ledger.schema import cells, studies
from smc_core import NUMERICS_VERSION
from smclab import limits
from smclab.errors import shown
from workers.versions import versions


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    CANCELLED = "cancelled"
    FAILED = "failed"


ACTIVE = (State.QUEUED, State.RUNNING)


def find(connection: Connection, study: str, *, lock: bool = False) -> Row[Any]:
    """Whoever changes a study or its cells locks it first."""
    query = select(studies).where(studies.c.id == study, ~studies.c.deleted)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFound(f"there is no study {shown(study)}")
    return row


def change(connection: Connection, study: str, **values: Any) -> None:
    connection.execute(update(studies).where(studies.c.id == study).values(**values))


def is_complete(connection: Connection, study: str) -> bool:
    unfinished = exists().where(cells.c.study == study, cells.c.done < cells.c.replicates)
    return not connection.scalar(select(unfinished))


def end(connection: Connection, study: str, state: State, message: str = "") -> None:
    change(connection, study, state=state, message=message, ended_at=time.time())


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


def submit(
    database: Database, document: Any, idempotency_key: str | None = None, notes: Sequence[str] = ()
) -> str:
    """Check and store a study, and return its id. The same key gives the same study again."""
    plan = plan_study(document, partial(datasets.load, database))
    request, study = digest(document), secrets.token_hex(6)
    file = file_of(plan.spec.model.name)
    with database.write() as connection:
        database.take_turn(connection, "admission")
        if earlier := _submitted_before(connection, idempotency_key, request):
            return earlier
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
                versions=versions() | ({"model_file": file.digest} if file else {}),
                notes=[*notes, *plan.notes],
                spec=plan.spec.model_dump(),
            )
        )
        write_cells(connection, study, plan)
    return study


def numerics_clash(version: int) -> str:
    """Why this release may not add fits to a study of that numerics version, or nothing."""
    if version == NUMERICS_VERSION:
        return ""
    return (
        f"the study has numerics version {version} and this smclab has {NUMERICS_VERSION}, so a "
        "seed gives other numbers now: `force` mixes the two"
    )


def _model_clash(row: Row[Any]) -> str:
    return file_clash(row.spec["model"]["name"], row.versions.get("model_file"))


def _reopen(database: Database, connection: Connection, row: Row[Any], force: bool) -> None:
    if is_complete(connection, row.id):
        return
    if clash := _model_clash(row):
        raise Conflict(clash)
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


def resume(database: Database, study: str, force: bool = False) -> None:
    with database.write() as connection:
        _reopen(database, connection, find(connection, study, lock=True), force)


def extend(database: Database, study: str, extension: Extension, force: bool = False) -> None:
    """Planning can take seconds, so it holds no lock, and starts again if it was overtaken."""
    while True:
        with database.read() as connection:
            row = find(connection, study)
        if clash := _model_clash(row):
            raise Conflict(clash)
        before = row.spec
        document = extended(StudySpec.read(before), extension)
        plan = plan_study(document, partial(datasets.load, database))
        with database.write() as connection:
            row = find(connection, study, lock=True)
            if row.spec == before:
                write_cells(connection, study, plan)
                lasting = [note for note in row.notes if not note.startswith(NOTE_PREFIX)]
                notes = list(dict.fromkeys([*lasting, *plan.notes]))
                change(connection, study, spec=plan.spec.model_dump(), notes=notes)
                checkpoints.advance(connection, study)
                _reopen(database, connection, row, force)
                return


def cancel(database: Database, study: str) -> None:
    """A study that has ended already stays as it is."""
    with database.write() as connection:
        if find(connection, study, lock=True).state in ACTIVE:
            end(connection, study, State.CANCELLED)


def delete(database: Database, study: str) -> None:
    """Hide it at once. The publisher then removes it from MLflow and from here."""
    with database.write() as connection:
        find(connection, study, lock=True)
        end(connection, study, State.CANCELLED)
        change(connection, study, deleted=True, tracked=False, idempotency_key=None)


def active(database: Database) -> dict[str, int]:
    """The revision of each study that needs fits, oldest first."""
    query = select(studies.c.id, studies.c.revision).where(studies.c.state.in_(ACTIVE))
    with database.read() as connection:
        return {
            row.id: row.revision for row in connection.execute(query.order_by(studies.c.number))
        }


def begin(database: Database, study: str) -> bool:
    """Mark a study as running, if it may run."""
    with database.write() as connection:
        try:
            row = find(connection, study, lock=True)
        except NotFound:
            return False
        if row.state not in ACTIVE:
            return False
        if clash := _model_clash(row) or numerics_clash(row.numerics_version):
            end(connection, study, State.FAILED, clash)
            return False
        change(connection, study, state=State.RUNNING, started_at=row.started_at or time.time())
        return True
