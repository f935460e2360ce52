import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import UnobservedComponents

from experiments.catalogue import BUILT_IN
from smc_core import Ar1, BinaryAr1, forecast, predictions, simulate
from smclab.errors import InputError
from tests.support import ROOT, STUDIES, assert_mean_is, planned

SERIES_MODELS = [name for name in BUILT_IN.models if name != "dynamic_survival"]
NILE = {"d": (STUDIES / "nile.csv").read_bytes()}


def job(model, method="kalman", files=None, load=(), **study):
    method = {"name": method} if isinstance(method, str) else method
    model = {"name": model} if isinstance(model, str) else model
    return planned({"model": model, "methods": [method], **study}, files, load)[1][0]


def curves(outcome):
    return {curve.name: (list(curve.x), np.array(curve.values)) for curve in outcome.curves}


def test_particles_predict_as_the_kalman_filter_does():
    rng, model = np.random.default_rng(1), Ar1(0.8, mean=5)
    y = simulate(model, 20, rng=rng).y
    y[-1] = np.nan
    exact = forecast(model, y, 3)
    # The order statistics of 1,000 draws are a hundredth of an sd off their quantiles.
    drawn = [forecast(model, y, 3, particles=1000, rng=rng) for _ in range(30)]
    assert_mean_is(drawn, np.array(exact), slack=0.03)
    residuals = [predictions(model, y, particles=1000, rng=rng).residuals[:-1] for _ in range(30)]
    assert_mean_is(residuals, predictions(model, y).residuals[:-1], slack=0.03)


def test_the_residuals_of_zeros_and_ones_are_normal():
    rng = np.random.default_rng(2)
    y = simulate(model := BinaryAr1(0.9), 2000, rng=rng).y
    residuals = predictions(model, y, particles=200, rng=rng).residuals[:, 0]
    assert stats.kstest(residuals, "norm").pvalue > 1e-3


@pytest.mark.parametrize("model", SERIES_MODELS)
def test_every_model_forecasts_and_a_forecast_changes_no_fit(model):
    values = {"name": model} | ({"initial_variance": 1} if model == "structural" else {})
    method, data = {"name": "sir", "particles": 20, "exact": False, "keep_states": 0}, {"T": 6}
    plain, ahead = (job(values, method, data=data, forecast=H).fit(1).outcome for H in (0, 2))
    assert (ahead.message, ahead.quantities["log_likelihood"]) == (
        "",
        plain.quantities["log_likelihood"],
    )
    assert ahead.quantities["forecast_rmse"].estimate > 0
    assert next(c.x for c in ahead.curves if c.name.startswith("forecast.mean")) == [7, 8]


@pytest.mark.parametrize(
    ("model", "method", "replicates"),
    [
        ({"name": "structural", "trend": "slope", "seasonal": 4, "effects": [3]}, "kalman", 400),
        ("stochastic_volatility", "quadrature", 100),
    ],
)
def test_the_bands_cover(model, method, replicates):
    fitting = job(model, method, data={"T": 12}, forecast=8)
    found = [fitting.fit(r).outcome.quantities for r in range(1, replicates + 1)]
    assert_mean_is([quantities["forecast_coverage"].estimate for quantities in found], 0.95)


def test_a_fit_to_the_nile_agrees_with_statsmodels():
    free = {"noise_variance": {}, "state_variance": {}}
    data = {"dataset": "d", "y": "flow", "time": "year"}
    fitting = job(
        {"name": "local_level", "initial_variance": "diffuse"},
        files=NILE,
        data=data,
        estimate=free,
        forecast=3,
    )
    outcome = fitting.fit(1).outcome
    found, drawn = {k: v.estimate for k, v in outcome.quantities.items()}, curves(outcome)
    other = UnobservedComponents(fitting.sample(1).y, "llevel", use_exact_diffuse=True)
    theirs = other.smooth([found[name] for name in free])
    assert [found["aic"], found["bic"]] == pytest.approx([theirs.aic, theirs.bic])
    test = acorr_ljungbox(theirs.standardized_forecasts_error[0, 1:], [10], model_df=1)
    assert [found["ljung_box"], found["ljung_box_p"]] == pytest.approx(list(test.iloc[0]))
    np.testing.assert_allclose(drawn["fit.signal"][1], theirs.smoothed_state[0])
    np.testing.assert_allclose(drawn["forecast.upper"][1], theirs.get_forecast(3).conf_int()[:, 1])
    assert list(drawn["fit.time"][1][[0, -1]]) == [1871, 1973]


def test_covariates_to_come_stand_in_the_last_rows():
    files = {"d": b"t,y,x\n1,1,0\n2,3,1\n4,1,0\n5,,5\n6,,7\n"}
    model = {"name": "structural", "effects": [2], "level_variance": 0}
    study = {"files": files, "data": {"dataset": "d", "time": "t", "covariates": "x"}}
    steps, means = curves(job(model, forecast=2, **study).fit(1).outcome)["forecast.mean"]
    assert (steps, list(means)) == ([5, 6], pytest.approx([11, 15]))
    with pytest.raises(
        InputError, match="forecast: needs x for 3 steps to come, and the file has 2"
    ):
        job(model, forecast=3, **study)


def test_own_code_gets_forecasts_too():
    examples = ROOT / "examples"
    free = {"state_variance": {}, "noise_variance": {}}
    study = {"data": {"T": 300, "source": "heavy_tails"}, "estimate": free, "forecast": 4}
    own = job("local_level", "moments", load=[examples / "methods" / "moments.py"], **study)
    assert own.fit(1).outcome.quantities["forecast_rmse"].estimate > 0
    counts = job({"name": "poisson_ar1", "effects": [1]}, "sir", load=[examples], forecast=4)
    assert (curves(counts.fit(1).outcome)["forecast.upper"][1] % 1 == 0).all()
