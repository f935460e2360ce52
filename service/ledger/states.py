"""A study's life: queued, running, then finished, cancelled or failed; and from there again."""

import time
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, Row, exists, select, update

from service.ledger import space
from service.ledger.database import Database
from service.ledger.errors import NotFound
from service.ledger.schema import cells, studies
from smclab.errors import shown


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    CANCELLED = "cancelled"
    FAILED = "failed"


ACTIVE = (State.QUEUED, State.RUNNING)
INTERRUPTED = "it was interrupted"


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


def cancel(
    database: Database, study: str, message: str = "", state: State = State.CANCELLED
) -> None:
    """A study that has ended already stays as it is."""
    with database.write() as connection:
        if find(connection, study, lock=True).state in ACTIVE:
            end(connection, study, state, message)


def delete(database: Database, study: str) -> None:
    """Hide it at once. The publisher then removes it from here and from MLflow."""
    with database.read() as connection:
        find(connection, study)
    space.release_reserve(database)
    with database.write() as connection:
        find(connection, study, lock=True)
        end(connection, study, State.CANCELLED)
        change(connection, study, deleted=True, tracked=False, idempotency_key=None)


def active(database: Database, left: Mapping[str, int] = {}) -> dict[str, int]:
    """The revision of each study that needs fits, oldest first, but for these that were `left`."""
    query = select(studies.c.id, studies.c.revision).where(studies.c.state.in_(ACTIVE))
    with database.read() as connection:
        found = connection.execute(query.order_by(studies.c.number))
        return {study: revision for study, revision in found if left.get(study) != revision}
