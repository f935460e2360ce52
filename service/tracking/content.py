"""What the runs of a cell and of a fit hold, under keys that MLflow accepts."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from experiments.fitting.outcome import Fit
from experiments.fitting.seeds import digest
from experiments.planning.cell import Cell
from experiments.report.canvas import colour
from experiments.report.findings import spread_over
from smclab import limits

KEY_TAG = "smclab.key"  # by which a run is found again
KIND_TAG, QUANTITY_TAG = "smclab.kind", "smclab.quantity"
_COLOUR_TAG = "mlflow.runColor"
# The measures that the views show, under headings that fit a narrow column.
SHORT_NAMES = {
    "bias": "bias",
    "empirical_se": "SE",
    "mse": "MSE",
    "coverage": "coverage",
    "mse_mcse": "MSE MCSE",
    "mean": "mean",
    "model_se": "model SE",
    "failed": "failed",
}
MOST_QUANTITIES = 12  # with short keys and a view of their own
_LONGEST_NAME, _LONGEST_VALUE = 200, 5_000
# Each point is a row in MLflow's store: of a curve by time or iteration, and of all a fit's curves.
_LONGEST_SERIES, _MOST_POINTS = 200, 200_000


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


def cell_run(cell: Cell, methods: Sequence[str]) -> Run:
    """As it is opened, before it has any results. It has its method's colour in the report."""
    tags = {KEY_TAG: cell.key, KIND_TAG: "cell", _COLOUR_TAG: colour(methods, cell.method)}
    return Run(cell.title[:_LONGEST_NAME], tags, _cell_parameters(cell), [], "RUNNING")


def fit_run(parent: Run, parent_id: str, fit: Fit) -> Run:
    about = {"kind": "fit", "status": fit.outcome.status, "message": fit.outcome.message}
    about |= {name: fit.origin.get(name, "") for name in ("node", "code")}
    tags = {f"smclab.{name}": text(value) for name, value in about.items() if value}
    tags |= {KEY_TAG: f"{parent.tags[KEY_TAG]}/{fit.replicate}", "mlflow.parentRunId": parent_id}
    tags[_COLOUR_TAG] = parent.tags[_COLOUR_TAG]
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
    share = min(max(_MOST_POINTS // max(len(fit.outcome.curves), 1), 2), limits.CURVE_POINTS)
    for name, axis, x, values in fit.outcome.curves:
        most = min(share, _LONGEST_SERIES) if axis in ("time", "iteration") else share
        # MLflow would store −∞ as −1.8e308, which flattens the rest of a plot.
        kept = [k for k in spread_over(range(len(x)), most) if math.isfinite(values[k])]
        for own, numbers in ((key("curve", name, axis), values), (key("curve_x", name, axis), x)):
            points += [Point(own, numbers[k], k + 1) for k in kept]
    return points


def short_key(measure: str, quantity: str | None = None) -> str:
    """Without a quantity, that of the cell's first."""
    return f"{SHORT_NAMES[measure]} {key(quantity)}" if quantity else SHORT_NAMES[measure]


def _short_points(row: Mapping[str, Any], quantity: str | None, step: int) -> Iterator[Point]:
    """Rounded, since MLflow shows every digit and would cut off an exponent."""
    for measure in SHORT_NAMES:
        if (value := row[measure]) is not None:
            digits = 7 if measure in ("mean", "failed") else 4
            yield Point(short_key(measure, quantity), float(f"{value:.{digits}g}"), step)


def measures(
    cell: Cell, summary: Sequence[Mapping[str, Any]], done: int
) -> tuple[list[Point], dict[str, str]]:
    """With the tag that names the quantity of the short keys.

    The step is the number of fits, so that the measures of an extended cell come last.
    """
    rows = {row["quantity"]: row for row in summary}
    points = [
        Point(key(quantity, measure), value, done)
        for quantity, row in rows.items()
        for measure, value in row.items()
        if measure != "quantity" and value is not None
    ]
    targets = cell.targets_among(rows)
    points += _short_points(rows[targets[0]], None, done)
    for quantity in targets[:MOST_QUANTITIES]:
        points += _short_points(rows[quantity], quantity, done)
    return points, {QUANTITY_TAG: text(targets[0])}


def estimate_points(fits: Iterable[Fit], most: int) -> Iterator[list[Point]]:
    """So many at a time."""
    points = (
        Point(key(name, "estimate"), quantity.estimate, fit.replicate)
        for fit in fits
        for name, quantity in fit.outcome.quantities.items()
    )
    while some := list(islice(points, most)):
        yield some
