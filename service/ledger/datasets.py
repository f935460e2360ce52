"""Uploaded data. A dataset's id is a hash of its file, and its reading never changes."""

import hashlib
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Column, Connection, Text, select, type_coerce

from experiments.fitting.seeds import digest
from experiments.reading.datasets import Dataset, read_dataset
from experiments.reading.options import Reading
from service.ledger.database import Database
from service.ledger.errors import Conflict, NotFound
from service.ledger.schema import cells, datasets, studies
from smclab.errors import InputError, shown


def _stored(database: Database, dataset: str, column: Column[Any]) -> Any:
    with database.read() as connection:
        found = connection.scalar(select(column).where(datasets.c.id == dataset))
    if found is None:
        raise NotFound(f"there is no dataset {shown(dataset)}")
    return found


def describe(database: Database, dataset: str) -> dict[str, Any]:
    return {"id": dataset, **_stored(database, dataset, datasets.c.description)}


def parsed(database: Database, dataset: str) -> bytes:
    return bytes(_stored(database, dataset, datasets.c.parsed))


def load(database: Database, dataset: str) -> Dataset:
    try:
        return Dataset.from_parquet(parsed(database, dataset))
    except NotFound as error:
        raise InputError("data.dataset", f"{error}: upload it with POST /datasets") from None


def hold(connection: Connection, used: Iterable[str | None]) -> None:
    """Keep these from being deleted until the transaction ends. Raises InputError if one was."""
    for dataset in sorted(filter(None, set(used))):
        query = select(datasets.c.id).where(datasets.c.id == dataset)
        if not connection.scalar(query.with_for_update(read=True)):
            raise InputError("data.dataset", f"the dataset {shown(dataset)} has just been deleted")


def delete(database: Database, dataset: str) -> None:
    """Raises Conflict while a study uses it."""
    mentions = type_coerce(cells.c.definition, Text).contains(f'"dataset":"{dataset}"')
    users = select(studies.c.id).where(
        ~studies.c.deleted, studies.c.id.in_(select(cells.c.study).where(mentions))
    )
    with database.write() as connection:
        if not connection.execute(datasets.delete().where(datasets.c.id == dataset)).rowcount:
            raise NotFound(f"there is no dataset {shown(dataset)}")
        if found := connection.scalars(users.order_by(studies.c.number).limit(10)).all():
            raise Conflict(f"the dataset is in use: first delete study {', '.join(found)}")


def store(database: Database, content: bytes, reading: Reading | None = None) -> dict[str, Any]:
    """Raises InputError for a file that cannot be read."""
    dataset = read_dataset(content, reading)
    notes = [*dataset.notes, *list(dataset.doubts.values())[:5], *dataset.time_notes()]
    row = {
        "description": {"rows": len(dataset.rows), "columns": dataset.describe(), "notes": notes},
        "content": content,
        "parsed": dataset.to_parquet(),
    }

    def stored_as(mark: bytes) -> str:
        key = hashlib.sha256(content + mark).hexdigest()[:32]
        with database.write() as connection:
            statement = database.insert(datasets).on_conflict_do_nothing()
            connection.execute(statement, row | {"id": key})
        return key

    chosen = reading.changed() if reading else {}
    key = stored_as(digest(chosen).encode() if chosen else b"")
    # An earlier release may have read this file otherwise, and its studies keep that reading.
    if not load(database, key).table.equals(dataset.table):
        key = stored_as(dataset.to_parquet())
    return describe(database, key)
