"""A study's cells, as stored."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, bindparam, insert, select, update

from experiments.planning.cell import Cell
from service.ledger import datasets
from service.ledger.database import Database
from service.ledger.schema import cells

if TYPE_CHECKING:  # those who only read need not load the catalogue
    from experiments.planning.plan import Plan


class StoredCell(NamedTuple):
    id: int
    cell: Cell
    replicates: int
    done: int
    seconds: float
    run_id: str | None
    runs_wanted: int


def cell_of(row: Row[Any]) -> Cell:
    design = row.method, row.grid_values, row.definition, row.stream, row.truths
    return Cell(*design, row.expected_seconds, row.reference)


def read_cells(
    database: Database, study: str, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[StoredCell]:
    query = select(cells).where(cells.c.study == study, *conditions).order_by(cells.c.position)
    with database.read() as connection:
        rows = connection.execute(query.limit(limit)).all()
    return [
        StoredCell(
            row.id, cell_of(row), row.replicates, row.done, row.seconds, row.run_id, row.runs_wanted
        )
        for row in rows
    ]


def _runs_for_each_cell(plan: Plan) -> Sequence[int]:
    allowed = plan.spec.tracking.fit_runs
    share, rest = divmod(
        plan.most_fits if allowed == "all" else min(allowed, plan.most_fits), len(plan.cells)
    )
    return [share + (position < rest) for position in range(len(plan.cells))]


def write_cells(connection: Connection, study: str, plan: Plan) -> None:
    """Add the plan's new cells, and give those that exist its order and replicates."""
    datasets.hold(connection, (cell.dataset for cell in plan.cells))
    query = select(
        cells.c.key, cells.c.id, cells.c.replicates, cells.c.runs_wanted, cells.c.definition
    )
    present = {row.key: row for row in connection.execute(query.where(cells.c.study == study))}
    added, changed = [], []
    for position, (cell, runs) in enumerate(
        zip(plan.cells, _runs_for_each_cell(plan), strict=True)
    ):
        row: dict[str, Any] = {"position": position, "replicates": plan.spec.checkpoint()}
        if old := present.get(cell.key):
            # Fits that were passed over stay so, and the runs stay those of the first replicates.
            runs = (
                max(runs, old.runs_wanted) if old.runs_wanted >= old.replicates else old.runs_wanted
            )
            row["replicates"] = plan.spec.checkpoint(old.replicates)
            # Old cells get the settings that a later release has added, or none would pair.
            row["definition"] = old.definition | {
                part: cell.definition[part] | old.definition[part] for part in ("model", "data")
            }
            changed.append(row | {"cell": old.id, "runs_wanted": runs})
        else:
            row |= {"study": study, "key": cell.key, "runs_wanted": runs, "method": cell.method}
            row |= {
                "grid_values": cell.columns,
                "definition": cell.definition,
                "truths": cell.truths,
                "reference": cell.reference,
            }
            added.append(row | {"stream": cell.stream, "expected_seconds": cell.expected_seconds})
    if added:
        connection.execute(insert(cells), added)
    if changed:
        connection.execute(update(cells).where(cells.c.id == bindparam("cell")), changed)
