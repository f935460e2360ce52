"""What a table's time column says of the order of its rows."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from experiments.reading.numbers import all_numbers, matches
from smc_core.arrays import Floats, Integers

_TIME_NAME = re.compile(
    r"(t|time|timestamp|date|datetime|year|yr|quarter|month|week|day|hour|period|step|index"
    r"|jahr|datum|zeit|année|año|anno|ano|fecha|год|дата)([\W_].*)?",
    re.IGNORECASE,
)
_YEAR_FIRST = r"^[0-9]{4}([-/.][0-9]{2}([-/.][0-9]{2}([ T][0-9:.]+Z?)?)?|[- ]?[QMW][0-9]{1,2})$"
_YEAR_LAST = r"^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})$"


def sort_key(column: pa.ChunkedArray) -> Floats | None:
    """Numbers in the order of a complete column of numbers, or of dates with the year first."""
    if column.null_count:
        return None
    if all_numbers(column):
        return np.asarray(pc.cast(column, pa.float64()))
    if pc.all(matches(column, _YEAR_FIRST)).as_py():
        return np.asarray(pc.rank(column, tiebreaker="dense"), np.float64)
    return None


def _timeline(column: pa.ChunkedArray) -> Floats | None:
    if column.null_count or not pc.all(matches(column, _YEAR_LAST)).as_py():
        return sort_key(column)
    # Day first or month first: whichever turns round less often.
    first, second, year = (
        np.asarray(pc.cast(pc.replace_substring_regex(column, _YEAR_LAST, part), pa.float64()))
        for part in (r"\1", r"\2", r"\3")
    )
    both: tuple[Floats, Floats] = (
        year * 1e4 + second * 100 + first,
        year * 1e4 + first * 100 + second,
    )
    return min(both, key=lambda key: min((np.diff(key) < 0).sum(), (np.diff(key) > 0).sum()))


def _gaps(column: pa.ChunkedArray, steps: Floats, is_date: bool) -> Any:
    if not is_date:
        return steps > 1.5 * np.median(steps)
    try:
        dates = np.array([re.sub("[/.]", "-", day[:10]) for day in column.to_pylist()], "M8[D]")
    except ValueError:  # quarters, or the year last
        return np.zeros(steps.size, bool)
    days = np.diff(dates).astype(float)
    # Weekends and holidays are no gaps in daily data.
    return days > max(1.5 * np.median(days), 7)


def has_index(table: pa.Table) -> bool:
    """Whether, beside others, a column like time or id is filled in every row."""

    def is_index(name: str, column: pa.ChunkedArray) -> bool:
        if name.lower() == "id" or _TIME_NAME.fullmatch(name):
            return True
        column = pc.cast(column, pa.float64()) if all_numbers(column) else column
        return pc.all(pc.less_equal(column[:-1], column[1:])).as_py() is not False

    columns = zip(table.column_names, table.columns, strict=True)
    return table.num_columns > 1 and any(
        is_index(name, column) for name, column in columns if not column.null_count
    )


def time_notes(table: pa.Table, rows: Integers) -> list[str]:
    """A word on the first time column, if it does not rise in even steps."""
    for position, name in enumerate(table.column_names if table.num_columns > 1 else ()):
        column = table[name].drop_null()
        if len(column) < 2 or (times := _timeline(column)) is None:
            continue
        steps, is_date = np.diff(times), not all_numbers(column)
        counts_down = position == 0 and steps.size > 2 and steps[0] < 0 and not np.ptp(steps)
        if not (is_date or counts_down or _TIME_NAME.fullmatch(name)):
            continue
        if (odd := steps < 0).any():
            fault = "runs backwards" if (steps <= 0).all() else "is out of order"
            advice = f"`sort_by: {name}` puts the rows in order"
            if sort_key(column) is None:
                advice = "sort the file, or write the dates with the year first and use `sort_by`"
        elif 0 < (odd := steps == 0).sum() <= steps.size / 10:
            fault, advice = "repeats a time", "delete a row that stands twice"
        elif steps.all() and (odd := _gaps(column, steps, is_date)).any():
            fault, advice = "has a gap", "a missing observation needs a row of its own"
        else:
            return []
        at = int(odd.argmax())
        row = rows[np.asarray(table[name].is_valid())][at + 1]
        return [
            f"The column {name} {fault}: row {row} has {column[at + 1]} after {column[at]}. "
            f"A series is read from the top, one step a row: {advice}."
        ]
    return []
