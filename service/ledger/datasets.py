"""Uploaded data. A dataset's id is a hash of its file, and its reading never changes."""

import hashlib
from typing import Any

from sqlalchemy import Column, select

from experiments.fitting.seeds import digest
from experiments.reading.datasets import Dataset, read_dataset
from experiments.reading.options import Reading
from service.ledger.database import Database
from service.ledger.errors import NotFound
from service.ledger.schema import datasets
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
