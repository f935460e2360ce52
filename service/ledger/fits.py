"""Fits are written once and never changed, so work that is done twice is harmless."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, func, insert, null, select, update

from experiments.fitting.outcome import Curve, Fit, Outcome, Quantity
from experiments.fitting.seeds import digest
from service.ledger import checkpoints, studies
from service.ledger.cells import StoredCell
from service.ledger.database import Database
from service.ledger.schema import cells, fits, origins, outbox
from service.ledger.schema import studies as study_table


def _store_origins(
    database: Database, connection: Connection, made: Sequence[Fit]
) -> dict[int, str]:
    """The id of each origin, by the identity of the mapping that a whole batch shares."""
    distinct = {id(fit.origin): dict(fit.origin) for fit in made}
    keys = {identity: digest(origin)[:12] for identity, origin in distinct.items()}
    rows = [{"id": keys[identity], "description": origin} for identity, origin in distinct.items()]
    connection.execute(database.insert(origins).on_conflict_do_nothing(), rows)
    return keys


def _add(database: Database, connection: Connection, cell: int, made: Sequence[Fit]) -> None:
    origin_ids = _store_origins(database, connection, made)
    rows = [
        {
            "cell": cell,
            "replicate": fit.replicate,
            "seed": fit.seed,
            "seconds": fit.seconds,
            "origin": origin_ids[id(fit.origin)],
            **fit.outcome._asdict(),
        }
        for fit in made
    ]
    statement = database.insert(fits).on_conflict_do_nothing()
    new = connection.execute(
        statement.returning(fits.c.replicate, fits.c.status, fits.c.seconds), rows
    ).all()
    wanted = connection.execute(select(cells.c.runs_wanted).where(cells.c.id == cell)).scalar_one()
    queued = [{"cell": cell, "replicate": row.replicate} for row in new if row.replicate <= wanted]
    if queued:
        connection.execute(insert(outbox), queued)
    connection.execute(
        update(cells)
        .where(cells.c.id == cell)
        .values(
            done=cells.c.done + len(new),
            failed=cells.c.failed + sum(row.status == "failed" for row in new),
            seconds=cells.c.seconds + sum(row.seconds for row in new),
            runs_queued=cells.c.runs_queued + len(queued),
        )
    )


def record(database: Database, study: str, by_cell: Mapping[int, Sequence[Fit]]) -> bool:
    """Store fits, and say whether they finished the study. A stopped study takes none."""
    state = select(study_table.c.state).where(study_table.c.id == study).with_for_update()
    with database.write() as connection:
        if connection.scalar(state) not in studies.ACTIVE:
            return False
        for cell, made in by_cell.items():
            _add(database, connection, cell, made)
        checkpoints.advance(connection, study, list(by_cell))
        if complete := studies.is_complete(connection, study):
            studies.end(connection, study, studies.State.FINISHED)
        return complete


def missing(database: Database, stored: StoredCell) -> deque[range]:
    """The replicates that have no fit."""
    gaps: deque[range] = deque()
    expected = 1
    if stored.done:
        query = select(fits.c.replicate).where(fits.c.cell == stored.id).order_by(fits.c.replicate)
        with database.read() as connection:
            for replicate in connection.execution_options(yield_per=50_000).scalars(query):
                if replicate > expected:
                    gaps.append(range(expected, replicate))
                expected = replicate + 1
    if expected <= stored.replicates:
        gaps.append(range(expected, stored.replicates + 1))
    return gaps


def _of_study(study: str) -> ColumnElement[bool]:
    return fits.c.cell.in_(select(cells.c.id).where(cells.c.study == study))


def versions_used(database: Database, study: str) -> list[dict[str, str]]:
    used = select(fits.c.origin).where(_of_study(study)).distinct()
    with database.read() as connection:
        found = connection.scalars(select(origins.c.description).where(origins.c.id.in_(used)))
        return [{key: own[key] for key in own if key != "node"} for own in found]


def commonest_failures(database: Database, study: str) -> list[tuple[str, int]]:
    query = select(fits.c.message, func.count()).where(_of_study(study), fits.c.status == "failed")
    query = query.group_by(fits.c.message).order_by(func.count().desc(), fits.c.message)
    with database.read() as connection:
        return [(message, count) for message, count in connection.execute(query.limit(3))]


def _fit(row: Row[*tuple[Any, ...]], origin: Mapping[str, str]) -> Fit:
    replicate, seed, seconds, status, message, _, quantities, curves = row
    quantities = {name: Quantity(*values) for name, values in quantities.items()}
    outcome = Outcome(quantities, [Curve(*curve) for curve in curves or ()], status, message)
    return Fit(replicate, seed, seconds, outcome, origin)


def read_fits(
    database: Database, cell: int, *conditions: ColumnElement[bool], curves: bool = False
) -> Iterator[Fit]:
    """By replicate, a page at a time, so that a slow reader holds no connection."""
    page = 100 if curves else 5_000
    columns = fits.c["replicate", "seed", "seconds", "status", "message", "origin", "quantities"]
    query = select(*columns, fits.c.curves if curves else null()).where(
        fits.c.cell == cell, *conditions
    )
    query = query.order_by(fits.c.replicate).limit(page)
    known: dict[str, Mapping[str, str]] = {}
    last = 0
    while True:
        with database.read() as connection:
            rows = connection.execute(query.where(fits.c.replicate > last)).all()
            if unknown := {row.origin for row in rows} - known.keys():
                found = connection.execute(select(origins).where(origins.c.id.in_(unknown)))
                known |= {row.id: row.description for row in found}
        yield from (_fit(row, known[row.origin]) for row in rows)
        if len(rows) < page:
            return
        last = rows[-1].replicate
