import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.datasets import Dataset, read_csv
from experiments.errors import InputError


def column(content, name="y"):
    dataset, _ = read_csv(content)
    return Dataset.from_parquet(dataset.to_parquet()).numbers(name, "data.y")


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=20))
def test_numbers_arrive_with_every_bit(values):
    np.testing.assert_array_equal(column("\n".join(["y", *map(repr, values)]).encode()), values)


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        (b'\xef\xbb\xbft, y \r\n1,"+2"\r\n2, NA\r\n3,.5\r\n\r\n', [2, np.nan, 0.5], None),
        (b"y\n1\n\n3\n", [1, np.nan, 3], "read as missing values: 1, the first in row 3"),
        (b"t,y\n1,5\n\n2,4\n", [5, 4], "skipped: 1, the first in row 3"),
    ],
)
def test_gaps_are_kept_and_blank_rows_noted(content, expected, note):
    np.testing.assert_array_equal(column(content), expected)
    assert read_csv(content)[1] == ([f"Blank rows are {note}."] if note else [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "row 1 is empty"),
        (b"y\n", "no rows"),
        (b"1\n2\n", "must name the columns"),
        (b"y,y\n1,2\n", "twice"),
        (b"t,y\n1,2\n\n3,abc\n", "row 4: y is 'abc'"),
        (b"y\n1e999\n", "row 2: y is '1e999'"),
        (b"t,y\n1,2\n3\n", "row 3 has 1 cells"),
        (b"t;y\n1;2,5\n", "decimals by a point"),
        (b"Y\n1\n", "did you mean 'Y'"),
        (b"y\n\xe9\n", "row 2 is not UTF-8"),
    ],
)
def test_refusals_name_the_row(content, cause):
    with pytest.raises(InputError, match=cause):
        column(content)
