"""Uploaded data. A dataset's id is the hash of its file, and its reading never changes."""

import hashlib
from typing import Any

from sqlalchemy import Column, select

from experiments.datasets import Dataset, read_csv
from experiments.errors import InputError, shown
from service.ledger.database import Database
from service.ledger.errors import NotFound
from service.ledger.schema import datasets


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


def store(database: Database, content: bytes) -> dict[str, Any]:
    """Raises InputError for a file that cannot be read."""
    key = hashlib.sha256(content).hexdigest()[:32]
    dataset, notes = read_csv(content)
    row = {
        "id": key,
        "description": {"rows": len(dataset.rows), "columns": dataset.describe(), "notes": notes},
        "content": content,
        "parsed": dataset.to_parquet(),
    }
    with database.write() as connection:
        connection.execute(database.insert(datasets).on_conflict_do_nothing(), row)
    return describe(database, key)
