import math

import numpy as np
import pytest

from experiments.results.tables import summarise
from smc_core import LocalLevel, kalman
from tests.support import planned, shared_table, small_study


def job(method=None, **changes):
    method = {"name": "csir", "particles": 20} | (method or {})
    return planned(small_study(**{"methods": [method], "grid": {}} | changes))[1][0]


def test_every_method_sees_the_same_data():
    exact, _, particle, _ = planned(small_study())[1]
    assert (exact.sample(2).y == particle.sample(2).y).all()
    assert (exact.sample(2).y != exact.sample(3).y).all()


def test_what_does_not_change_a_fit():
    expected = job().fit(2).outcome
    same = [
        job({"label": "other", "time_limit": 99, "resampling": "systematic", "ess_threshold": 1}),
        job({"particles": 20.0}, name="other", replicates=50, data={"T": 100}),
        planned(small_study(grid={"particles": [7, 20], "T": [5, 100]}))[1][-1],
    ]
    assert [other.fit(2).outcome for other in same] == [expected] * 3
    assert expected not in (job(seed=4).fit(2).outcome, job().fit(3).outcome)


def test_fixed_data_leave_only_the_methods_own_noise():
    fixed = job(data={"fixed": True})
    assert (fixed.sample(5).y == job().sample(1).y).all()
    assert fixed.fit(1).outcome != fixed.fit(2).outcome


def test_the_start_never_comes_from_the_truth():
    bounded, unbounded = job(), job(estimate={"state_variance": None})
    assert bounded.problem.start(bounded.sample(1)).state_variance == 2.55
    starts = {unbounded.problem.start(unbounded.sample(r)).state_variance for r in (1, 2)}
    assert len(starts - {1.4}) == 2


def test_a_filter_study_has_the_exact_likelihood_as_its_truth():
    filtering = job({"name": "sir"}, estimate={})
    quantities = filtering.fit(1).outcome.quantities
    assert list(quantities) == ["log_likelihood", "state_rmse", "state_error", "min_ess"]
    exact = kalman(LocalLevel(1.4), filtering.sample(1).y).log_likelihood
    assert quantities["log_likelihood"].truth == exact


@pytest.mark.parametrize("estimate", [{}, {"state_variance": {}}])
def test_a_likelihood_of_zero_is_a_failed_fit(estimate):
    study = small_study(data={"dataset": "d"}, grid={"particles": [5]}, estimate=estimate)
    for failing in planned(study, {"d": b"y\n1\n1e200\n"})[1]:
        outcome = failing.fit(1).outcome
        assert (outcome.status, outcome.quantities) == ("failed", {})
        assert "likelihood is" in outcome.message


def test_the_thesis_curves():
    curves = planned("likelihood-curves")[1][0].fit(1).outcome.curves
    shapes = [(curve.name, curve.axis, curve.x[0], curve.x[-1], len(curve.x)) for curve in curves]
    assert shapes == [
        ("coarse", "state_variance", 0.5, 3.0, 26),
        ("zoomed", "state_variance", 1.35, 1.45, 101),
    ]


@pytest.mark.parametrize(
    ("study", "file"),
    [("local-level", "local_level_study"), ("local-level-as-printed", "local_level_as_printed")],
)
def test_the_smaller_cells_agree_with_the_reference(study, file):
    """`make accuracy` does every cell."""
    reference = (
        shared_table(f"reference/{file}.csv").fillna(0).set_index(["method", "T", "particles"])
    )
    plan, jobs = planned(study)
    for cell, runnable in zip(plan.cells, jobs, strict=True):
        T, particles = cell.columns["T"], cell.columns["particles"] or 0
        if T * particles <= 2500 and T <= 100:
            ours = summarise(cell.truths, map(runnable.fit, range(1, 101)))[0]
            theirs = reference.loc[cell.method, T, particles]
            error = math.hypot(ours["bias_mcse"], theirs["bias_mcse"])
            assert abs(ours["bias"] - theirs["bias"]) < 4 * error, cell.title
            assert np.isclose(ours["empirical_se"], theirs["empirical_se"], rtol=0.35), cell.title
