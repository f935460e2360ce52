"""`data.where` and `data.time`: the rows that a study takes, and their place in time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from experiments.reading import order
from experiments.reading.calendars import Timeline, irregular
from experiments.reading.datasets import Dataset
from experiments.reading.numbers import all_numbers
from experiments.reading.times import timeline
from smclab import limits
from smclab.errors import InputError, blamed_on, shown, unknown


def _is_among(column: pa.ChunkedArray, wanted: Sequence[Any]) -> Any:
    words = [str(value).lower() if isinstance(value, bool) else str(value) for value in wanted]
    if any(isinstance(value, bool) for value in wanted):
        column = pc.utf8_lower(column)
    found = np.asarray(pc.is_in(column, pa.array(words)))
    # Beyond 2⁵³, two ids could be the same float.
    numbers = [v for v in wanted if type(v) in (int, float) and abs(v) < 2**53]
    if numbers and all_numbers(column):
        found = found | np.isin(np.asarray(pc.cast(column, pa.float64())), numbers)
    return found


def where(dataset: Dataset, values: Mapping[str, Any]) -> Dataset:
    """The rows that have each column's value, or one of its list. Raises InputError."""
    for name, given in values.items():
        field, wanted = f"data.where.{name}", given if isinstance(given, list) else [given]
        column = dataset.column(name, field)
        for value in wanted:
            if not _is_among(column, [value]).any():
                known = pc.unique(column).drop_null()[:1000].to_pylist()
                raise InputError(field, f"no row has it: {unknown('value', str(value), known)}")
        kept = _is_among(column, wanted)
        dataset = replace(dataset, table=dataset.table.filter(kept), rows=dataset.rows[kept])
    return dataset


def in_time(
    dataset: Dataset, names: Sequence[str], day_first: bool | None, spaced: bool = False
) -> tuple[Dataset, Timeline, list[str]]:
    """Sorted and, unless the model takes their spacing, with a row for each absent step.

    Raises InputError.
    """
    columns = {
        dataset.name_of(name, "data.time"): dataset.column(name, "data.time") for name in names
    }
    with blamed_on("data.time"):
        line, notes = timeline(columns, dataset.rows, day_first)
    places = np.argsort(line.order, kind="stable")
    if (same := np.diff(line.order[places]) == 0).any():
        first, second = places[same.argmax() : same.argmax() + 2]
        time = " ".join(str(column[first]) for column in columns.values())
        fault, advice = order.repeats(dataset.table, list(columns), line.order)
        cause = (
            f"rows {dataset.rows[first]} and {dataset.rows[second]} "
            f"both have the time {shown(time)}"
        )
        raise InputError("data.time", f"{cause}{f' ({fault})' * bool(fault)}: {advice}")
    title = ", ".join(columns)
    if spaced:
        unit = "days" if line.is_date else f"the units of {title}"
        notes.append(f"dt is the time since the row before, in {unit}.")
        line = irregular(
            line.order if line.steps is None or not line.is_date else line.at_step(line.steps),
            line.is_date,
        )
    elif line.steps is None:
        notes.append(f"The times in {title} are on no regular calendar, so each row is one step.")
    if line.steps is None:
        return (
            replace(dataset, table=dataset.table.take(places), rows=dataset.rows[places]),
            line,
            notes,
        )
    if (length := int(line.steps.max()) + 1) > limits.STEPS:
        raise InputError(
            "data.time", f"spans {length:,} {line.unit}, and the limit is {limits.STEPS:,}"
        )
    source = np.full(length, -1)
    source[line.steps] = np.arange(line.steps.size)
    absent = source < 0
    # In a message, an absent step goes by the row before it.
    rows = dataset.rows[source[np.maximum.accumulate(np.where(absent, 0, np.arange(length)))]]
    if absent.any():
        notes.append(
            f"Of the {length:,} {line.unit} in {title}, {absent.sum():,} are absent and "
            "count as missing "
            f"values: the first comes after row {rows[absent.argmax()]}."
        )
    return (
        replace(dataset, table=dataset.table.take(pa.array(source, mask=absent)), rows=rows),
        line,
        notes,
    )
