import numpy as np
import pytest
from statsmodels.tsa.api import UnobservedComponents

from smc_core import Structural, forecast, kalman, kalman_smoother, maximum_likelihood, predictions
from tests.support import shared_table

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def belts():
    table = shared_table("data/seatbelts.csv")
    return np.log(table["drivers"].to_numpy()), np.column_stack(
        [np.log(table["PetrolPrice"]), table["law"]]
    )


@pytest.mark.parametrize(("trend", "theirs"), [("level", "llevel"), ("slope", "lltrend")])
def test_the_seat_belts_agree_with_statsmodels(belts, trend, theirs):
    y, x = belts
    y[[0, 40, 41]] = np.nan
    other = UnobservedComponents(y[:-6], theirs, seasonal=12, exog=x[:-6], use_exact_diffuse=True)
    variances = [4e-3, 3e-4, *[2e-6] * (trend == "slope"), 1e-5]
    at = other.smooth([*variances, -0.3, -0.2])
    model = Structural(trend, 12, 3e-4, 2e-6, 1e-5, 4e-3, [-0.3, -0.2], covariates=x[:-6])
    assert kalman(model, y[:-6]).log_likelihood == pytest.approx(at.llf, abs=1e-6)
    np.testing.assert_allclose(kalman_smoother(model, y[:-6]).means.T, at.smoothed_state, atol=1e-7)
    residuals = predictions(model, y[:-6]).residuals[60:, 0]
    np.testing.assert_allclose(residuals, at.standardized_forecasts_error[0, 60:], atol=1e-6)
    ahead = at.get_forecast(6, exog=x[-6:])
    ours = forecast(model._replace(covariates=x), y[:-6], 6)
    np.testing.assert_allclose(
        np.hstack(ours), np.column_stack([ahead.predicted_mean, ahead.conf_int()])
    )


def test_so_does_their_maximum(belts):
    y, x = belts
    other = UnobservedComponents(y, "llevel", seasonal=12, exog=x, use_exact_diffuse=True)
    theirs = other.fit(
        other.fit(disp=False).params, method="nm", maxiter=3000, disp=False, xtol=1e-9
    )
    free = ["noise_variance", "level_variance", "seasonal_variance", "effects"]
    ours = maximum_likelihood(kalman, Structural(seasonal=12, covariates=x), y, free=free)
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-4)
    assert list(ours.parameters.values()) == pytest.approx(theirs.params, rel=5e-3, abs=1e-7)
    assert ours.message == "seasonal_variance is at its lower bound 0"
