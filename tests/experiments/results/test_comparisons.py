import math

import pytest

from experiments.fitting.outcome import Fit, Outcome, Quantity
from experiments.planning.plan import plan_study
from experiments.results.cell_results import CellResults
from experiments.results.comparisons import compare, pairs
from experiments.results.tables import summarise
from smclab.errors import InputError
from tests.support import small_study


def results(cell, errors=(0.0, 1.0), seconds=(1, 1, 1, 1, 1), truth=1.4):
    """An error of None is a failed fit."""

    def outcome(error):
        if error is None:
            return Outcome.failure("no")
        return Outcome({"state_variance": Quantity(1.4 + error, None, truth)})

    fits = [Fit(k + 1, 0, seconds[k], outcome(error)) for k, error in enumerate(errors)]
    return CellResults(cell, summarise(cell.truths, fits), lambda last, curves: fits)


def cells(**changes):
    return plan_study(small_study(**changes), {}.get).cells


def test_comparisons_worked_by_hand():
    first, second = cells(grid={})
    # Replicates 1, 3 and 4 are paired: errors −1, 0, 4 in 1, 2, 3 s, against 1, −1, 3 in 1 s each.
    reference = results(first, [1, 9, -1, 3, None])
    ours = results(second, [-1, None, 0, 4, 7], [1, 50, 2, 3, 50])
    ((cell, rows),) = compare(pairs([reference, ours]))
    # Each replicate's pull on the ratio: e²/MSE + t/mean t, less the same of the reference.
    pulls = [3 / 17 + 1 / 2 - 3 / 11 - 1, 0 + 1 - 3 / 11 - 1, 48 / 17 + 3 / 2 - 27 / 11 - 1]
    assert cell is second
    assert rows[0] == pytest.approx(
        {
            **{"reference": "kalman", "quantity": "state_variance", "n": 3},
            **{"failed": 1, "on_bound": 0, "not_converged": 0, "reference_failed": 1},
            **{"reference_on_bound": 0, "reference_not_converged": 0},
            # Differences −2, 1, 1 have the variance 3; those of the squares, 0, −1, 7, have 19.
            **{"difference": 0, "difference_mcse": 1},
            **{"mse_difference": 2, "mse_difference_mcse": math.sqrt(19 / 3)},
            # The variances are 7 and 4 and the covariance is 4, so that ρ² = 4/7.
            "relative_precision": 4 / 7,
            "relative_precision_mcse": 2 * 4 / 7 * math.sqrt(3 / 7 / 2),
            "mse_ratio_at_equal_time": 34 / 11,
            "mse_ratio_at_equal_time_mcse": 34 / 11 * math.sqrt(sum(p * p for p in pulls) / 2 / 3),
        }
    )


def test_without_a_truth_there_is_no_mse():
    both = [results(cell, [0, 1, 3 * k], truth=None) for k, cell in enumerate(cells(grid={}))]
    row = next(compare(pairs(both)))[1][0]
    assert (row["difference"], row["mse_difference"]) == (pytest.approx(1), None)


def titles(found):
    return [(ours.cell.title, theirs.cell.title) for ours, theirs in found]


def test_cells_are_paired_on_the_same_data_and_the_keys_that_both_vary():
    methods = [{"name": "csir"}, {"name": "sir"}, {"name": "sir", "label": "big", "particles": 99}]
    study = cells(
        methods=methods, grid=[{"T": [5], "particles": [2, 3]}, {"T": [6], "particles": [2]}]
    )
    assert titles(pairs(list(map(results, study)))) == [
        ("sir T=5 particles=2", "csir T=5 particles=2"),
        ("sir T=5 particles=3", "csir T=5 particles=3"),
        ("sir T=6 particles=2", "csir T=6 particles=2"),
        ("big T=5 particles=99", "csir T=5 particles=2"),
        ("big T=5 particles=99", "csir T=5 particles=3"),
        ("big T=6 particles=99", "csir T=6 particles=2"),
    ]


def test_the_reference_is_the_first_method_with_any_error_or_the_users_choice():
    exact, inexact = cells(grid={})
    both = [results(exact, [0, 0]), results(inexact)]
    assert titles(pairs(both)) == [("kalman", "csir")]
    assert titles(pairs(both, "kalman")) == [("csir", "kalman")]
    with pytest.raises(InputError, match="did you mean 'csir'"):
        pairs(both, "csri")


def test_a_lone_method_is_compared_with_itself():
    study = cells(methods=[{"name": "sir"}], grid={"particles": [2, 3]})
    assert titles(pairs(list(map(results, study)))) == [("sir particles=3", "sir particles=2")]
