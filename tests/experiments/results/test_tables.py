import io
import json
import math

import numpy as np
import pandas as pd
import pytest

from experiments.fitting.outcome import Curve, Fit, Outcome, Quantity
from experiments.planning.cell import Cell
from experiments.results.formats import encode
from experiments.results.measures import measures
from experiments.results.tables import Table, summarise

TRUTHS = {"a": 2.0}
CELL = Cell("=1+1", {"T": 5, "start": "diffuse"}, {}, "", TRUTHS, 0.0)
FITS = [
    Fit(
        1,
        0,
        1.0,
        Outcome({"a": Quantity(1.0, 1.0, 2.0)}, [Curve("c", "a", [0, 1], [-math.inf, 0.1])]),
    ),
    Fit(2, 0, 1.0, Outcome({"a": Quantity(2.0, None, 2.0)}, status="on_bound")),
    Fit(3, 0, 1.0, Outcome({"a": Quantity(6.0, 2.0, 2.0)})),
    Fit(4, 0, 5.0, Outcome.failure('it said "no", twice')),
]


def written(name, format):
    table = Table(name, [CELL])
    return b"".join(encode(table.schema, table.of_fits(CELL, FITS), format))


def test_measures_worked_by_hand():
    # Errors −1, 0 and 4: their variance is 7. Squares 1, 0 and 16: theirs is 241/3.
    assert summarise(TRUTHS, FITS)[0] == pytest.approx(
        {
            **{"quantity": "a", "n": 3, "failed": 1, "on_bound": 1, "not_converged": 0},
            "intervals": 2,
            **{"truth": 2, "mean": 3, "mean_mcse": math.sqrt(7 / 3), "seconds": 2},
            **{"bias": 1, "bias_mcse": math.sqrt(7 / 3)},
            **{"empirical_se": math.sqrt(7), "empirical_se_mcse": math.sqrt(7 / 4)},
            **{"mse": 17 / 3, "mse_mcse": math.sqrt(241 / 9)},
            **{"model_se": math.sqrt(2.5), "model_se_mcse": 0.75 / math.sqrt(2.5)},
            **{"coverage": 0.5, "coverage_mcse": math.sqrt(0.125)},
            **{"relative_bias": 0.5, "relative_bias_mcse": math.sqrt(7 / 3) / 2},
            **{"rmse": math.sqrt(17 / 3), "rmse_mcse": math.sqrt(241 / 9) / 2 / math.sqrt(17 / 3)},
            # The median of three draws from the errors is −1, 0 or 4 in 7, 13 and 7 cases of 27.
            **{"median_bias": 0, "median_bias_mcse": math.sqrt(119 / 27 - (21 / 27) ** 2)},
            # Of the intervals 1 ± 1.96 and 6 ± 3.92, the second holds the mean of 3.
            **{"bias_eliminated_coverage": 0.5, "bias_eliminated_coverage_mcse": math.sqrt(0.125)},
        }
    )


def test_a_varying_truth_is_taken_off_first():
    none = np.full(2, np.nan)
    found = measures(np.array([11.0, 21.0]), none, np.array([10.0, 20.0]), none, none)
    assert (found["truth"], found["bias"], found["empirical_se"]) == (15, 1, 0)


def test_a_fits_own_interval_counts_in_place_of_its_se():
    intervals = [(3.0, 9.0, 2.0, 2.5, 4.5), (5.0, 9.0, 2.0, 3.5, 6.0), (4.0, 9.0, 2.0, 1.0, 5.0)]
    fits = [Fit(1, 0, 1.0, Outcome({"a": Quantity(*values)})) for values in intervals]
    found = summarise(TRUTHS, fits)[0]
    assert (found["coverage"], found["bias_eliminated_coverage"]) == (1 / 3, 1)


def test_an_interval_needs_no_se_and_a_truth_of_zero_has_no_relative_bias():
    fits = [Fit(1, 0, 1.0, Outcome({"a": Quantity(x, None, 0.0, x - 2, x + 2)})) for x in (1, 3)]
    found = summarise(TRUTHS, fits)[0]
    assert (found["coverage"], found["model_se"], found["relative_bias"]) == (0.5, None, None)


def test_too_few_fits_give_nulls():
    nothing, one = summarise(TRUTHS, FITS[3:])[0], summarise(TRUTHS, FITS[:1])[0]
    assert (nothing["n"], nothing["truth"], nothing["bias"]) == (0, 2, None)
    assert (one["bias"], one["bias_mcse"], one["empirical_se"]) == (-1, None, None)


def test_the_formats_agree_and_keep_a_failed_fit():
    rows = json.loads(written("estimates", "json"))
    assert (rows[3]["estimate"], rows[3]["truth"], rows[3]["status"]) == (None, 2, "failed")
    parquet = pd.read_parquet(io.BytesIO(written("estimates", "parquet")))
    csv = pd.read_csv(io.BytesIO(written("estimates", "csv")), keep_default_na=False)
    for frame in (parquet, csv):
        assert list(frame) == list(rows[0])
        assert list(frame["message"]) == [row["message"] for row in rows]
    assert (rows[0]["method"], parquet["method"][0], csv["method"][0]) == ("=1+1", "=1+1", "'=1+1")


def test_json_has_no_infinity():
    assert [row["value"] for row in json.loads(written("curves", "json"))] == [None, 0.1]
