import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smc_core import risk_sets
from tests.support import STUDIES, shared_table

pytestmark = pytest.mark.xdist_group("survival")

TABLE = {
    "id": ["a", "a", "b", "c"],
    "start": [0, 1, 0, 0],
    "stop": [1, 3, 2, 3],
    "event": [0, 1, 1, 0],
    "x": [1.0, 2.0, 4.0, 8.0],
    "arm": ["low", "low", "high", "none"],
}


def listed(data):
    periods = range(1, len(data.edges))
    return {(t, row, y) for t in periods for row, y in zip(*data.at_risk(t), strict=True)}


def test_dynamichazards_discrete_edge_cases():
    table = shared_table("data/risk_set_edge_cases.csv")
    expected = {
        (t, row["row"], row["event_bin"] == t)
        for t in (1, 2)
        for _, row in table.iterrows()
        if row[f"in_bin{t}"]
    }
    assert listed(risk_sets(table, max_T=2)) == expected


def test_dynamichazards_continuous_risk_sets():
    data = risk_sets(shared_table("data/pbc2.csv"), family="exponential", by=100, max_T=3600)
    assert listed(data) == set(shared_table("data/pbc2_risk_sets.csv").itertuples(index=False))


def test_lung_reports_its_dropped_row():
    data = risk_sets(
        pd.read_csv(STUDIES / "lung.csv"), fixed=["ph.ecog"], by=50, max_T=800, drop_missing=True
    )
    assert (data.person_periods, data.notes) == (
        1432,
        ("Rows dropped for a missing covariate: 1 (14).",),
    )


@pytest.mark.parametrize("family", ["logit", "exponential"])
def test_times_snap_to_edges(family):
    table = {
        "id": [1, 2, 2],
        "start": [0, 0, 0.3],
        "stop": [0.1 + 0.2, 0.1 + 0.2, 0.4],
        "event": [1, 0, 0],
    }
    data = risk_sets(table, family=family, by=0.1, max_T=0.35)
    assert {entry for entry in listed(data) if entry[0] > 2} == {(3, 1, 1), (3, 2, 0), (4, 3, 0)}


@given(
    st.lists(st.tuples(st.floats(0, 9), st.floats(0.01, 9), st.booleans()), min_size=1),
    st.floats(0.1, 5),
)
def test_exposure_and_events_are_conserved(spells, by):
    start, length, event = np.array(spells).T
    table = {"start": start, "stop": start + length, "event": event}
    periods = risk_sets(table, family="exponential", by=by, id=None)._periods
    assert sum(period.exposure.sum() for period in periods) == pytest.approx(length.sum(), rel=1e-4)
    assert sum(period.y.sum() for period in periods) == event.sum()


def test_dummies_log_and_standardising():
    data = risk_sets(TABLE, dynamic=["x"], fixed=["arm"], log=["x"], standardise=["x"])
    assert (data.fixed, data._z.tolist()) == (("arm_low", "arm_none"), [[1, 1, 0, 0], [0, 0, 0, 1]])
    assert data._x[0] == pytest.approx((np.arange(4) - 1.5) / np.arange(4).std(ddof=1))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"stop": [1, 1, 2, 3]}, {}, "row 2: stop is not after start"),
        ({"start": [0, 0.5, 0, 0]}, {}, "row 1 overlaps row 2"),
        ({"event": [1, 0, 0, 0]}, {}, "row 1 has an event, but is followed by row 2"),
        ({"event": [0, 1, 2, 0]}, {}, "row 3: event is not 0 or 1"),
        ({"id": ["a", "a", None, "c"]}, {}, "row 3: id is missing"),
        ({"x": [1, 2, None, 4]}, {"fixed": ["x"]}, "row 3: x is missing; `drop_missing`"),
        ({"x": [1, 0, 1, 4]}, {"fixed": ["x"], "log": ["x"]}, "row 2: x is not positive"),
        (
            {"w": [3, 5, 9, 17]},
            {"dynamic": ["intercept", "x", "w"]},
            "w is collinear with intercept, x",
        ),
        ({}, {"fixed": ["age"]}, "no column 'age'"),
        ({}, {"log": ["x"]}, "not a column that the model uses"),
        ({}, {"by": 1e-9}, "the limit is 10,000"),
    ],
)
def test_faults_name_the_row_and_the_cause(changes, options, message):
    with pytest.raises(ValueError, match=message):
        risk_sets(TABLE | changes, **options)
