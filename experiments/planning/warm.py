"""Compile the kernels of some studies, or of each ready one, ahead of time."""

import sys
from collections.abc import Iterator

from experiments.fitting.job import Job
from experiments.fitting.outcome import Outcome
from experiments.planning.cell import Cell
from experiments.planning.local import plan_file
from smclab.files.studies import ready_studies


def cheapest_fits(study: str) -> Iterator[tuple[Cell, Outcome]]:
    """Run one for each of the study's methods."""
    plan, datasets = plan_file(study)
    by_cost = sorted(plan.cells, key=lambda cell: -cell.expected_seconds)
    for cell in {cell.method: cell for cell in by_cost}.values():
        yield cell, Job(cell.definition, datasets).fit(1).outcome


def warm(*studies: str) -> None:
    for name in studies or ready_studies():
        for cell, outcome in cheapest_fits(name):
            if outcome.status == "failed":
                raise SystemExit(f"{name}, {cell.title}: {outcome.message}")


if __name__ == "__main__":
    warm(*sys.argv[1:])
