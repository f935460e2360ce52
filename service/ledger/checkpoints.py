"""Cells that run until they are precise enough. A cell's `replicates` is its next checkpoint."""

from collections.abc import Collection

from sqlalchemy import Connection, select, update

from experiments.fitting.outcome import Fit, Outcome, Quantity
from experiments.results.tables import summarise
from experiments.spec.stopping import Replicates
from service.ledger.cells import cell_of
from service.ledger.schema import cells, fits, studies


def advance(
    connection: Connection, study: str, among: Collection[int] | None = None
) -> dict[int, range]:
    """Send each cell that stands at a checkpoint, and misses its target, on to the next.

    This shares the transaction that completed the cell, so that nobody sees it as finished.
    Returns the further replicates of each.
    """
    complete = select(cells).where(cells.c.study == study, cells.c.done == cells.c.replicates)
    chosen = complete if among is None else complete.where(cells.c.id.in_(among))
    if not (rows := connection.execute(chosen.order_by(cells.c.position)).all()):
        return {}
    this_study = studies.c.id == study
    spec, notes = connection.execute(
        select(studies.c.spec, studies.c.notes).where(this_study)
    ).one()
    if not isinstance(spec["replicates"], dict):
        return {}
    rule, added = Replicates.read(spec["replicates"]), {}
    for row in rows:
        query = select(*fits.c["replicate", "status", "quantities"]).where(fits.c.cell == row.id)
        made = (
            Fit(number, 0, 0.0, Outcome({k: Quantity(*v) for k, v in found.items()}, (), status))
            for number, status, found in connection.execute(
                query.order_by(fits.c.replicate), execution_options={"yield_per": 5_000}
            )
        )
        verdict = rule.judge(cell_of(row), summarise(row.truths, made), row.done)
        if verdict.go_on:
            further = rule.checkpoint(row.done + 1)
            connection.execute(update(cells).where(cells.c.id == row.id).values(replicates=further))
            added[row.id] = range(row.done + 1, further + 1)
        elif verdict.note and verdict.note not in notes:
            notes = [*notes, verdict.note]
            connection.execute(update(studies).where(this_study).values(notes=notes))
    return added
