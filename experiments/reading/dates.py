"""A column of dates, months, quarters or weeks, in any of the usual spellings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

_CLOCK = re.compile(
    r"(?:[ T_]|, | at )(\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?) ?([AP]M)?"
    r" ?(Z|UTC|GMT|[-+]\d{2}(?::?\d{2})?)?$",
    re.IGNORECASE,
)
_WEEKDAY = r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
# Each is applied to a date whose parts are parted by single spaces, and brings it to "year month".
_REWRITES = (
    (r"^(\d{4}) ?M ?(\d{1,2})$", r"\1 \2"),
    *(
        (
            rf"^(?:(\d{{4}}) ?Q(?:TR)? ?{q}|(?:Q(?:TR)? ?{q}|{q} ?Q) ?(\d{{4}}))$",
            rf"\1\2 {3 * q - 2}",
        )
        for q in (1, 2, 3, 4)
    ),
    *(
        (rf"^(?:Q{q} |{q}Q ?)(\d{{2}})$", rf"{name} \1")
        for q, name in enumerate(("JAN", "APR", "JUL", "OCT"), 1)
    ),
    (r"^(\d{4}) ?W(\d{1,2})$", r"\1 W\2 1"),
    (r"(?<=\d)(?:ST|ND|RD|TH)\b", ""),
    (r"^(\d{1,2})([A-Z]{3})(\d{2,4})$", r"\1 \2 \3"),
    (r"\b(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]+", r"\1"),
)
_PLAIN = (
    *("%Y %m %d", "%Y %b %d", "%Y %m", "%Y %b", "%m %Y", "%b %Y", "%G W%V %u", "%Y%m%d"),
    *(form for year in ("%Y", "%y") for form in (f"%d %b {year}", f"%b %d {year}")),
    *("%b %y", "%y %b"),
)
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_SAMPLED = 12


class Dates(NamedTuple):
    local: Any  # datetime64, as on the clock
    universal: Any  # with any zone's offset taken out
    day_first: bool | None = None  # where the spelling leaves that open


class NotADate(ValueError):
    def __init__(self, index: int) -> None:
        self.index = index


def _parts(cells: Any) -> tuple[Any, Any]:
    """The dates alone, in one spelling, and their clocks."""
    clocks = cells.str.extract(_CLOCK)
    days = cells.str.replace(_CLOCK, "", regex=True).str.replace(_WEEKDAY, "", regex=True)
    days = days.str.upper().str.replace(r"[-/.,'’\s]+", " ", regex=True).str.strip()
    distinct = days.drop_duplicates()
    written = distinct
    for pattern, plain in _REWRITES if distinct.str.contains("[A-Z]").any() else ():
        written = written.str.replace(pattern, plain, regex=True)
    return days.map(dict(zip(distinct, written, strict=True))), clocks


def _fits(day: str, form: str) -> bool:
    with suppress(ValueError):
        year = datetime.strptime(day, form).year
        return year >= 1000 and (form != "%Y%m%d" or len(day) == 8)
    return False


def _in_one_century(days: Any) -> Any:
    """Two-digit years span as little as they can: 65 to 75 is ten years, and not ninety."""
    import pandas

    years = np.unique(days.dt.year)
    gaps = np.diff(years, append=years[0] + 100)
    if gaps.argmax() == gaps.size - 1:
        return days
    return days.where(days.dt.year <= years[gaps.argmax()], days - pandas.DateOffset(years=100))


def _with_clocks(days: Any, clocks: Any) -> tuple[Any, Any]:
    import pandas

    if clocks[0].isna().all():
        return days.to_numpy("M8[us]"), days.to_numpy("M8[us]")
    parts = clocks[0].fillna("0:0").str.replace(",", ".").str.split(":", expand=True)
    hours, minutes, *seconds = (parts[k].astype(float).fillna(0) for k in parts)
    if (wrong := (hours > 24) | (minutes > 59)).any():
        raise NotADate(int(wrong.argmax()))
    half = clocks[1].str.upper()
    hours = hours.where(half.isna(), hours % 12 + 12 * (half == "PM"))
    local = days + pandas.to_timedelta(
        (1e6 * (3600 * hours + 60 * minutes + sum(seconds))).round(), "us"
    )
    zone = clocks[2].fillna("").str.extract(r"([-+])(\d\d):?(\d\d)?")
    offsets = (60 * zone[1].astype(float) + zone[2].astype(float).fillna(0)).fillna(0)
    universal = local - pandas.to_timedelta(offsets * np.where(zone[0] == "-", -1, 1), "min")
    return local.to_numpy("M8[us]"), universal.to_numpy("M8[us]")


def _readings(days: Any, clocks: Any) -> Iterator[Dates]:
    import pandas

    first_fault = 0
    for forms, day_first in (
        (_PLAIN, None),
        (_DAY_FIRST, True),
        (_MONTH_FIRST, False),
        (("%y %m %d",), None),
    ):
        if first_fault < 0 and day_first is None:
            return
        for form in (form for form in forms if _fits(days.iloc[0], form)):
            parsed = pandas.to_datetime(days, format=form, errors="coerce")
            if not parsed.isna().any():
                yield Dates(
                    *_with_clocks(_in_one_century(parsed) if "%y" in form else parsed, clocks),
                    day_first,
                )
                if day_first is None:
                    return
                first_fault = -1
                break
            first_fault = (
                first_fault if first_fault < 0 else max(first_fault, int(parsed.isna().argmax()))
            )
    if first_fault >= 0:
        raise NotADate(first_fault)


def read_dates(cells: Sequence[str]) -> list[Dates]:
    """One reading, or two where day and month can be either way round. Raises NotADate."""
    import pandas

    return list(_readings(*_parts(pandas.Series(cells, dtype=object))))


def looks_like_dates(cells: Sequence[str]) -> bool:
    """By its first few cells."""
    if not cells or not all(re.search(r"\d", cell) and len(cell) < 60 for cell in cells[:_SAMPLED]):
        return False
    with suppress(NotADate):
        return bool(read_dates(cells[:_SAMPLED]))
    return False
