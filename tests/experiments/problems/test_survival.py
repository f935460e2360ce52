import numpy as np
import pytest

from smclab.errors import InputError
from tests.support import assert_mean_is, planned

pytestmark = pytest.mark.xdist_group("survival")

ROWS = b"id,start,stop,event,x,arm\n1,0,2,1,0.5,a\n\n2,0,3,0,1.5,b\n3,0,1,1,-1,a\n4,0,3,1,2,b\n"
REAL = {"data": {"dataset": "d"}}


def study(model=None, method=None, **changes):
    values = {"name": "dynamic_survival", "fixed": ["x"], "Q": 0.04} | (model or {})
    methods = [{"name": "pf_em", "particles": 50, "iterations": 2} | (method or {})]
    return {"model": values, "data": {"subjects": 200, "periods": 4}, "methods": methods} | changes


def test_a_simulated_fit_names_its_quantities_and_starts_off_the_truth():
    sizes = {"subjects": 300, "periods": 4, "covariates": 1}
    truth = {"a_0": [-2, 0.3], "fixed_effects": {"x": 0.5}}
    (job,) = planned(study(truth, data=sizes, estimate={"Q": {}, "fixed_effects": {}}))[1]
    outcome = job.fit(1).outcome
    assert {name: found.truth for name, found in outcome.quantities.items() if "." in name} == {
        **{"Q.intercept.intercept": 0.04, "Q.intercept.x1": 0, "Q.x1.x1": 0.04},
        "fixed_effects.x": 0.5,
    }
    curves = {(curve.name, curve.axis): curve for curve in outcome.curves}
    assert curves["Q.x1.x1", "iteration"].values[0] == pytest.approx(0.1)
    assert curves["fixed_effects.x", "iteration"].values[0] != 0.5
    assert curves["log_likelihood", "iteration"].x == [0, 1, 2]
    assert curves["lower.x1", "time"].x == curves["ess.smoother", "time"].x == [1, 2, 3, 4]


def test_with_nothing_free_it_smooths_once_against_the_exact_likelihood():
    (job,) = planned(study({"a_0": -2}, {"particles": 500}))[1]
    found = [job.fit(replicate).outcome.quantities for replicate in range(1, 61)]
    errors = [fit["log_likelihood"].estimate - fit["log_likelihood"].truth for fit in found]
    assert_mean_is(np.exp(errors), 1)
    assert_mean_is([fit["band_coverage"].estimate for fit in found], 0.95)


def test_the_first_replicate_has_a_survival_curve_for_each_profile_and_the_static_fit():
    profiles = {"low": {"x": -1}, "high": {"x": 1}}
    truth = {"a_0": -2, "fixed_effects": 0.5}
    (job,) = planned(study(truth, {"profiles": profiles}, forecast=2))[1]
    curves = {curve.name: curve for curve in job.fit(1).outcome.curves}
    assert curves["survival.low"].x == [0, 1, 2, 3, 4, 5, 6]
    assert curves["survival_upper.high"].values[4] < curves["survival_lower.low"].values[4]
    assert curves["static.intercept"].x == [1, 2, 3, 4]


def test_threads_are_no_part_of_the_seed():
    assert len({planned(study(method={"threads": n}))[0].cells[0].stream for n in (1, 2)}) == 1


def test_text_columns_become_dummies():
    plan, _ = planned(
        study({"fixed": ["arm"]}, estimate={"fixed_effects": {}}, **REAL), {"d": ROWS}
    )
    assert plan.cells[0].truths == {"fixed_effects.arm_b": None, "log_likelihood": None}


@pytest.mark.parametrize(
    ("document", "rows", "message"),
    [
        (study(**REAL), ROWS.replace(b"2,0,3", b"2,3,3"), "data.stop: row 4: stop is not after"),
        (study(**REAL), ROWS.replace(b"1.5", b""), "model.fixed: row 4: x is missing"),
        (study(**REAL), ROWS.replace(b"1.5", b"1.S"), "model.fixed: row 4: x is '1.S'"),
        (
            study({"fixed": ["xx"]}, **REAL),
            ROWS,
            "model.fixed: unknown column 'xx'; did you mean 'x'",
        ),
        (study({"Q": -1}), None, "model.Q: is not positive definite"),
        (study({"dynamic": ["intercept", "w"], "Q": [[1, 2], [2, 1]]}), None, "Q: is not positive"),
        (study({"F": 1.1}), None, "model.Q_0: needs a value, since F has no stationary law"),
        (
            study({"a_0": [1, 2]}),
            None,
            "model.a_0: must be a number, or one for each of: intercept",
        ),
        (study(estimate={"Q": {"start": 0}}), None, "estimate.Q.start: is not positive definite"),
        (study(estimate={"Q_0": {}}), None, "estimate.Q_0: unknown free parameter"),
        (study(method={"G": [[1]]}), None, r"methods\[0\].G: restricts F, which is not free"),
        (study(method={"profiles": {"a": {"y": 1}}}), None, r"methods\[0\].profiles.*'y'"),
        (study(methods=[{"name": "csir"}]), None, "csir cannot serve dynamic_survival"),
        (study(grid={"Q": [0.1, "big"]}), None, "grid.Q: must hold finite numbers"),
        (
            study({"fixed": ["intercept"]}, estimate={"a_0": {}, "fixed_effects": {}}, **REAL),
            ROWS,
            "model.fixed: intercept is collinear with intercept",
        ),
    ],
)
def test_faults(document, rows, message):
    with pytest.raises(InputError, match=message):
        planned(document, rows and {"d": rows})
