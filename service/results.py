"""A study's tables, read from the ledger."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from experiments.fitting.outcome import Fit
from experiments.planning.cell import Cell
from experiments.results.cell_results import CellResults
from experiments.results.comparisons import compare, pairs
from experiments.results.formats import Format, encode
from experiments.results.tables import Table, TableName, summarise
from service.ledger.cells import StoredCell
from service.ledger.database import Database
from service.ledger.fits import read_fits
from service.ledger.schema import fits
from smclab import limits


@lru_cache(maxsize=2 * limits.CELLS)
def _summary(
    database: Database, cell: int, done: int, truths: tuple[Any, ...]
) -> list[dict[str, Any]]:
    # Fits are only ever added, so their number tells whether a summary still holds.
    return summarise(dict(truths), read_fits(database, cell))


def summary(database: Database, stored: StoredCell) -> list[dict[str, Any]]:
    return _summary(database, stored.id, stored.done, tuple(stored.cell.truths.items()))


def of_cell(database: Database, stored: StoredCell) -> CellResults:
    def read(last: int | None, *, curves: bool) -> Iterable[Fit]:
        early = [] if last is None else [fits.c.replicate <= last]
        return read_fits(database, stored.id, *early, curves=curves)

    return CellResults(stored.cell, summary(database, stored), read)


class Selection(NamedTuple):
    """Some rows of a table. By default all."""

    cells: Collection[str] | None = None  # by their keys
    replicates: Sequence[int] = ()
    texts: Mapping[str, Sequence[str]] = {}  # the values that these columns may have

    def has(self, cell: Cell) -> bool:
        return self.cells is None or cell.key in self.cells

    def of(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for column, texts in self.texts.items():
                batch = batch.filter(pc.is_in(batch[column], pa.array(texts, pa.string())))
            if len(batch):
                yield batch


_ALL = Selection()


def table_file(
    database: Database,
    name: TableName,
    cells: Sequence[StoredCell],
    format: Format,
    reference: str | None = None,
    chosen: Selection = _ALL,
) -> Iterator[bytes]:
    """Raises InputError for an unknown `reference` at once, before anything is sent."""
    table = Table(name, [stored.cell for stored in cells])
    shown = (stored for stored in cells if chosen.has(stored.cell))
    rows: Iterable[tuple[Cell, list[dict[str, Any]]]] = ()
    if name == "summary":
        rows = ((stored.cell, summary(database, stored)) for stored in shown)
    elif name == "comparisons":
        every = pairs([of_cell(database, stored) for stored in cells], reference)
        rows = compare([pair for pair in every if chosen.has(pair[0].cell)])

    def batches() -> Iterator[pa.RecordBatch]:
        if name in ("summary", "comparisons"):
            yield from (table.of_rows(*of_one_cell) for of_one_cell in rows)
            return
        among = [fits.c.replicate.in_(chosen.replicates)] if chosen.replicates else []
        for stored in shown:
            made = read_fits(database, stored.id, *among, curves=name == "curves")
            yield from table.of_fits(stored.cell, made)

    return encode(table.schema, chosen.of(batches()), format)
