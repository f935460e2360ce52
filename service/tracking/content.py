"""What the runs of a cell and of a fit hold, under keys that MLflow accepts."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from experiments.fitting.outcome import Fit
from experiments.fitting.seeds import digest
from experiments.planning.cell import Cell
from experiments.report.findings import spread_over

KEY_TAG = "smclab.key"  # by which a run is found again
_LONGEST_NAME, _LONGEST_VALUE = 200, 5_000
_LONGEST_CURVE = 200  # by time or iteration: each point is a row in MLflow's store


class Point(NamedTuple):
    key: str
    value: float
    step: int = 0


class Run(NamedTuple):
    name: str
    tags: dict[str, str]  # with KEY_TAG
    parameters: dict[str, str]
    points: list[Point]
    status: str


@lru_cache(maxsize=10_000)
def key(*names: str) -> str:
    """The names as a path. One that had to change gets a hash, so that no two become the same."""

    def safe(name: str) -> str:
        plain = re.sub(r"[^A-Za-z0-9_.\- ]|^[. ]|[. ]$", "_", name)[:90]
        return name if plain == name else f"{plain}-{digest(name)[:6]}"

    return "/".join(map(safe, names))


def text(value: Any) -> str:
    """MLflow would cut a long value in silence."""
    whole = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return whole if len(whole) <= _LONGEST_VALUE else f"{whole[:_LONGEST_VALUE]} [cut]"


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _cell_parameters(cell: Cell) -> dict[str, str]:
    definition = cell.definition
    settings = {section: definition[section] for section in ("model", "data", "estimate", "method")}
    found = dict(_flattened(settings)) | cell.columns
    found |= {"method": cell.method, "study_seed": definition["seed"]}
    return {key(name): text(value) for name, value in found.items() if value is not None}


def cell_run(cell: Cell) -> Run:
    """As it is opened, before it has any results."""
    tags = {KEY_TAG: cell.key, "smclab.kind": "cell"}
    return Run(cell.title[:_LONGEST_NAME], tags, _cell_parameters(cell), [], "RUNNING")


def fit_run(parent: Run, parent_id: str, fit: Fit) -> Run:
    about = {"kind": "fit", "status": fit.outcome.status, "message": fit.outcome.message}
    about |= {name: fit.origin.get(name, "") for name in ("node", "code")}
    tags = {f"smclab.{name}": text(value) for name, value in about.items() if value}
    tags |= {KEY_TAG: f"{parent.tags[KEY_TAG]}/{fit.replicate}", "mlflow.parentRunId": parent_id}
    return Run(
        f"{parent.name} #{fit.replicate}",
        tags,
        parent.parameters | {"replicate": str(fit.replicate), "seed": str(fit.seed)},
        _fit_points(fit),
        "FAILED" if fit.outcome.status == "failed" else "FINISHED",
    )


def _fit_points(fit: Fit) -> list[Point]:
    points = [Point("seconds", fit.seconds)]
    for name, quantity in fit.outcome.quantities.items():
        points.append(Point(key(name), quantity.estimate))
        if quantity.se is not None:
            points.append(Point(key(name, "se"), quantity.se))
    for curve in fit.outcome.curves:
        numbered = list(enumerate(zip(curve.x, curve.values, strict=True), start=1))
        is_series = curve.axis in ("time", "iteration")
        for step, (x, value) in spread_over(numbered, _LONGEST_CURVE) if is_series else numbered:
            # MLflow would store −∞ as −1.8e308, which flattens the rest of a plot.
            if math.isfinite(value):
                points.append(Point(key("curve", curve.name, curve.axis), value, step))
                points.append(Point(key("curve_x", curve.name, curve.axis), x, step))
    return points


def measure_points(summary: Iterable[Mapping[str, Any]], done: int) -> list[Point]:
    """The step is the number of fits, so that the measures of an extended cell come last."""
    return [
        Point(key(row["quantity"], measure), value, done)
        for row in summary
        for measure, value in row.items()
        if measure != "quantity" and value is not None
    ]


def estimate_points(fits: Iterable[Fit]) -> Iterator[Point]:
    for fit in fits:
        for name, quantity in fit.outcome.quantities.items():
            yield Point(key(name, "estimate"), quantity.estimate, fit.replicate)
