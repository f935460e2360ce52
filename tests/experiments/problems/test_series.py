import numpy as np
import pytest
from scipy import stats

from smc_core import kalman_smoother
from smclab.errors import InputError
from tests.support import planned

TRIVARIATE = {"name": "multivariate_local_level", "state_variances": [4.2, 2.8, 0.9]}
FILE = {"d": b"y,x,gaps\n0,0.5,1\n1,0.1,\n2,0.7,3\n"}


def job(model, method="sir", **study):
    method = {"name": method} if isinstance(method, str) else method
    model = {"name": model} if isinstance(model, str) else model
    return planned({"model": model, "methods": [method], **study}, FILE)[1][0]


def test_a_vector_is_free_whole_or_by_entry():
    estimate = {"state_variances": {"start": [1, 2, 3]}, "state_variances.2": {"bounds": [5, 9]}}
    fitting = job(TRIVARIATE, "kalman", estimate=estimate)
    quantities = fitting.fit(1).outcome.quantities
    assert [quantities[f"state_variances.{k}"].truth for k in (1, 2, 3)] == [4.2, 2.8, 0.9]
    assert quantities["state_variances.2"][:2] == (5, None)
    assert quantities["state_variances.1"].se > 0


def test_a_smoother_is_judged_by_the_exact_smoother_and_keeps_its_first_states():
    smoothing = job(TRIVARIATE, "ffbs", data={"T": 10, "missing": 0.3})
    series, first = smoothing.sample(1), smoothing.fit(1).outcome
    curves = {curve.name: np.array(curve.values) for curve in first.curves}
    exact = kalman_smoother(series.model, series.y).means
    found = np.array([curves[f"smoothed.state.{k}"] for k in (1, 2, 3)]).T
    assert (curves["exact.state.2"] == exact[:, 1]).all()
    assert first.quantities["state_error"].estimate == pytest.approx(
        np.sqrt(((found - exact) ** 2).mean())
    )
    assert 0 < np.isnan(series.y).mean() < 0.6
    assert smoothing.fit(2).outcome.curves == ()


def test_the_kept_states_are_those_of_the_timed_run():
    outcome = job("ar1", "apf", data={"T": 10}).fit(1).outcome
    curves = {curve.name: np.array(curve.values) for curve in outcome.curves}
    error = np.sqrt(((curves["filtered.state"] - curves["true.state"]) ** 2).mean())
    assert outcome.quantities["state_rmse"].estimate == pytest.approx(error)
    assert curves["ancestors"][-1] == 1000


def test_a_grid_runs_over_an_entry():
    model = {"name": "linear_gaussian", "state_covariance": [2, 3]}
    grid = {"state_covariance.2.1": [0.5, 1], "transition.1.1": [0.25]}
    plan, jobs = planned({"model": model, "methods": [{"name": "kalman"}], "grid": grid})
    assert [list(cell.columns.values()) for cell in plan.cells] == [[0.5, 0.25], [1, 0.25]]
    assert jobs[1].problem.model.state_covariance.tolist() == [[[2, 1], [1, 3]]]
    assert jobs[1].problem.model.transition.tolist() == [[[0.25, 0], [0, 1]]]


def real(**data):
    return {"data": {"dataset": "d", "y": "y", **data}}


@pytest.mark.parametrize(
    ("model", "method", "study", "fault"),
    [
        (TRIVARIATE, "csir", {}, r"methods\[0\]: csir .* needs a scalar state"),
        ("binary_ar1", "kalman", {}, "is not linear and Gaussian, as kalman needs"),
        ("ar1", "ffbs", {"estimate": {"phi": {}}}, "a smoother estimates no parameters"),
        ("binary_ar1", "sir", real(), "data.y: row 4: y is 2, but must be 0 or 1"),
        (
            "linear_gaussian",
            "sir",
            real(covariates="gaps"),
            "data.covariates: row 3: gaps is missing",
        ),
        (
            {"name": "linear_gaussian", "effects": [1, 2]},
            "sir",
            real(),
            "data.covariates: must name 2",
        ),
        (
            {"name": "linear_gaussian", "state_covariance": 0},
            "is_pf",
            {},
            "state_covariance is singular",
        ),
        (
            {"name": "linear_gaussian", "offset": [[1], [2]]},
            "sir",
            {},
            "model.offset: must have a row",
        ),
        (TRIVARIATE | {"correlation": -0.7}, "sir", {}, "model.correlation: .* above -0.5"),
        (
            TRIVARIATE | {"state_variances": [1, "a"]},
            "sir",
            {},
            "model.state_variances: .* not 'a'",
        ),
        (TRIVARIATE, "sir", {"estimate": {"state_variances.4": {}}}, "unknown parameter"),
        (TRIVARIATE, "sir", {"estimate": {"state_variances": {"start": [1]}}}, "one for each"),
        (TRIVARIATE, "sir", {"grid": {"state_variances.4": [1, 5]}}, "unknown entry"),
        (TRIVARIATE, "sir", {"estimate": {"state_variances.0": {}}}, "count from 1"),
        ({"name": "hierarchical_poisson", "slots": 2.5}, "sir", {}, "model.slots: must be a whole"),
    ],
)
def test_a_fault_is_found_at_submission(model, method, study, fault):
    with pytest.raises(InputError, match=fault):
        job(model, method, **study)


SPACED = """
import math
import smclab
from smclab import modelling as m

@smclab.model
class Brownian:
    variance: m.Positive = 2.0
    effect: float = 3.0

    def initial(self):
        return m.Normal(0, 1)

    def transition(self, x, dt):
        return m.Normal(x, math.sqrt(self.variance * dt))

    def observation(self, x, covariates):
        return m.Normal(x + self.effect * covariates[1], 1)
"""


@pytest.mark.parametrize(
    "times", [("7", "1", "2", "4"), ("2020-03-04", "2020-02-27", "2020-02-28", "2020-03-01")]
)
def test_a_model_that_names_dt_gets_the_real_spacing(times, tmp_path):
    (tmp_path / "own.py").write_text(SPACED)
    rows = "".join(f"{time},{y},0,{y / 3}\n" for time, y in zip(times, (6, 3, 0, 9), strict=True))
    data = {"dataset": "d", "time": "day", "covariates": ["a", "b"]}
    study = {"model": {"name": "brownian"}, "data": data, "methods": [{"name": "quadrature"}]}
    job = planned(study, {"d": f"day,y,a,b\n{rows}".encode()}, [tmp_path])[1][0]
    days = np.array([0, 1, 3, 6])
    exact = stats.multivariate_normal(cov=1 + 2 * np.minimum.outer(days, days) + np.eye(4))
    found = job.fit(1).outcome.quantities["log_likelihood"].estimate
    assert found == pytest.approx(exact.logpdf(np.zeros(4)), abs=1e-6)
    simulated = planned(study | {"data": {"T": 5}, "forecast": 2}, load=[tmp_path])[1][0]
    assert simulated.sample(1).model.covariates.shape == (5, 2)
    assert "forecast_rmse" in simulated.fit(1).outcome.quantities
