"""The time of each row, from one column or from several."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from experiments.reading import calendars
from experiments.reading.calendars import Timeline
from experiments.reading.dates import NotADate, read_dates
from experiments.reading.numbers import all_numbers
from smc_core.arrays import Floats, Integers
from smclab.errors import shown

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|annee|año|anno|ano|год",
    "quarter": "quarter|qtr|q|quartal|trimestre",
    "month": "month|mon|mo|mm|monat|mois|mes|mese|месяц",
    "week": "week|wk|woche|semaine",
    "day": "day|dd|tag|jour|día|dia|день",
    "hour": "hour|hr|hh|stunde",
    "minute": "minute|min",
}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905

Columns = Mapping[str, pa.ChunkedArray]


def part_of(name: str) -> str:
    """Which part of a date a column of this name holds, or nothing."""
    return next((part for part, names in _PARTS.items() if re.fullmatch(f"(?i){names}", name)), "")


def _numbers(column: pa.ChunkedArray) -> Floats:
    return np.asarray(pc.cast(column, pa.float64()))


def _of_text(
    name: str, cells: list[str], rows: Integers, day_first: bool | None
) -> tuple[Timeline, list[str]]:
    try:
        readings = read_dates(cells)
    except NotADate as error:
        kind = (
            "like those above it"
            if error.index
            else "or a number, as 2020-12-31, Dec 2020 or 2020Q4"
        )
        raise ValueError(
            f"row {rows[error.index]}: {name} is {shown(cells[error.index])}, not a date {kind}"
        ) from None
    if day_first is not None and readings[0].day_first is not None:
        readings = [reading for reading in readings if reading.day_first == day_first]
        if not readings:
            raise ValueError(f"{name} cannot be read with `day_first: {str(day_first).lower()}`")
    first, *other = map(calendars.of_dates, readings)
    if not other or (readings[0].local == readings[1].local).all():
        return first, []
    at = int((readings[0].local != readings[1].local).argmax())
    one, two = (reading.local[at].astype("M8[D]") for reading in readings)
    doubt = (
        f"In {name}, day and month are ambiguous: "
        f"row {rows[at]} has {cells[at]}, which is {one} or {two}."
    )
    whole = [line.absent == 0 for line in (first, other[0])]
    is_same = first.steps is not None and np.array_equal(first.steps, np.asarray(other[0].steps))
    if whole[0] == whole[1] and not is_same:
        raise ValueError(f"{doubt} Say `day_first: true` or `day_first: false`")
    # With the same steps, first days of months are likelier than a few days in a row.
    is_first = whole[0] if whole[0] != whole[1] else first.unit == "months"
    said = f"The {'day' if is_first else 'month'} is taken to come first; `day_first` chooses."
    return first if is_first else other[0], [f"{doubt} {said}"]


def _of_codes(values: Floats) -> Timeline | None:
    """Whole numbers like 202012 or 20201231."""
    if (values % 1).any():
        return None
    years, months = np.divmod(values.astype(np.int64), 100)
    if ((years >= 1000) & (years < 2300) & (months >= 1) & (months <= 12)).all():
        return calendars.of_months(12 * (years - 1970) + months - 1)
    if ((values > 1e7) & (values < 2.3e7)).all():
        with suppress(NotADate):
            return calendars.of_dates(read_dates([f"{value:.0f}" for value in values])[0])
    return None


def _count(name: str, column: pa.ChunkedArray, rows: Integers) -> Integers:
    """A part of a date as a whole number, also from `March` or `Q1`."""
    found = []
    for row, cell in zip(rows, column.to_pylist(), strict=True):
        word = cell.lower()
        number = re.fullmatch(r"(?:q|m|w|qtr)? ?(\d{1,9})(?:\.0*)?", word)
        if not number and word[:3] not in _MONTHS:
            raise ValueError(f"row {row}: {name} is {shown(cell)}, not a whole number")
        found.append(int(number[1]) if number else _MONTHS.index(word[:3]) + 1)
    return np.array(found)


def _of_parts(
    columns: Columns, rows: Integers, day_first: bool | None
) -> tuple[Timeline, list[str]]:
    title = f"[{', '.join(columns)}]"
    named = {part_of(name): name for name in columns}
    (first_name, first), *others = columns.items()
    if (
        not all_numbers(first) and not part_of(first_name) and len(others) == 1
    ):  # a date, and a clock
        clocks = [c if ":" in c else f"{c}:00" for c in others[0][1].to_pylist()]
        return _of_text(
            title,
            [f"{a} {b}" for a, b in zip(first.to_pylist(), clocks, strict=True)],
            rows,
            day_first,
        )
    counts = {name: _count(name, column, rows) for name, column in columns.items()}
    forms = {
        "year month": "{year}-{month}",
        "year quarter": "{year}Q{quarter}",
        "year month day": "{year}-{month}-{day}",
        "year month day hour": "{year}-{month}-{day} {hour}:00",
        "year month day hour minute": "{year}-{month}-{day} {hour}:{minute:02}",
    }
    form = next((form for parts, form in forms.items() if set(parts.split()) == set(named)), "")
    if form and len(named) == len(columns) and counts[named["year"]].min() >= 1000:
        parts = zip(*(counts[name] for name in named.values()), strict=True)
        return _of_text(
            title, [form.format(**dict(zip(named, own, strict=True))) for own in parts], rows, None
        )
    # Any other cycles, the slowest first. A year has as many weeks, or days, as the file gives it.
    order = (
        sorted(columns, key=lambda name: list(_PARTS).index(part_of(name)))
        if "" not in named
        else list(columns)
    )
    steps = counts[order[0]] - counts[order[0]].min()
    for name in order[1:]:
        place = counts[name] - counts[name].min()
        usual = {"week": 51, "day": 364}.get(part_of(name), 0) if part_of(order[0]) == "year" else 0
        lengths = np.full(min(steps.max(), 10**7) + 1, (usual or place.max()) + 1)
        if usual:
            place = counts[name] - min(counts[name].min(), 1)
            np.maximum.at(lengths, steps, place + 1)
        steps = (np.cumsum(lengths) - lengths)[np.minimum(steps, 10**7)] + place
    return calendars.of_numbers(steps + 1.0), []


def timeline(
    columns: Columns, rows: Integers, day_first: bool | None = None
) -> tuple[Timeline, list[str]]:
    """With a note on each choice. Raises ValueError."""
    for name, column in columns.items():
        if column.null_count:
            raise ValueError(
                f"row {rows[pc.index(column.is_null(), True).as_py()]}: {name} is missing"
            )
    if len(columns) > 1:
        return _of_parts(columns, rows, day_first)
    ((name, column),) = columns.items()
    if not all_numbers(column):
        return _of_text(name, column.to_pylist(), rows, day_first)
    if not np.isfinite(values := _numbers(column)).all() or not np.isfinite(np.ptp(values)):
        raise ValueError(f"{name} must hold finite numbers")
    return _of_codes(values) or calendars.of_numbers(values), []
