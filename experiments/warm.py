"""Compile ahead of time: `python -m experiments.warm [STUDY ...]`, by default each ready one."""

import sys

from experiments.job import Job
from experiments.local import plan_file
from experiments.study_files import ready_studies


def warm(*studies: str) -> None:
    """Run the cheapest fit of each study's methods."""
    for name in studies or ready_studies():
        plan, datasets = plan_file(name)
        cheapest = {}
        for cell in sorted(plan.cells, key=lambda cell: -cell.expected_seconds):
            cheapest[cell.method] = cell
        for cell in cheapest.values():
            outcome = Job(cell.definition, datasets).fit(1).outcome
            if outcome.status == "failed":
                raise SystemExit(f"{name}, {cell.title}: {outcome.message}")


if __name__ == "__main__":
    warm(*sys.argv[1:])
