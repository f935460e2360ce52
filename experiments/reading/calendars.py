"""Times as steps of a calendar: months, weekdays, hours, or evenly spaced numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from experiments.reading.dates import Dates
from smc_core.arrays import Floats, Integers

_DAY = np.timedelta64(1, "D")
_OFF_THE_GRID = 0.1  # of a step: decimal years are rounded
_MOST_ABSENT = 50  # times the rows; beyond that, a fine grid is chance and no calendar


class Timeline(NamedTuple):
    """The rows' times, in the order of the rows."""

    order: Floats  # rises with time
    steps: Integers | None  # counted from the earliest; None if the spacing is irregular
    unit: str  # of a step, in words
    at_step: Callable[[Integers], Floats]  # the time of any step: a number, or days since 1970
    is_date: bool

    @property
    def absent(self) -> int | None:
        return (
            None if self.steps is None else int(self.steps.max()) + 1 - np.unique(self.steps).size
        )


def _on_a_grid(counts: Any) -> tuple[Integers, Any] | None:
    """Whole numbers as steps of the least difference, if all are multiples of that."""
    from_first = counts - counts.min()
    gaps = np.diff(np.unique(from_first))
    step = gaps.min() if gaps.size else 1
    if (from_first % step).any() or from_first.max() // step > _MOST_ABSENT * (gaps.size + 1):
        return None
    return from_first // step, step


def _as_days(times: Any) -> Floats:
    return np.asarray((times - np.datetime64(0, "D")) / _DAY, np.float64)


def irregular(times: Floats, is_date: bool) -> Timeline:
    ordered = np.sort(times)
    usual = float(np.median(np.diff(ordered))) if times.size > 1 else 1.0

    def at_step(steps: Integers) -> Floats:
        last = np.minimum(steps, times.size - 1)
        return np.asarray(ordered[last] + usual * (steps - last))

    return Timeline(times, None, "", at_step, is_date)


def _plural(step: Any, unit: str) -> str:
    return f"{unit}s" if step == 1 else f"steps of {step:g} {unit}s"


def of_months(months: Integers) -> Timeline:
    """Counted from January 1970."""
    if not (grid := _on_a_grid(months)):
        return irregular(_as_days(months.astype("M8[M]")), True)
    (steps, step), first = grid, months.min()
    unit = {3: "quarters", 12: "years"}.get(int(step)) or _plural(step, "month")
    return Timeline(
        months.astype(np.float64),
        steps,
        unit,
        lambda k: _as_days((first + step * k).astype("M8[M]")),
        True,
    )


def _working_week(days: Any) -> list[bool] | None:
    """The days of the week that occur, if the others are always absent."""
    seen = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7) > 0
    span, distinct = np.arange(days.min(), days.max() + _DAY), np.unique(days).size
    week = seen if span.size >= 21 and seen.sum() >= 5 else np.arange(7) < 5
    working = int(np.is_busday(span, week.tolist()).sum())
    is_week = not seen[~week].any() and working < span.size and distinct > working / 2
    return week.tolist() if is_week else None


def _of_days(days: Any) -> Timeline:
    months, first = days.astype("M8[M]"), days.min()
    gaps = np.diff(np.unique(days)) / _DAY
    plain = _on_a_grid(days.astype(np.int64))
    is_monthly = gaps.size and gaps.min() >= 25 and np.unique(months).size == gaps.size + 1
    # Every four weeks is no monthly series, though a few such dates fall in one month each.
    if is_monthly and not (plain and plain[1] % 7 == 0 and gaps.size > 2):
        return of_months(months.astype(np.int64))
    if week := _working_week(days):
        steps = np.busday_count(first, days, week)
        return Timeline(
            _as_days(days),
            steps,
            "weekdays",
            lambda k: _as_days(np.busday_offset(first, k, weekmask=week)),
            True,
        )
    # A weekly series may move to the day before or after a holiday.
    weeks = (days - first) / _DAY / 7
    if not plain and gaps.size and np.median(gaps) == 7 and gaps.min() >= 4:
        plain = np.rint(weeks - np.median(weeks - np.rint(weeks))).astype(np.int64), 7
    if not plain:
        return irregular(_as_days(days), True)
    steps, step = plain
    unit = "weeks" if step == 7 else _plural(step, "day")
    return Timeline(_as_days(days), steps, unit, lambda k: _as_days(first + step * k * _DAY), True)


def of_dates(dates: Dates) -> Timeline:
    for times in (dates.local, dates.universal):
        days = times.astype("M8[D]")
        if not np.ptp(times - days):
            return _of_days(days)
    moments = dates.universal.astype(np.int64)
    if not (grid := _on_a_grid(moments)):
        return irregular(_as_days(dates.universal), True)
    (steps, step), first = grid, _as_days(dates.local).min()
    size, name = next(
        u
        for u in ((3.6e9, "hour"), (6e7, "minute"), (1e6, "second"), (1, "microsecond"))
        if step % u[0] == 0
    )
    return Timeline(
        moments * 1.0,
        steps,
        _plural(step / size, name),
        lambda k: first + k * (step / 8.64e10),
        True,
    )


def of_numbers(values: Floats) -> Timeline:
    from_first = values - values.min()
    gaps = np.diff(np.unique(from_first))
    step = float(np.mean(gaps[gaps < 1.25 * gaps.min()])) if gaps.size else 1.0
    counts = np.rint(gaps / step)
    if counts.sum() > _MOST_ABSENT * (gaps.size + 1):
        return irregular(values, False)
    step = float(from_first.max() / counts.sum()) if gaps.size else step
    steps = np.rint(from_first / step)
    is_whole = not (values % 1).any()
    if np.abs(from_first / step - steps).max() > (1e-9 if is_whole else _OFF_THE_GRID):
        return irregular(values, False)
    return Timeline(
        values,
        steps.astype(np.int64),
        f"steps of {step:.4g}",
        lambda k: values.min() + step * k,
        False,
    )
