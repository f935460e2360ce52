"""Users' methods, generators and quantities, fitted in this process."""

import math
import textwrap

import numpy as np
import pytest
from scipy import stats

from experiments.report.ranks import histogram
from experiments.results.tables import summarise
from smc_core import LocalLevel, kalman
from smclab.errors import InputError
from tests.support import ROOT, assert_mean_is, planned, small_study

EXAMPLES = ROOT / "examples" / "methods"
HEAD = "import os, random, sys, warnings\nimport numpy as np, smclab, smc_core\n"
BOTH = {"state_variance": {}, "noise_variance": {}}
PRIOR = {"state_variance": {"prior": {"inverse_gamma": {"shape": 4, "scale": 3}}}}


@pytest.fixture
def job(tmp_path):
    """Of a file whose third line is the first of `code`."""

    def make(code, method=None, files=None, **changes):
        (file := tmp_path / "mine.py").write_text(HEAD + textwrap.dedent(code).lstrip("\n"))
        study = small_study(methods=[{"name": "mine"} | (method or {})], grid={}, data={"T": 20})
        return planned(study | changes, files, [file])[1][0]

    return make


def returning(answer, arguments="y"):
    return f"@smclab.method\ndef mine({arguments}):\n    return {answer}\n"


def outcomes(job, replicates):
    return [job.fit(replicate).outcome for replicate in range(1, replicates + 1)]


def estimates(job, name, replicates):
    return np.array([found.quantities[name].estimate for found in outcomes(job, replicates)])


def example(name, **changes):
    from smclab.files.studies import open_study

    study = open_study(EXAMPLES / f"{name}.yaml")[0] | changes
    return planned(study, load=[EXAMPLES / f"{name}.py"])[1]


def test_the_moments_are_unbiased_under_heavy_tails():
    moments = example("moments", grid={})[1]
    assert_mean_is(estimates(moments, "state_variance", 400), 1.4)
    found = moments.fit(1).outcome.quantities
    ratio = found["state_variance"].estimate / found["noise_variance"].estimate
    assert found["signal_to_noise"][:3] == (ratio, None, 1.4)
    changes = np.concatenate([np.diff(moments.sample(r).y[:, 0]) for r in range(1, 200)])
    assert stats.kurtosistest(changes).pvalue < 1e-6


def test_statsmodels_agrees_with_kalman():
    exact, theirs = (job.fit(1).outcome for job in example("components", grid={"T": [200]}))
    for name, ours in exact.quantities.items():
        assert theirs.quantities[name].estimate == pytest.approx(ours.estimate, rel=1e-3)
        assert not ours.se or theirs.quantities[name].se == pytest.approx(ours.se, rel=1e-2)


def test_the_plain_filter_is_unbiased_and_is_maximised_and_sampled():
    data = {"T": 10, "fixed": True, "missing": 0.2}
    plain = example("plain_filter", data=data, grid={"particles": [50]})[1]
    heights = [found.quantities["log_likelihood"] for found in outcomes(plain, 600)]
    assert heights[0].truth == kalman(LocalLevel(1.4), plain.sample(1).y).log_likelihood
    assert_mean_is(np.exp([height.estimate - height.truth for height in heights]), 1)

    chain = {"name": "pmmh", "filter": "plain_filter", "particles": 100, "warm_up": 200}
    methods = [{"name": "kalman"}, {"name": "plain_filter"}, chain | {"iterations": 1000}]
    jobs = example("plain_filter", data={"T": 15}, grid={}, methods=methods, estimate=PRIOR)
    exact, searched, sampled = (job.fit(1).outcome.quantities for job in jobs)
    best = exact["state_variance"]
    assert searched["state_variance"].estimate == pytest.approx(best.estimate, abs=best.se)
    error = 1 / math.sqrt(sampled["ess.state_variance"].estimate)
    assert abs(sampled["mean_error.state_variance"].estimate) < 4.5 * error


def test_a_filter_without_randomness_is_searched_exactly(job):
    code = returning("smc_core.kalman(model, y)", "y, model").replace(
        "):", ") -> 'smclab.FilterResult':"
    )
    exact = planned(small_study(grid={}, data={"T": 20}))[1][0]
    own, built_in = (one.fit(1).outcome for one in (job(code), exact))
    assert (own.status, own.quantities.keys()) == ("ok", built_in.quantities.keys())
    for name, found in own.quantities.items():  # `kalman` itself takes a short cut to the peak
        expected = np.array(built_in.quantities[name], float)
        assert np.array(found, float) == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_it_gets_what_it_names_and_never_the_truth(job):
    code = """
        @smclab.method
        def mine(rng, free, model, data, y, *, shift: float = 0.0):
            assert y.shape == (20,) and not y.flags.writeable and (data["y"] == y).all()
            assert free["state_variance"].bounds == (0.1, 5)
            assert free["state_variance"].start == 2.55
            assert 0.1 < free["state_variance"].prior.draw(rng) < 5
            return {"state_variance": model.state_variance + shift, "noise_variance": 2, "u": y[0]}
    """
    fitted = job(code, {"shift": 1})
    assert {k: v[:3] for k, v in fitted.fit(1).outcome.quantities.items()} == {
        "state_variance": (3.55, None, 1.4),
        "noise_variance": (2, None, 1),
        "u": (planned(small_study(data={"T": 20}, grid={}))[1][0].sample(1).y[0, 0], None, None),
    }


def test_it_may_call_the_library(job):
    answer = "smc_core.maximum_likelihood(smc_core.kalman, model, y, free=free)"
    exact = planned(small_study(grid={}, data={"T": 20}))[1][0]
    assert job(returning(answer, "model, y, free")).fit(1).outcome == exact.fit(1).outcome


def test_coverage_comes_from_an_se_or_an_interval(job):
    code = """
        @smclab.method
        def mine(rng):
            a, b = 1.4 + rng.normal(), 1 + rng.normal()
            interval = smclab.Value(b, lower=b - 1, upper=b + 1)
            return {"state_variance": smclab.Value(a, 1), "noise_variance": interval}
    """
    rows = summarise({}, map(job(code, estimate=BOTH).fit, range(1, 2001)))
    for row, exact in zip(rows, (0.95, 0.6827), strict=True):
        assert row["coverage"] == pytest.approx(exact, abs=4 * row["coverage_mcse"])


def test_a_vector_becomes_its_entries(job):
    model = {"name": "multivariate_local_level", "state_variances": [1, 2]}
    answer = "{'state_variances': smclab.Value([3, y.shape[1]], [0.5, 0.25])}"
    found = job(returning(answer), model=model, estimate={}).fit(1).outcome.quantities
    assert {k: v[:3] for k, v in found.items()} == {
        "state_variances.1": (3, 0.5, 1),
        "state_variances.2": (2, 0.25, 2),
    }


def test_survival_rows_come_as_a_data_frame(job):
    answer = "{'rate': data['event'].sum() / (data['stop'] - data['start']).sum()}"
    study = {"model": {"name": "dynamic_survival"}, "estimate": {}, "data": {"dataset": "d"}}
    rows = {"d": b"id,start,stop,event\n1,0,2,1\n2,0,3,0\n3,0,3,1\n"}
    assert estimates(job(returning(answer, "data"), files=rows, **study), "rate", 1) == [0.25]
    simulated = job(returning(answer, "data"), **study | {"data": {"subjects": 50}})
    assert 0 < estimates(simulated, "rate", 1)[0] <= 1


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("1 / 0", "mine.py, line 5: ZeroDivisionError: division by zero"),
        ("np.linalg.inv(np.zeros((2, 2)))", "mine.py, line 5: LinAlgError: Singular matrix"),
        ("sys.exit(3)", "mine.py, line 5: it called sys.exit(3)"),
        ("open('absent')", "mine.py, line 5: FileNotFoundError"),
        ("y.sort()", "mine.py, line 5: ValueError: sort array is read-only"),
        ("{'a': np.nan}", "a is nan"),
        ("{'a': np.log(-1.0)}", "a is nan; RuntimeWarning: invalid value encountered in log"),
        ("None", "mine.py, line 3: mine returned None, but must return a dict"),
        ("[1.0]", "mine.py, line 3: mine returned a value of type list, but must return a dict"),
        ("{}", "returned no quantity"),
        ("{'a': '1'}", "gave '1' for a, which is not a number"),
        ("{'a': 1j}", "gave 1j for a, which is not a number"),
        ("{'a': (1, 2)}", "gave a tuple for a: write smclab.Value"),
        ("{1: 1}", "gave the name 1"),
        ("{'a': smclab.Value(1, -1)}", "gave a the se -1"),
        ("{'a': smclab.Value(1, None, 2, 0)}", "an interval from 2 down to 0"),
        ("smclab.Result({'a': 1}, status='fine')", "gave the status 'fine'"),
        ("smclab.Result(status='failed', message='no\\0root')", "no?root"),
        ("smclab.Result({'a': 1}, curves={'c': ([1, 2], [1])})", "must give the curve c as"),
        ("smclab.Result(draws={'a': [1, np.inf]})", "must give finite draws of a"),
        ("smclab.FilterResult(1.0)", "say so, with `-> smclab.FilterResult`"),
    ],
)
def test_a_slip_fails_its_fit_with_the_users_line(job, answer, message):
    outcome = job(returning(answer)).fit(1).outcome
    assert (outcome.status, outcome.quantities) == ("failed", {})
    assert message in outcome.message


@pytest.mark.filterwarnings("default")
def test_each_fit_has_its_own_warnings(job):
    fitted = job(returning("warnings.warn('slow') or smclab.Result({'a': 1}, message='fine')"))
    assert {found.message for found in outcomes(fitted, 3)} == {"fine; UserWarning: slow"}


def test_writing_into_its_arguments_reaches_no_other_fit(job):
    code = """
        @smclab.method
        def mine(y, data, model, *, seen: list[float] = [1.0]):
            total = y.sum() + data.to_numpy().sum() + model.state_variances.sum() + sum(seen)
            y.flags.writeable = True
            y += 1; data += 1; model.state_variances[:] = 9; seen.append(1)
            return {"total": total}
    """
    model, data = {"name": "multivariate_local_level"}, {"T": 5, "fixed": True}
    assert len(set(estimates(job(code, model=model, data=data, estimate={}), "total", 3))) == 1


@pytest.mark.parametrize(
    "draw",
    [
        "np.random.rand()",
        "random.random()",
        "np.random.default_rng().random()",
        "kept.random()",
        "compiled()",
    ],
)
def test_stray_randomness_is_seeded_for_each_fit(job, draw):
    helpers = "import numba\nkept = np.random.default_rng(1)\n"
    helpers += "compiled = numba.njit(lambda: np.random.rand())\n"
    fitted = job(helpers + returning(f"{{'u': {draw}}}"))
    forwards = estimates(fitted, "u", 200)
    assert [fitted.fit(r).outcome.quantities["u"].estimate for r in (3, 1)] == [*forwards[[2, 0]]]
    assert stats.kstest(forwards, "uniform").pvalue > 1e-4


def test_curves_and_draws(job):
    curves = "{'state_variance': ([1, 2], [3, 4]), 'filtered.state': y, 'loss': [2, 1]}"
    answer = f"smclab.Result(curves={curves}, draws={{'state_variance': np.arange(41.0)}})"
    outcome = job(returning(answer)).fit(1).outcome
    assert outcome.quantities["state_variance"] == pytest.approx((20, 143.5**0.5, 1.4, 1, 39))
    assert [curve[:2] for curve in outcome.curves] == [
        ("log_likelihood", "state_variance"),
        ("filtered.state", "time"),
        ("loss", "iteration"),
        ("state_variance.chain.1", "iteration"),
    ]


@pytest.mark.parametrize(
    ("signature", "given", "fault"),
    [
        (
            "y, *, lags: int = 2",
            {"lag": 3},
            r"methods\[0\].lag: unknown key 'lag'; did you mean 'lags'",
        ),
        ("y, *, lags: int = 2", {"lags": 2.5}, "lags: must be a whole number, not 2.5"),
        ("y, *, lags: 'int' = 2", {"lags": True}, "lags: must be a whole number"),
        ("y, *, lags: int", {}, "lags: is required"),
        ("y, *, step=1", {"step": "big"}, "step: must be a number"),
        ("ys", {}, "mine.py, line 3: mine: unknown argument 'ys'; did you mean 'y'"),
        ("y, lags=2", {}, "unknown argument 'lags'.* A setting stands after a `\\*`"),
        ("y, *, label='a'", {}, "cannot hold a setting called label"),
        ("y, *, lags: int = 0.5", {}, "the default of lags must be a whole number"),
        ("y, *, lags: 'Int' = 1", {}, "the annotation of lags, Int, is not a known type"),
        ("y, *, lags: np.Int = 1", {}, "mine.py, line \\d.*AttributeError.*'Int'"),
        ("y, *, start: np.ndarray", {}, "no study file can hold the type of start"),
    ],
)
def test_a_bad_signature_or_setting_is_refused(job, signature, given, fault):
    with pytest.raises(InputError, match=fault):
        job(returning("{}", signature), given)


def test_defaults_that_no_study_file_can_hold_still_serve(job):
    signature = "y, *, cap: float = np.inf, centre=np.median, ends=(0, 1), n: int = None, step=1"
    code = returning("{'a': min(cap, 7) + centre(ends) + (n or 0) + step}", signature)
    assert estimates(job(code), "a", 1) == [8.5]
    assert estimates(job(code, {"cap": 2, "step": 0.5, "n": 3}), "a", 1) == [6]


@pytest.mark.parametrize(
    ("needs", "fault"),
    [
        ("['ar1', smc_core.Jump]", "mine serves ar1, jump, and no other model"),
        ("'conditional_system'", "mine needs a model with a method conditional_system"),
        ("lambda m: m.state_variance < 1", "does not serve this model"),
        ("lambda m: m.phi", "mine.py, line 3: AttributeError"),
    ],
)
def test_needs_say_which_models_it_serves(job, needs, fault):
    with pytest.raises(InputError, match=fault):
        job(returning("{}").replace("method", f"method(needs={needs})"))


def test_another_model_can_be_the_source(job):
    source = {"name": "ar1", "phi": -0.9, "noise_variance": 0.19, "initial_variance": 1 / 0.19}
    fitted = job(returning("{'state_variance': y[0] * y[1]}"), data={"T": 2, "source": source})
    assert_mean_is(estimates(fitted, "state_variance", 500), -0.9 / 0.19)
    assert fitted.fit(1).outcome.quantities["state_variance"].truth == 1.4


@pytest.mark.parametrize(
    ("series", "fault"),
    [
        ("np.ones(T + 1)", "mine.py, line 3: made: it must return y alone, with T = 5 rows"),
        ("np.ones((T, 2))", "y must hold 1 series"),
        ("np.full(T, np.inf)", "y[0] is infinite"),
        ("[][0]", "mine.py, line 5: IndexError"),
    ],
)
def test_a_bad_series_fails_its_fit(job, series, fault):
    code = f"@smclab.generator\ndef made(T):\n    return {series}\n"
    fitted = job(code, {"name": "kalman"}, data={"T": 5, "source": "made"})
    assert fault in fitted.fit(1).outcome.message


def test_a_derived_quantity_without_a_value_spares_the_others(job):
    code = "@smclab.quantity\ndef ratio(state_variance):\n    return 1 / state_variance\n"
    outcome = job(code + returning("{'state_variance': 0}"), derive="ratio").fit(1).outcome
    assert (list(outcome.quantities), outcome.status) == (["state_variance"], "ok")
    assert outcome.message == "ratio is left out: ratio is inf"
    with pytest.raises(
        InputError, match=r"derive: mine\.py, line 3: unknown parameter 'state_var'"
    ):
        job(code.replace("variance", "var") + returning("{}"), derive="ratio")


def test_ranks_are_uniform_just_when_the_posterior_is_right(job):
    """Observed without noise, a random walk has a conjugate posterior."""
    code = """
        @smclab.method
        def mine(y, rng, *, weight: float = 1.0):
            shape, scale = 4 + weight * (len(y) - 1) / 2, 3 + weight * (np.diff(y) ** 2).sum() / 2
            return smclab.Result(draws={"state_variance": scale / rng.gamma(shape, size=9)})
    """
    study = {"model": {"name": "local_level", "noise_variance": 1e-12}, "estimate": PRIOR}
    study["data"] = {"T": 10, "parameters": "prior"}
    right, narrow = (job(code, {"weight": weight}, **study) for weight in (1, 4))
    assert histogram(estimates(right, "rank.state_variance", 1000))[1] > 1e-3
    assert histogram(estimates(narrow, "rank.state_variance", 1000))[1] < 1e-6
    truths = [found.quantities["state_variance"].truth for found in outcomes(right, 1000)]
    assert stats.kstest(truths, stats.invgamma(4, scale=3).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "method",
    [{"name": "storvik"}, {"name": "pmmh", "filter": "kalman", "iterations": 200, "warm_up": 100}],
    ids=lambda method: method["name"],
)
def test_built_in_samplers_give_uniform_ranks(job, method):
    data = {"T": 8, "parameters": "prior"}
    fitted = job("", method | {"exact": False, "keep_states": 0}, data=data, estimate=PRIOR)
    assert stats.kstest(estimates(fitted, "rank.state_variance", 200), "uniform").pvalue > 1e-3
