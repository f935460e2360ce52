"""What a table's time column says of the order of its rows, where the study has not named one."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from experiments.reading.calendars import Timeline
from experiments.reading.dates import looks_like_dates
from experiments.reading.numbers import all_numbers, matches
from experiments.reading.times import part_of, timeline
from smc_core.arrays import Floats, Integers

_TIME_NAME = re.compile(
    r"(t|time|timestamp|date|datetime|year|yr|quarter|month|week|day|hour|period|step|index|yyyymm"
    r"|jahr|datum|zeit|année|año|anno|ano|fecha|год|дата)([\W_].*)?",
    re.IGNORECASE,
)
_YEAR_FIRST = r"^[0-9]{4}([-/.][0-9]{2}([-/.][0-9]{2}([ T][0-9:.]+Z?)?)?|[- ]?[QMW][0-9]{1,2})$"
_FINER = ("quarter", "month", "week", "day", "hour", "minute")
_HOLIDAYS = 2  # so many absent weekdays in a row get no note
_MOST_GROUP_COLUMNS = 50


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def sort_key(column: pa.ChunkedArray) -> Floats | None:
    """Numbers in the order of a complete column of numbers or dates."""
    if column.null_count:
        return None
    if all_numbers(column):
        return np.asarray(pc.cast(column, pa.float64()))
    with suppress(ValueError):
        return timeline({"": column}, np.arange(len(column)))[0].order
    if pc.all(matches(column, _YEAR_FIRST)).as_py():
        return np.asarray(pc.rank(column, tiebreaker="dense"), np.float64)
    return None


def has_index(table: pa.Table) -> bool:
    """Whether, beside others, a column like time or id is filled in every row."""

    def is_index(name: str, column: pa.ChunkedArray) -> bool:
        if name.lower() == "id" or is_time_name(name):
            return True
        column = pc.cast(column, pa.float64()) if all_numbers(column) else column
        return pc.all(pc.less_equal(column[:-1], column[1:])).as_py() is not False

    columns = zip(table.column_names, table.columns, strict=True)
    return table.num_columns > 1 and any(
        is_index(name, column) for name, column in columns if not column.null_count
    )


def time_columns(table: pa.Table) -> Iterator[list[str]]:
    """Those that may give the time, alone or together. The likeliest come first."""
    names = table.column_names if table.num_columns > 1 else []
    dates = [
        n
        for n in names
        if not all_numbers(table[n]) and looks_like_dates(table[n].drop_null()[:20].to_pylist())
    ]
    clocks = [
        n
        for n in names
        if pc.all(matches(table[n][:20], r"^\d{1,2}:\d\d(:\d\d)?( ?[AaPp][Mm])?$")).as_py()
    ]
    yield from ([name, *clocks[:1]] for name in dates[:1] if clocks)
    yield from ([name] for name in dates)
    parts = {part_of(name): name for name in reversed(names)}
    finer = [
        part
        for part in _FINER
        if part in parts and not (part in ("quarter", "week") and "month" in parts)
    ]
    if len(together := [parts[part] for part in ("year", *finer) if part in parts]) > 1:
        yield together
    for position, name in enumerate(names):
        if all_numbers(column := table[name].drop_null()):
            steps = (
                np.diff(np.asarray(pc.cast(column, pa.float64()))) if position == 0 else np.empty(0)
            )
            if is_time_name(name) or (steps.size > 2 and steps[0] < 0 and not np.ptp(steps)):
                yield [name]


def found_timeline(table: pa.Table, rows: Integers) -> tuple[list[str], Timeline, Any] | None:
    """The time columns, their times, and which rows have one."""
    for names in time_columns(table):
        filled = np.logical_and.reduce([np.asarray(table[name].is_valid()) for name in names])
        columns, lines = {name: table[name].filter(filled) for name in names}, []
        for day_first in (True, False) if filled.sum() > 1 else ():
            with suppress(ValueError):
                lines.append(timeline(columns, rows[filled], day_first)[0])
            if all(map(all_numbers, columns.values())):
                break
        if lines:
            return names, min(lines, key=_oddness), filled
    return None


def _oddness(line: Timeline) -> tuple[int, float]:
    steps = np.diff(line.order)
    return min((steps < 0).sum(), (steps > 0).sum()), np.inf if line.absent is None else line.absent


def repeats(table: pa.Table, names: list[str], order: Floats) -> tuple[str, str]:
    """How often the times stand, and what to do about it."""
    counts = np.unique(order, return_counts=True)[1]
    often = "twice" if counts[0] == 2 else f"{counts[0]} times"
    fault = f"each {' and '.join(names)} stands {often}" if not np.ptp(counts) else ""
    keyed = pa.table({"time": order})
    for name in [name for name in table.column_names if name not in names][:_MOST_GROUP_COLUMNS]:
        column = table[name]
        if not column.null_count and pc.count_distinct(column).as_py() <= len(order) / 2:
            pairs = keyed.append_column("group", column).group_by(["time", "group"]).aggregate([])
            if pairs.num_rows == len(order):
                return (
                    fault,
                    f"`where: {{{name}: {column[0]}}}` keeps one series, "
                    f"and `data.where.{name}` in the grid fits each",
                )
    return (
        fault,
        "`where` keeps the rows of one series; else delete or average the rows that share a time",
    )


def time_notes(table: pa.Table, rows: Integers) -> list[str]:
    """A word on the time column, if it does not rise in even steps."""
    if not (found := found_timeline(table, rows)):
        return []
    names, line, filled = found
    title, table = names[0] if len(names) == 1 else f"[{', '.join(names)}]", table.filter(filled)
    changes, first = np.diff(line.order), np.unique(line.order, return_index=True)[1]
    if first.size < line.order.size:
        fault, advice = repeats(table, names, line.order)
        fault = "repeats a time" + f" ({fault})" * bool(fault)
        odd = ~np.isin(np.arange(1, line.order.size), first)
    elif (odd := changes < 0).any():
        fault = "runs backwards" if odd.all() else "is out of order"
        advice = f"`time: {title}` puts the rows in order"
    else:
        usual = 1 + _HOLIDAYS * (line.unit == "weekdays")
        steps = np.diff(np.flatnonzero(filled))  # a row without its time still is a step
        odd = (
            changes > 1.5 * np.median(changes) * steps
            if line.steps is None
            else np.diff(line.steps) > usual * steps
        )
        fault, advice = "has a gap", f"`time: {title}` makes each absent step a missing value"
        if line.steps is None:
            advice = "a missing observation needs a row of its own"
    if not odd.any():
        return []
    at = int(odd.argmax())
    before, after = (" ".join(str(table[name][k]) for name in names) for k in (at, at + 1))
    return [
        f"The column {title} {fault}: row {rows[filled][at + 1]} has {after} after {before}. "
        f"A series is read from the top, one step a row: {advice}."
    ]
