import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.reading.datasets import read_dataset
from experiments.reading.selection import in_time, where
from smclab.errors import InputError

nan = np.nan


def table(times, header="time"):
    cells = (time if "," in header else f'"{time}"' for time in times)
    return read_dataset(
        (f"{header},y\n" + "".join(f"{t},{k}\n" for k, t in enumerate(cells))).encode()
    )


def ordered(times, header="time", day_first=None):
    dataset, _, notes = in_time(table(times, header), header.split(","), day_first)
    return dataset.numbers("y", ""), notes


MONTHS = [
    "%b %d, %Y",
    "%d-%b-%Y",
    "%b-%y",
    "%B %Y",
    "%Y-%m",
    "%Y%m",
    "%YM%m",
    "%m/%Y",
    "%Y %b",
    "%d%b%Y",
]
DAYS = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%A, %d %B %Y",
    "%Y/%m/%d 16:00",
    "%m/%d/%Y 4:00 PM",
]
HOURS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d/%m/%Y %H:%M",
    "%Y-%m-%d %H:%M:%S.000+05:30",
    "%b %d %Y %I:%M %p",
]
SPELLINGS = [
    *(("1968-10-01", "MS", form) for form in MONTHS),
    *(("2019-12-28", "D", form) for form in DAYS),
    *(("2019-12-31 20:00", "h", form) for form in HOURS),
    ("2019-10-31", "ME", "%Y-%m-%d"),
    ("2019-12-25", "B", "%Y-%m-%d"),
    ("2020-12-07", "7D", "%G-W%V"),
    ("2019-12-01", "28D", "%Y-%m-%d"),
    ("1871-01-01", "YS", "%Y"),
]


@pytest.mark.parametrize(("start", "step", "form"), SPELLINGS)
def test_each_spelling_is_sorted_and_its_absent_steps_are_missing(start, step, form):
    whole = pd.date_range(start, periods=12, freq=step).strftime(form)
    times = [whole[k] for k in (11, 10, 9, 8, 4, 3, 2, 1, 0)]
    np.testing.assert_array_equal(ordered(times)[0], [8, 7, 6, 5, 4, nan, nan, nan, 3, 2, 1, 0])
    assert "runs backwards" in table(times).time_notes()[0]
    assert "has a gap: row 7" in table(times[::-1]).time_notes()[0]
    assert table(whole).time_notes() == []


@pytest.mark.parametrize(
    ("header", "times", "expected"),
    [
        ("time", "2020Q2|2019Q3|2019Q4", [1, 2, nan, 0]),
        ("time", "Q1 2020|Q3 2019|Q4 2019", [1, 2, 0]),
        ("time", "1969.917|1970.000|1970.083|1970.250", [0, 1, 2, nan, 3]),
        ("time", "2020-03-29 01:00+01:00|2020-03-29 03:00+02:00|2020-03-29 04:00+02:00", [0, 1, 2]),
        ("time", "2020-03-28 00:00+01:00|2020-03-29 00:00+01:00|2020-03-30 00:00+02:00", [0, 1, 2]),
        ("time", "2020-01-31|2020-02-28|2020-03-31|2020-05-29", [0, 1, 2, nan, 3]),
        ("year,month", "2020,2|2019,11|2019,12", [1, 2, nan, 0]),
        ("month,year", "Feb,2020|November,2019|Dec,2019", [1, 2, nan, 0]),
        ("year,quarter", "2019,Q4|2020,Q1|2020,Q3", [0, 1, nan, 2]),
        ("year,week", "2019,52|2020,1|2020,3", [0, 1, nan, 2]),
        ("year,month,day", "2020,2,28|2020,3,1|2020,3,2", [0, nan, 1, 2]),
        ("date,clock", "2020-01-01,23:00|2020-01-02,0:00|2020-01-02,2:00", [0, 1, nan, 2]),
        ("block,slot", "1,1|1,2|1,3|2,2", [0, 1, 2, nan, 3]),
    ],
)
def test_further_calendars(header, times, expected):
    np.testing.assert_array_equal(ordered(times.split("|"), header)[0], expected)


@given(
    st.lists(st.integers(0, 60), min_size=2, max_size=30, unique=True), st.integers(-9000, 20000)
)
def test_any_days_keep_their_order_and_their_values(offsets, first):
    y = ordered([str(np.datetime64(first + offset, "D")) for offset in offsets])[0]
    assert list(y[~np.isnan(y)]) == list(np.argsort(offsets))


def test_irregular_times_are_sorted_with_a_note():
    y, notes = ordered([0.31, 0.1, 1.7, 2.03])
    assert (list(y), "no regular calendar" in notes[0]) == ([1, 0, 2, 3], True)


def test_where_day_and_month_are_ambiguous_it_says_so():
    y, notes = ordered(["01/11/2019", "01/12/2019", "01/01/2020"])
    assert (list(y), "The day is taken to come first" in notes[0]) == ([0, 1, 2], True)
    open_ = ["01/02/2020", "02/01/2020", "05/01/2020"]
    with pytest.raises(InputError, match=r"which is 2020-02-01 or 2020-01-02\. Say `day_first"):
        ordered(open_)
    assert [ordered(open_, day_first=first)[0][-1] for first in (True, False)] == [0, 2]


@pytest.mark.parametrize(
    ("times", "fault"),
    [
        (["2020-01-01", "2020-02-30"], "row 3: time is '2020-02-30', not a date"),
        (["spring", "summer"], "row 2: time is 'spring', not a date or a number"),
        (["2020-01-01", "NA"], "row 3: time is missing"),
    ],
)
def test_a_bad_time_is_refused_by_its_row(times, fault):
    with pytest.raises(InputError, match=fault):
        ordered(times)


def test_where_takes_words_numbers_truths_and_lists():
    dataset = read_dataset(b"site,dose,ok,y\na,1.0,TRUE,1\nb,1,FALSE,2\nc,2,TRUE,3\n")
    wanted = {"site": "b"}, {"dose": 1}, {"ok": True, "dose": 2.0}, {"Site": ["a", "c"]}
    assert [list(where(dataset, w).numbers("y", "")) for w in wanted] == [[2], [1, 2], [3], [1, 3]]
