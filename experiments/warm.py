"""Compile the kernels of the ready studies ahead of time: `python -m experiments.warm`."""

from experiments.job import Job
from experiments.local import plan_file
from experiments.study_files import ready_studies


def warm() -> None:
    """Run the cheapest fit of each model and method."""
    for name, path in ready_studies().items():
        plan, datasets = plan_file(path)
        cheapest = {}
        for cell in sorted(plan.cells, key=lambda cell: -cell.expected_seconds):
            cheapest[cell.method] = cell
        for cell in cheapest.values():
            outcome = Job(cell.definition, datasets).fit(1).outcome
            if outcome.status == "failed":
                raise SystemExit(f"{name}, {cell.title}: {outcome.message}")


if __name__ == "__main__":
    warm()
