import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.reading.datasets import read_dataset
from experiments.reading.options import Reading
from smclab.errors import InputError
from smclab.frames import with_frame


def uploaded(data):
    read = []

    def store(content, how):
        read.append(read_dataset(content, Reading(**how)))
        return "id"

    return with_frame({"data": data}, store)["data"], read[0]


@given(
    st.lists(
        st.floats(allow_infinity=False, width=32) | st.floats(allow_infinity=False), min_size=1
    )
)
def test_an_array_arrives_bit_for_bit(values):
    data, dataset = uploaded({"y": np.array(values)})
    assert data == {"dataset": "id", "y": ["y"]}
    np.testing.assert_array_equal(dataset.numbers("y", ""), values)


def test_each_kind_of_container():
    days = pd.date_range("2020-01-01", periods=3)
    flow = pd.Series([1.5, None, 3], days, name="flow", dtype="float32")
    data, dataset = uploaded({"y": flow[::-1], "covariates": np.eye(3)[:, :2]})
    assert (data["y"], data["covariates"]) == (["flow"], ["covariates.1", "covariates.2"])
    assert "backwards" in dataset.time_notes()[0]
    for whole in (flow, flow.to_frame(), [1.5, None, 3], {"frame": flow.to_frame(), "y": "flow"}):
        dataset = uploaded(whole)[1]
        found = dataset.numbers(dataset.table.column_names[-1], "")
        np.testing.assert_array_equal(found, [1.5, np.nan, 3])


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (
            {"y": np.ones(3), "covariates": np.ones(4)},
            "data.covariates: has 4 rows, but data.y has 3",
        ),
        ({"y": np.ones((2, 2, 2))}, "data.y: must hold numbers"),
        ({"y": np.ones(2) * 1j}, "not real numbers"),
        ({"y": np.ones(2), "file": "a.csv"}, "data.file: cannot stand beside"),
        ({"frame": np.ones(2)}, "must be a pandas DataFrame"),
        ({"y": pd.Series([1, 2], [5, 6]), "x": pd.Series([1, 2], [6, 5])}, "has another index"),
    ],
)
def test_what_cannot_be_a_table_is_refused(data, fault):
    with pytest.raises(InputError, match=fault):
        uploaded(data)
