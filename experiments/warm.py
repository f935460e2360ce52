"""Compile ahead of time: `python -m experiments.warm [STUDY ...]`, by default each ready one."""

import sys
from collections.abc import Iterator

from experiments.cell import Cell
from experiments.job import Job
from experiments.local import plan_file
from experiments.outcome import Outcome
from experiments.study_files import ready_studies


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
