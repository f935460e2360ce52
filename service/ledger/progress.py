"""How far studies have come, from their cells' counters."""

from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, case, func, select

from service.ledger.database import Database
from service.ledger.schema import cells, studies
from service.ledger.states import ACTIVE, find


class Progress(NamedTuple):
    study: Row[Any]
    cells: int
    fits: int
    fits_done: int
    fits_failed: int
    fit_runs_done: int
    fit_runs: int  # the fits that get an MLflow run
    runs: int  # these, and the cells' runs
    runs_done: int


def _count(condition: ColumnElement[bool]) -> ColumnElement[int]:
    return func.sum(case((condition, 1), else_=0))


def _sums(active: bool) -> Any:
    # A study that has stopped will log only what it has.
    wanted, planned = cells.c.runs_wanted, cells.c.replicates
    due = case((wanted < planned, wanted), else_=planned)
    fit_runs = func.sum(due if active else cells.c.runs_queued)
    final = cells.c.replicates if active else cells.c.done
    return select(
        func.count(),
        func.sum(cells.c.replicates),
        func.sum(cells.c.done),
        func.sum(cells.c.failed),
        func.sum(cells.c.runs_done),
        fit_runs,
        fit_runs + _count(final > 0),
        func.sum(cells.c.runs_done) + _count((final > 0) & (cells.c.published == final)),
    )


_SUMS = {active: _sums(active) for active in (False, True)}


def measure(connection: Connection, row: Row[Any]) -> Progress:
    sums = connection.execute(_SUMS[row.state in ACTIVE].where(cells.c.study == row.id)).one()
    return Progress(row, *(int(value or 0) for value in sums))


def of_study(database: Database, study: str) -> Progress:
    with database.read() as connection:
        return measure(connection, find(connection, study))


def of_studies(database: Database, limit: int, offset: int) -> tuple[list[Progress], int]:
    """A page of them, newest first, and how many there are."""
    query = select(studies).where(~studies.c.deleted).order_by(studies.c.number.desc())
    with database.read() as connection:
        rows = connection.execute(query.limit(limit).offset(offset)).all()
        total = connection.scalar(select(func.count()).where(~studies.c.deleted)) or 0
        return [measure(connection, row) for row in rows], total


def totals(database: Database) -> tuple[dict[str, int], Row[Any]]:
    """The number of studies in each state, and sums over all cells."""
    states = (
        select(studies.c.state, func.count()).where(~studies.c.deleted).group_by(studies.c.state)
    )
    sums = {
        "done": cells.c.done,
        "failed": cells.c.failed,
        "seconds": cells.c.seconds,
        "runs_waiting": cells.c.runs_queued - cells.c.runs_done,
    }
    query = select(*(func.coalesce(func.sum(value), 0).label(name) for name, value in sums.items()))
    with database.read() as connection:
        return dict(connection.execute(states).all()), connection.execute(query).one()
