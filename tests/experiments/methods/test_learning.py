"""The Bayesian and gradient methods as a study sees them."""

import numpy as np
import pytest
from scipy import stats

from experiments.methods.exact_posterior import exact_moments
from smc_core import Ar1, kalman
from smclab.errors import InputError
from tests.support import assert_mean_is, planned

pytestmark = pytest.mark.xdist_group("test_posteriors")

UNIFORM = {"phi": {"bounds": [-1, 1]}}


def job(method, estimate=UNIFORM, model="ar1"):
    study = {"model": {"name": model}, "data": {"T": 20}, "estimate": estimate}
    return planned(study | {"methods": [method]})[1][0]


def test_the_exact_posterior_is_that_of_a_plain_fine_grid():
    prior = {"inverse_gamma": {"shape": 3, "scale": 2}}
    fitting = job({"name": "direct"}, {"state_variance": {"prior": prior}})
    series, grid = fitting.sample(1), np.linspace(0.005, 15, 3000)
    heights = [kalman(Ar1(state_variance=v), series.y[:12]).log_likelihood for v in grid]
    weights = np.exp(heights) * stats.invgamma(3, scale=2).pdf(grid)
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    found = exact_moments(series, fitting.problem.priors(), 12)
    assert found == pytest.approx((mean, sd), rel=1e-3)


@pytest.mark.parametrize(
    "method",
    [{"name": "storvik"}, {"name": "pmmh", "filter": "kalman", "warm_up": 100, "iterations": 600}],
)
def test_a_fit_gives_the_posterior_mean_sd_and_interval(method):
    fitting = job(method | {"keep_states": 0})
    fits = [fitting.fit(replicate).outcome.quantities for replicate in range(1, 21)]
    assert_mean_is([fit["mean_error.phi"].estimate for fit in fits], 0)
    assert_mean_is([fit["sd_ratio.phi"].estimate for fit in fits], 1)
    phi = fits[0]["phi"]
    assert -1 < phi.lower < phi.estimate - phi.se < phi.estimate + phi.se < phi.upper < 1


def test_the_kept_chains_are_the_draws_behind_the_estimate():
    settings = {"particles": 30, "chains": 2, "iterations": 50, "warm_up": 50, "paths": True}
    outcome = job({"name": "pmmh", **settings}).fit(1).outcome
    curves = {curve.name: curve.values for curve in outcome.curves}
    draws = np.array([curves["phi.chain.1"], curves["phi.chain.2"]])
    assert draws.shape == (2, 50)
    assert outcome.quantities["phi"][:2] == pytest.approx((draws.mean(), draws.std(ddof=1)))
    assert len(curves["smoothed.state"]) == 20


def test_chains_that_disagree_are_not_converged():
    method = {"name": "pmmh", "particles": 1, "chains": 4, "iterations": 20, "warm_up": 0}
    outcome = job(method).fit(1).outcome
    assert outcome.status == "not_converged"
    assert "R-hat of phi" in outcome.message


def test_a_score_has_the_kalman_filters_as_its_truth():
    fitting = job({"name": "score", "parameters": ["phi"], "information": True}, {})
    found, y = fitting.fit(1).outcome.quantities, fitting.sample(1).y
    below, at, above = (kalman(Ar1(phi), y).log_likelihood for phi in (0.4999, 0.5, 0.5001))
    assert found["score.phi"].truth == pytest.approx((above - below) / 2e-4, rel=1e-4)
    assert found["information.phi.phi"].truth == pytest.approx(
        (2 * at - above - below) / 1e-8, 1e-4
    )


def prior(**family):
    return {"phi": {"prior": family}}


@pytest.mark.parametrize(
    ("method", "estimate", "model", "fault"),
    [
        ({"name": "direct"}, {"phi": {}}, "ar1", "estimate.phi.prior: is needed"),
        ({"name": "pmmh"}, {}, "ar1", "needs a free parameter"),
        ({"name": "pmmh", "filter": "csir"}, UNIFORM, "ar1", "unknown unbiased filter 'csir'"),
        ({"name": "pmmh", "filter": "rbpf", "paths": True}, UNIFORM, "jump", "draws no paths"),
        (
            {"name": "pmmh", "filter": "sqmc", "correlation": 0.9},
            UNIFORM,
            "ar1",
            "correlation: needs",
        ),
        (
            {"name": "pmmh", "filter": "auto", "ess_threshold": 0.5},
            UNIFORM,
            "ar1",
            "chosen for you",
        ),
        ({"name": "laplace"}, {}, "nonlinear_growth", "mean of its transition is not linear"),
        ({"name": "storvik"}, UNIFORM, "stochastic_volatility", "sufficient statistics"),
        ({"name": "direct"}, prior(uniform={"low": 1, "high": 0}), "ar1", "prior.uniform.high"),
        ({"name": "direct"}, prior(normal={"sd": 0}), "ar1", "prior.normal.sd"),
        ({"name": "direct"}, prior(gamma={"shape": 2, "scale": 1}), "ar1", "keys are shape, rate"),
        ({"name": "direct"}, prior(norml={}), "ar1", "did you mean 'normal'"),
        ({"name": "score", "parameters": ["rho"]}, {}, "ar1", "parameters: .*'rho'"),
        ({"name": "gradient_mle"}, {"probabilities": {}}, "jump", "tied entries"),
    ],
)
def test_a_fault_is_found_at_submission(method, estimate, model, fault):
    with pytest.raises(InputError, match=fault):
        job(method, estimate, model)
