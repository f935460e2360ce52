"""Fits are written once and never changed, so work that is done twice is harmless."""

import json
import threading
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from operator import countOf, itemgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    Text,
    bindparam,
    func,
    null,
    select,
    type_coerce,
    update,
)

from experiments.fitting.outcome import Curve, Fit, Outcome, Quantity
from experiments.fitting.seeds import digest
from service.ledger import checkpoints, states
from service.ledger.cells import StoredCell
from service.ledger.database import Database
from service.ledger.schema import cells, fits, origins, outbox
from service.ledger.schema import studies as study_table
from workers.packing import FitRow, Packed


class Stored(NamedTuple):
    finished: bool  # whether the fits finished their study
    further: dict[int, range]  # the replicates of each cell that goes on to its next checkpoint


_PAGE_ROWS, _PAGE_BYTES, _QUANTITY_BYTES = 5_000, 8_000_000, 300
_UNPACKING = threading.Lock()
_MIXED = "Your own code ran on several BLAS kernels"
_PRESENT = select(fits.c.replicate).where(
    fits.c.cell == bindparam("cell"), fits.c.replicate.between(bindparam("low"), bindparam("high"))
)


def _store_origins(
    database: Database, connection: Connection, made: Iterable[Packed]
) -> dict[tuple[Any, ...], str]:
    """The id of each origin, by its items."""
    distinct = {tuple(packed.origin.items()) for packed in made}
    ids = {items: digest(dict(items))[:12] for items in distinct}
    rows = [{"id": ids[items], "description": dict(items)} for items in sorted(distinct)]
    connection.execute(database.insert(origins).on_conflict_do_nothing(), rows)
    return ids


def _absent(connection: Connection, cell: int, rows: Sequence[FitRow]) -> Sequence[FitRow]:
    span = {"cell": cell, "low": min(rows).replicate, "high": max(rows).replicate}
    present = set(connection.scalars(_PRESENT, span))
    return [row for row in rows if row.replicate not in present] if present else rows


def _add(
    database: Database, connection: Connection, by_cell: Mapping[int, Sequence[Packed]]
) -> None:
    """The study is locked, so no other writer comes between looking and adding."""
    origin_ids = _store_origins(database, connection, chain(*by_cell.values()))
    query = select(cells.c.id, cells.c.runs_wanted).where(cells.c.id.in_(by_cell))
    rows, queued, counts = list[Any](), [], []
    for cell, runs_wanted in connection.execute(query).all():
        new: dict[int, tuple[Any, ...]] = {}
        for origin, made in by_cell[cell]:
            place = cell, origin_ids[tuple(origin.items())]
            new |= {row.replicate: row + place for row in _absent(connection, cell, made)}
        runs = [(cell, replicate, False) for replicate in new if replicate <= runs_wanted]
        rows += new.values()
        queued += runs
        seconds = sum(map(itemgetter(FitRow._fields.index("seconds")), new.values()))
        statuses = map(itemgetter(FitRow._fields.index("status")), new.values())
        added = {"new": len(new), "bad": countOf(statuses, "failed"), "runs": len(runs)}
        counts.append(added | {"cell": cell, "spent": seconds})
    database.append(connection, fits, (*FitRow._fields, "cell", "origin"), rows)
    database.append(connection, outbox, ("cell", "replicate", "claimed"), queued)
    statement = update(cells).where(cells.c.id == bindparam("cell"))
    statement = statement.values(
        done=cells.c.done + bindparam("new"),
        failed=cells.c.failed + bindparam("bad"),
        seconds=cells.c.seconds + bindparam("spent"),
        runs_queued=cells.c.runs_queued + bindparam("runs"),
    )
    connection.execute(statement, counts)


def _origins_of(connection: Connection, study: str) -> Sequence[dict[str, str]]:
    used = select(fits.c.origin).where(_of_study(study)).distinct()
    return connection.scalars(select(origins.c.description).where(origins.c.id.in_(used))).all()


def _note_mixed_kernels(connection: Connection, study: str) -> None:
    def kernels(among: Iterable[Mapping[str, str]]) -> list[str]:
        return sorted({origin["blas"] for origin in among if "blas" in origin})

    # Most ledgers have only ever seen one, which spares reading the study's fits.
    if len(kernels(connection.scalars(select(origins.c.description)))) < 2:
        return
    if len(mixed := kernels(_origins_of(connection, study))) > 1:
        note = (
            f"{_MIXED} ({', '.join(mixed)}). Where your code calls BLAS, a fit's last digits "
            "depend on its kernel, which `fits` gives."
        )
        others = [n for n in states.find(connection, study).notes if not n.startswith(_MIXED)]
        states.change(connection, study, notes=[*others, note])


def store(database: Database, study: str, by_cell: Mapping[int, Sequence[Packed]]) -> Stored:
    """All in one transaction. A stopped study takes none."""
    state = select(study_table.c.state).where(study_table.c.id == study).with_for_update()
    with database.write() as connection:
        if connection.scalar(state) not in states.ACTIVE:
            return Stored(False, {})
        _add(database, connection, by_cell)
        further = checkpoints.advance(connection, study, list(by_cell))
        if complete := states.is_complete(connection, study):
            states.end(connection, study, states.State.FINISHED)
            _note_mixed_kernels(connection, study)
        return Stored(complete, further)


def record(database: Database, study: str, by_cell: Mapping[int, Sequence[Fit]]) -> bool:
    """Store fits that were made in this process, and say whether they finished the study."""
    packed = {cell: [Packed.of(made)] for cell, made in by_cell.items()}
    return store(database, study, packed).finished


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
    with database.read() as connection:
        found = _origins_of(connection, study)
    return [{key: own[key] for key in own if key != "node"} for own in found]


def commonest_failures(database: Database, study: str) -> list[tuple[str, int]]:
    query = select(fits.c.message, func.count()).where(_of_study(study), fits.c.status == "failed")
    query = query.group_by(fits.c.message).order_by(func.count().desc(), fits.c.message)
    with database.read() as connection:
        return [(message, count) for message, count in connection.execute(query.limit(3))]


def _curves(text: str) -> list[Curve]:
    """Long ones as arrays, which take a quarter of the room, and for one reader at a time."""
    if len(text) < _PAGE_BYTES:
        return [Curve(*curve) for curve in json.loads(text)]
    with _UNPACKING:
        return [
            Curve(name, axis, array("d", x), array("d", values))
            for name, axis, x, values in json.loads(text)
        ]


def _fit(row: Row[*tuple[Any, ...]], origin: Mapping[str, str]) -> Fit:
    replicate, seed, seconds, status, message, _, quantities, curves = row
    quantities = {name: Quantity(*values) for name, values in quantities.items()}
    outcome = Outcome(quantities, _curves(curves or "[]"), status, message)
    return Fit(replicate, seed, seconds, outcome, origin)


def _page(connection: Connection, query: Select[*tuple[Any, ...]]) -> tuple[deque[Any], bool]:
    """The first rows, up to a size, and whether more may follow."""
    rows, size = deque[Any](), 0
    with connection.execute(query.limit(_PAGE_ROWS)) as result:
        for row in result:
            rows.append(row)
            if (size := size + len(row[-1] or "") + _QUANTITY_BYTES * len(row[-2])) > _PAGE_BYTES:
                return rows, True
    return rows, len(rows) == _PAGE_ROWS


def read_fits(
    database: Database, cell: int, *conditions: ColumnElement[bool], curves: bool = False
) -> Iterator[Fit]:
    """By replicate, a page at a time, so that a slow reader holds no connection."""
    columns = fits.c["replicate", "seed", "seconds", "status", "message", "origin", "quantities"]
    query = select(*columns, type_coerce(fits.c.curves, Text) if curves else null())
    query = query.where(fits.c.cell == cell, *conditions).order_by(fits.c.replicate)
    query = query.execution_options(yield_per=1 if curves else 100)
    known: dict[str, Mapping[str, str]] = {}
    last, goes_on = 0, True
    while goes_on:
        with database.read() as connection:
            rows, goes_on = _page(connection, query.where(fits.c.replicate > last))
            if unknown := {row.origin for row in rows} - known.keys():
                found = connection.execute(select(origins).where(origins.c.id.in_(unknown)))
                known |= {row.id: row.description for row in found}
        while rows:
            last, origin = rows[0].replicate, known[rows[0].origin]
            yield _fit(rows.popleft(), origin)
