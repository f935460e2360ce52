"""Comparisons of two cells that saw the same data, paired by replicate."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from experiments.fitting.seeds import digest
from experiments.fitting.statuses import COUNTS
from experiments.planning.cell import Cell
from experiments.results.cell_results import CellResults, Sample, varying_keys
from experiments.results.measures import paired_measures
from smclab.errors import InputError, unknown


def _varies(results: CellResults) -> bool:
    rows = (results.rows[name] for name in results.cell.targets_among(results.rows))
    return any(
        row["n"] > 1 and (row["empirical_se"] or 0) > 1e-8 * abs(row["mean"]) for row in rows
    )


def default_reference(cells: Sequence[CellResults]) -> str:
    """The first method with any error: beside an exact one, every ratio is 0 or infinite."""
    return next(filter(_varies, cells), cells[0]).cell.method


def pairs(
    cells: Sequence[CellResults], reference: str | None = None
) -> list[tuple[CellResults, CellResults]]:
    """Each cell with the reference method's cells that share its data and its grid values.

    In a study of one method, a cell is paired with the first that has its data.
    """
    varying = varying_keys([results.cell for results in cells])
    reference = reference or default_reference(cells)
    if reference not in varying:
        raise InputError("reference", unknown("method", reference, varying))
    references: dict[str, list[CellResults]] = defaultdict(list)
    for results in cells:
        if results.cell.method == reference:
            references[digest(results.cell.setting)].append(results)

    def partners(cell: Cell) -> list[CellResults]:
        found = references[digest(cell.setting)]
        if len(varying) == 1:
            return [other for other in found[:1] if other.cell is not cell]
        if cell.method == reference:
            return []
        keys = varying[cell.method] & varying[reference]
        return [o for o in found if all(o.cell.columns[k] == cell.columns[k] for k in keys)]

    return [(results, other) for results in cells for other in partners(results.cell)]


def _paired(ours: Sample, theirs: Sample) -> dict[str, Any]:
    _, here, there = np.intersect1d(ours.replicates, theirs.replicates, return_indices=True)
    ours, theirs = ours.take(here), theirs.take(there)
    known = ours.has_truth and theirs.has_truth
    errors = (ours.errors, theirs.errors) if known else (ours.estimates, theirs.estimates)
    return {"n": here.size, **paired_measures(*errors, ours.seconds, theirs.seconds, known)}


def compare(
    chosen: Sequence[tuple[CellResults, CellResults]],
) -> Iterator[tuple[Cell, list[dict[str, Any]]]]:
    """For each pair, a row for each quantity that both cells have."""
    last, theirs = None, {}
    for results, reference in chosen:
        if reference is not last:
            last, theirs = reference, reference.samples()
        ours, rows = results.samples(), []
        for name in (name for name in ours if name in theirs):
            row = {"reference": reference.cell.title, "quantity": name}
            row |= {count: results.rows[name][count] for count in COUNTS}
            row |= {f"reference_{count}": reference.rows[name][count] for count in COUNTS}
            rows.append(row | _paired(ours[name], theirs[name]))
        if rows:
            yield results.cell, rows
