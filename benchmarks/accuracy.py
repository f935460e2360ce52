"""Every cell of the thesis studies against an independent implementation's tables."""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.timing import print_table
from experiments.fitting.job import Job
from experiments.planning.cell import Cell
from experiments.planning.local import plan_file
from experiments.results.tables import summarise

REFERENCES = {
    "local-level": "local_level_study",
    "local-level-as-printed": "local_level_as_printed",
}


def measure(replicates: int, cell: Cell, **settings: Any) -> dict[str, Any]:
    definition = cell.definition | {"method": cell.definition["method"] | settings}
    job = Job(definition, plan_file("local-level")[1])
    return summarise(cell.truths, map(job.fit, range(1, replicates + 1)))[0]


def compare(study: str, folder: Path, replicates: int) -> list[Any]:
    reference = pd.read_csv(folder / f"{REFERENCES[study]}.csv").fillna(0)
    reference, cells = reference.set_index(["method", "T", "particles"]), plan_file(study)[0].cells
    gaps = []
    with ProcessPoolExecutor() as pool:
        for cell, ours in zip(cells, pool.map(partial(measure, replicates), cells), strict=True):
            theirs = reference.loc[cell.method, cell.columns["T"], cell.columns["particles"] or 0]
            error = math.hypot(ours["bias_mcse"], theirs["bias_mcse"])
            shares = [abs(ours[name] / theirs[name] - 1) for name in ("empirical_se", "mse")]
            gaps.append([abs(ours["bias"] - theirs["bias"]) / error, *shares])
    return [study, *(float(max(column)) for column in zip(*gaps, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--reference", type=Path, default=Path("../shared/reference"))
    arguments = parser.parse_args()
    rows = [compare(study, arguments.reference, arguments.replicates) for study in REFERENCES]
    print_table(
        ["Worst cell", "Bias gap in MC errors", "Relative SE gap", "Relative MSE gap"], rows
    )
    cell = next(
        c for c in plan_file("local-level")[0].cells if c.title == "is_pf T=500 particles=200"
    )
    found = {n: measure(arguments.replicates, cell, iterations=n) for n in (1, 20)}
    biases = [[n, row["bias"], row["bias_mcse"]] for n, row in found.items()]
    print_table([f"Iterations of {cell.title}", "Bias", "MC error"], biases)
    wide = any(row[1] > 4 or row[2] > 0.15 or row[3] > 0.3 for row in rows)
    raise SystemExit(wide or abs(found[20]["bias"]) >= 0.08)


if __name__ == "__main__":
    main()
