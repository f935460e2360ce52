"""The figures that a cell's run carries."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from sqlalchemy import Row

from experiments.fitting.seeds import digest
from experiments.report.curves import is_exact
from experiments.report.findings import Findings, method_labels
from experiments.report.plots import drawn
from service import results
from service.ledger.cells import StoredCell, read_cells
from service.ledger.database import Database
from service.ledger.schema import cells


@lru_cache(maxsize=8)
def _exact_cells(database: Database, study: str, revision: int) -> Mapping[str, list[int]]:
    """Their ids, by the data that they see."""
    found: dict[str, list[int]] = {}
    for stored in read_cells(database, study):
        if is_exact(stored.cell):
            found.setdefault(digest(stored.cell.setting), []).append(stored.id)
    return found


def cell_figures(database: Database, study: Row[Any], stored: StoredCell) -> dict[str, bytes]:
    """By file name, in the colours of the study's report."""
    ids = _exact_cells(database, study.id, study.revision).get(digest(stored.cell.setting), [])
    exact = [
        results.of_cell(database, s) for s in read_cells(database, study.id, cells.c.id.in_(ids))
    ]
    findings = Findings([results.of_cell(database, stored)], method_labels(study.spec), exact)
    return {f"{plot.name}.svg": files["svg"] for plot, files in drawn(findings, "svg")}
