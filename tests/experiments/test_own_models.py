import numpy as np
import pytest

from experiments.catalogue import MODELS, methods_for
from experiments.errors import InputError
from experiments.model_check import check_model
from experiments.own_models import load_models, model_classes
from tests.support import ROOT, planned, shared_table

EXAMPLE = ROOT / "examples" / "poisson_ar1.py"

pytestmark = pytest.mark.usefixtures("own_models")


def changed(tmp_path, old, new):
    assert old in EXAMPLE.read_text()
    (file := tmp_path / "mine.py").write_text(EXAMPLE.read_text().replace(old, new, 1))
    return str(file)


def faults(path):
    model = model_classes(load_models(path)["poisson_ar1"])["poisson_ar1"]()
    return [f"{subject}: {detail}" for subject, passed, detail in check_model(model) if not passed]


def test_the_example_is_short_sound_and_served():
    assert len(EXAMPLE.read_text().splitlines()) < 40
    assert faults(str(EXAMPLE)) == []
    assert {"quadrature", "csir", "apf", "is_pf", "ffbs"} <= set(methods_for(MODELS["poisson_ar1"]))


def test_polio_through_the_example():
    table = shared_table("data/polio.csv")[["cases"]]
    t = np.arange(1, 169)
    table["trend"] = t / 1000
    for period in (12, 6):
        table[f"cos{period}"] = np.cos(2 * np.pi * t / period)
        table[f"sin{period}"] = np.sin(2 * np.pi * t / period)
    load_models(str(EXAMPLE))
    study = {
        "model": {"name": "poisson_ar1"},
        "data": {"dataset": "d", "y": "cases", "covariates": list(table)[1:]},
        "estimate": {name: {} for name in ("intercept", "effects", "phi", "sigma")},
        "methods": [{"name": "quadrature"}],
        "curve": [],
    }
    outcome = planned(study, {"d": table.to_csv(index=False).encode()})[1][0].fit(1).outcome
    *estimates, height = (quantity.estimate for quantity in outcome.quantities.values())
    assert (height, outcome.status) == (pytest.approx(-248.253983, abs=1e-5), "ok")
    effects = [0.238293, -3.746074, 0.161430, -0.480251, 0.413740, -0.010784]
    assert estimates == pytest.approx([*effects, 0.660569, 0.522645], abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("previous[0, i], self.sigma**2)", "previous[0, i], self.sigma)", "draw_transition agrees"),
        ("level + x[0, i])", "level + x[0, i]) + m.log_factorial(count)", "missing constant"),
        ("level + x[0, i])", "level - x[0, i])", "observe agrees"),
        (
            "x[0, i] = self.phi *",
            "x[0, i] = self.rho *",
            "no field or method rho here\n    line 21",
        ),
        ("count, level = y[0]", "count, level = (y + y)[0]", "makes a new array"),
        ("level + x[0, i])", "level + x[1, i])", "outside an array"),
        ("out[i] = m.log_poisson_pmf", "_ = m.log_poisson_pmf", "must write a number"),
    ],
)
def test_check_model_finds_a_slip_and_says_it_plainly(tmp_path, old, new, fault):
    (found,) = faults(changed(tmp_path, old, new))
    assert fault in found


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("intercept: float = 0.0", "intercept: float = = 0", "mine.py, line 9: SyntaxError"),
        ("m.POSITIVE", "m.POSITIV", "mine.py, line 12: AttributeError"),
        ("intercept: float", "intercept: str", "intercept must be a float"),
        ("m.POSITIVE] = 0.5", "m.POSITIVE] = -1", "the default of sigma must be"),
        ("def draw_initial", "def draw_first", "needs a method draw_initial"),
        ("class PoissonAr1", "class Ar1", "ar1 is built in"),
        ("(NamedTuple)", "", "defines no model"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, fault):
    with pytest.raises(InputError, match=fault):
        load_models(changed(tmp_path, old, new))
