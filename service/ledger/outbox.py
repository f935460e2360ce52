"""The publisher's side of the ledger: what MLflow still lacks."""

from typing import Any

from sqlalchemy import (
    Connection,
    Integer,
    Row,
    delete,
    func,
    insert,
    literal,
    select,
    tuple_,
    update,
)

from service.ledger import progress, space
from service.ledger.cells import StoredCell, read_cells
from service.ledger.database import Database
from service.ledger.schema import cells, fits, outbox, sources, studies
from service.ledger.states import ACTIVE, change

_PURGED_AT_A_TIME = 20_000
_RUNS_A_CELL = 100  # a cell, with its figures, takes as long to log as so many fits


def untracked(database: Database) -> list[Row[Any]]:
    """Those with the least left come first, so that no short study waits for a long one."""
    left = func.sum(
        cells.c.runs_queued
        - cells.c.runs_done
        + _RUNS_A_CELL * (cells.c.published != cells.c.done).cast(Integer)
    )
    left_of_study = select(left).where(cells.c.study == studies.c.id).scalar_subquery()
    query = select(studies).where(~studies.c.tracked)
    query = query.order_by(studies.c.deleted.desc(), left_of_study, studies.c.number)
    with database.read() as connection:
        return list(connection.execute(query))


def logged_after(database: Database, number: int, limit: int) -> list[Row[Any]]:
    query = select(studies).where(studies.c.experiment_id.is_not(None), studies.c.number > number)
    with database.read() as connection:
        return list(connection.execute(query.order_by(studies.c.number).limit(limit)))


def start_afresh(database: Database, study: str, experiment: str | None, *, claimed: bool) -> None:
    """Everything is due again, in this experiment. With `claimed`, it may have some of the runs."""
    own = cells.c.study == study
    due = select(fits.c.cell, fits.c.replicate, literal(claimed)).join_from(cells, fits)
    due = due.where(own, fits.c.replicate <= cells.c.runs_wanted)
    queued = select(func.count()).where(outbox.c.cell == cells.c.id).scalar_subquery()
    with database.write() as connection:
        change(connection, study, experiment_id=experiment, tracked=False)  # which locks it
        connection.execute(delete(outbox).where(outbox.c.cell.in_(select(cells.c.id).where(own))))
        connection.execute(insert(outbox).from_select(["cell", "replicate", "claimed"], due))
        nothing = {"run_id": None, "published": 0, "runs_done": 0}
        connection.execute(update(cells).where(own).values(runs_queued=queued, **nothing))


def is_due(database: Database, study: Row[Any]) -> bool:
    waiting = read_cells(database, study.id, cells.c.runs_done < cells.c.runs_queued, limit=1)
    return bool(waiting or stale_cells(database, study, 1))


def stale_cells(database: Database, study: Row[Any], limit: int) -> list[StoredCell]:
    """Cells that have all the fits that they will get, and whose run does not show them."""
    conditions = [cells.c.published != cells.c.done]
    if study.state in ACTIVE:
        conditions.append(cells.c.done == cells.c.replicates)
    return read_cells(database, study.id, *conditions, limit=limit)


def note_cell(database: Database, cell: int, **values: Any) -> None:
    with database.write() as connection:
        connection.execute(update(cells).where(cells.c.id == cell).values(**values))


def claim(database: Database, study: str, limit: int) -> tuple[StoredCell, dict[int, bool]] | None:
    """A cell's next replicates to publish, each with whether it was claimed before."""
    waiting = read_cells(database, study, cells.c.runs_done < cells.c.runs_queued, limit=1)
    if not waiting:
        return None
    of_cell = outbox.c.cell == waiting[0].id
    query = select(outbox).where(of_cell).order_by(outbox.c.replicate).limit(limit)
    with database.write() as connection:
        claims = {row.replicate: row.claimed for row in connection.execute(query)}
        chosen = outbox.c.replicate.in_(claims)
        connection.execute(update(outbox).where(of_cell, chosen).values(claimed=True))
    return waiting[0], claims


def settle(database: Database, cell: int, replicates: list[int]) -> None:
    with database.write() as connection:
        chosen = delete(outbox).where(outbox.c.cell == cell, outbox.c.replicate.in_(replicates))
        done = cells.c.runs_done + connection.execute(chosen).rowcount
        connection.execute(update(cells).where(cells.c.id == cell).values(runs_done=done))


def close_if_tracked(database: Database, study: str) -> None:
    with database.write() as connection:
        query = select(studies).where(studies.c.id == study).with_for_update()
        row = connection.execute(query).one()
        state = progress.measure(connection, row)
        if row.state not in ACTIVE and not row.deleted and state.runs_done == state.runs:
            change(connection, study, tracked=True)


def purge(database: Database, study: str) -> None:
    """Free the space of a deleted study. Its own row stays, until MLflow has been told."""
    of_study = select(cells.c.id).where(cells.c.study == study)

    def remove(connection: Connection, most: int) -> int:
        count = 0
        for table in (outbox, fits):
            key = table.c["cell", "replicate"]
            some = select(*key).where(table.c.cell.in_(of_study)).limit(most)
            count += connection.execute(delete(table).where(tuple_(*key).in_(some))).rowcount
        if not count:
            some = of_study.limit(most)
            count += connection.execute(delete(cells).where(cells.c.id.in_(some))).rowcount
            connection.execute(delete(sources).where(sources.c.study == study))
        return count

    if read_cells(database, study, limit=1):
        space.in_pieces(database, remove, _PURGED_AT_A_TIME)
        space.shrink(database)


def forget(database: Database, study: str) -> None:
    with database.write() as connection:
        connection.execute(delete(studies).where(studies.c.id == study))
