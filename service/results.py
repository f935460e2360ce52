"""A study's tables, read from the ledger."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import pyarrow as pa

from experiments import limits
from experiments.formats import Format, encode
from experiments.tables import Table, TableName, summarise
from service.ledger.cells import StoredCell
from service.ledger.database import Database
from service.ledger.fits import read_fits


@lru_cache(maxsize=2 * limits.CELLS)
def _summary(
    database: Database, cell: int, done: int, truths: tuple[Any, ...]
) -> list[dict[str, Any]]:
    # Fits are only ever added, so their number tells whether a summary still holds.
    return summarise(dict(truths), read_fits(database, cell))


def summary(database: Database, stored: StoredCell) -> list[dict[str, Any]]:
    return _summary(database, stored.id, stored.done, tuple(stored.cell.truths.items()))


def table_file(
    database: Database, name: TableName, cells: Sequence[StoredCell], format: Format
) -> Iterator[bytes]:
    table = Table(name, [stored.cell for stored in cells])

    def batches() -> Iterator[pa.RecordBatch]:
        for stored in cells:
            if name == "summary":
                yield table.of_rows(stored.cell, summary(database, stored))
            else:
                fits = read_fits(database, stored.id, curves=name == "curves")
                yield from table.of_fits(stored.cell, fits)

    return encode(table.schema, batches(), format)
