"""The tidy tables of a study, built a cell and a few fits at a time."""

import json
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from experiments.fitting.outcome import Fit, Quantity
from experiments.fitting.statuses import COUNTS
from experiments.planning.cell import Cell
from experiments.results.measures import MEASURES, PAIRED_MEASURES, intervals, measures

TableName = Literal["summary", "estimates", "curves", "fits", "comparisons"]

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
COLUMNS: dict[TableName, dict[str, pa.DataType]] = {
    "summary": {
        "quantity": _TEXT,
        "truth": _REAL,
        **dict.fromkeys(("n", *COUNTS), _WHOLE),
        **dict.fromkeys((*MEASURES, "seconds"), _REAL),
        "intervals": _WHOLE,
    },
    "comparisons": {
        **dict.fromkeys(("reference", "quantity"), _TEXT),
        **dict.fromkeys(("n", *COUNTS, *(f"reference_{count}" for count in COUNTS)), _WHOLE),
        **dict.fromkeys(PAIRED_MEASURES, _REAL),
    },
    "estimates": {
        "replicate": _WHOLE,
        "quantity": _TEXT,
        **dict.fromkeys(("estimate", "se", "truth"), _REAL),
        "status": _TEXT,
        "message": _TEXT,
        **dict.fromkeys(("seconds", "lower", "upper"), _REAL),
    },
    "curves": {"replicate": _WHOLE, "curve": _TEXT, "axis": _TEXT, "x": _REAL, "value": _REAL},
    "fits": {
        **dict.fromkeys(("replicate", "seed"), _WHOLE),
        **dict.fromkeys(("status", "node", "versions"), _TEXT),
        # A double holds each of these halves, and not the seed itself.
        **dict.fromkeys(("seed_high", "seed_low"), _WHOLE),
    },
}
RESULT_COLUMNS = {"method"}.union(*COLUMNS.values())

_ROWS_AT_A_TIME = 50_000


def summarise(expected: dict[str, float | None], fits: Iterable[Fit]) -> list[dict[str, Any]]:
    """A row for each quantity. `n` counts the fits with an estimate, which leaves out `failed`."""
    found: dict[str, array[float]] = defaultdict(lambda: array("d"))
    found |= {name: array("d") for name in expected}
    statuses: Counter[str] = Counter()
    seconds = 0.0
    for fit in fits:
        statuses[fit.outcome.status] += 1
        seconds += fit.seconds
        for name, quantity in fit.outcome.quantities.items():
            found[name].extend([math.nan if value is None else value for value in quantity])
    shared: dict[str, Any] = {key: statuses[key] for key in COUNTS}
    shared["seconds"] = seconds / statuses.total() if statuses else None
    rows = []
    # A user's method need not give every quantity that was expected.
    for name, values in ({k: v for k, v in found.items() if v} or found).items():
        estimates, *others = np.array(values).reshape(-1, len(Quantity._fields)).T
        ses, _, *ends = others
        row = {"quantity": name, "n": estimates.size, **shared, **measures(estimates, *others)}
        row["intervals"] = int((~np.isnan(sum(intervals(estimates, ses, *ends)))).sum())
        rows.append(row if estimates.size else row | {"truth": expected[name]})
    return rows


def _column_type(values: list[Any]) -> pa.DataType:
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool}:
        return pa.bool_()
    if kinds == {int} and all(abs(value or 0) < 2**63 for value in values):
        return _WHOLE
    return _REAL if kinds <= {int, float} else _TEXT


def _as(kind: pa.DataType, value: Any) -> pa.Scalar:
    if value is not None and kind == _TEXT and not isinstance(value, str):
        value = json.dumps(value, ensure_ascii=False)
    return pa.scalar(float(value) if value is not None and kind == _REAL else value, kind)


class Table:
    """One table's layout: `method`, a column for each key of the grid, and then its own."""

    def __init__(self, name: TableName, cells: Sequence[Cell]) -> None:
        self._name, self._own = name, COLUMNS[name]
        self._grid = {
            key: _column_type([cell.columns[key] for cell in cells]) for key in cells[0].columns
        }
        self.schema = pa.schema({"method": _TEXT, **self._grid, **self._own})

    def _batch(self, cell: Cell, columns: Iterable[Sequence[Any]]) -> pa.RecordBatch:
        own = [pa.array(*pair) for pair in zip(columns, self._own.values(), strict=True)]
        labels = [_as(_TEXT, cell.method)]
        labels += [_as(kind, cell.columns[key]) for key, kind in self._grid.items()]
        repeated = [pa.repeat(label, len(own[0])) for label in labels]
        return pa.record_batch(repeated + own, schema=self.schema)

    def of_rows(self, cell: Cell, rows: Sequence[dict[str, Any]]) -> pa.RecordBatch:
        return self._batch(cell, ([row[name] for row in rows] for name in self._own))

    def of_fits(self, cell: Cell, fits: Iterable[Fit]) -> Iterator[pa.RecordBatch]:
        """The cell's rows of a table that lists fits."""
        rows = chain.from_iterable(map(partial(_ROWS_OF_A_FIT[self._name], cell), fits))
        while some := list(islice(rows, _ROWS_AT_A_TIME)):
            yield self._batch(cell, zip(*some, strict=True))


def _estimate_rows(cell: Cell, fit: Fit) -> list[tuple[Any, ...]]:
    quantities: dict[str, tuple[float | None, ...]] = dict(fit.outcome.quantities)
    if not quantities:
        quantities = {name: (None, None, truth, None, None) for name, truth in cell.truths.items()}
    ending = fit.outcome.status, fit.outcome.message, fit.seconds
    return [
        (fit.replicate, name, *values[:3], *ending, *values[3:])
        for name, values in quantities.items()
    ]


def _curve_rows(cell: Cell, fit: Fit) -> Iterator[tuple[Any, ...]]:
    return (
        (fit.replicate, curve.name, curve.axis, x, value)
        for curve in fit.outcome.curves
        for x, value in zip(curve.x, curve.values, strict=True)
    )


def _origin_rows(cell: Cell, fit: Fit) -> list[tuple[Any, ...]]:
    versions = ", ".join(f"{name} {value}" for name, value in fit.origin.items() if name != "node")
    about = fit.outcome.status, fit.origin.get("node"), versions
    return [(fit.replicate, fit.seed, *about, *divmod(fit.seed, 2**32))]


_ROWS_OF_A_FIT: dict[str, Callable[[Cell, Fit], Iterable[tuple[Any, ...]]]] = {
    "estimates": _estimate_rows,
    "curves": _curve_rows,
    "fits": _origin_rows,
}
