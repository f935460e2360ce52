"""Reports of made-up fits, which can hold anything that a method might yield."""

import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from experiments.fitting.outcome import Curve, Fit, Outcome, Quantity
from experiments.planning.plan import plan_study
from experiments.report.findings import Findings, method_labels
from experiments.report.markup import Number, Sheet, rounded
from experiments.report.plots import drawn, plots
from experiments.report.single_fits import ranked_intervals
from experiments.results.cell_results import CellResults, Sample
from experiments.results.comparisons import compare, pairs
from experiments.results.tables import summarise
from service.pages.report import Subject, report_files
from smclab.files.documents import read_document
from tests.support import small_study

ODD = r"_$\bad{$ <script>alert(1)</script> | 5% & 名"


def curves(rng):
    def curve(name, axis, points):
        return Curve(name, axis, np.linspace(0.1, 5, points), rng.normal(size=points))

    kinds = ("smoothed", "lower", "upper", "true", "exact")
    return [
        curve("log_likelihood", "state_variance", 21),
        *(curve(f"state_variance.chain.{n}", "iteration", 1000) for n in (1, 2)),
        *(curve(name, "time", 2000) for name in ("ess", *(f"{kind}.state" for kind in kinds))),
    ]


def made_up(cell, count, rng, rich=True, scale=1.0):
    def fit(replicate, error):
        found = {"state_variance": Quantity(1.4 + scale * error, 1.0 if rich else None, 1.4)}
        found["log_likelihood"] = Quantity(-error)
        outcome = Outcome(found, curves(rng) if rich and replicate == 1 else ())
        return Fit(replicate, 0, 0.01, Outcome.failure(ODD) if replicate == 3 else outcome)

    fits = [fit(k + 1, error) for k, error in enumerate(rng.normal(size=count).tolist())]
    return CellResults(cell, summarise(cell.truths, fits), lambda last, curves: fits[:last])


def findings(count, options=None, **changes):
    plan, rng = (
        plan_study(small_study(replicates=count, **changes), {}.get),
        np.random.default_rng(1),
    )
    cells = [made_up(cell, count, rng, **options or {}) for cell in plan.cells]
    return plan, Findings(cells, method_labels(plan.spec.model_dump()))


@pytest.fixture(scope="module")
def large():
    methods = [{"name": "kalman"}, {"name": "csir", "label": ODD}]
    plan, found = findings(
        25_000, name=ODD, description="1e3", methods=methods, grid={"particles": [5, 10, 20]}
    )
    spec, versions = plan.spec.model_dump(), [{"numba": "0.1"}, {"numba": "0.2"}]
    subject = Subject(
        "id", ODD, "finished", spec, [ODD], versions, plan.fits, plan.fits, 0, [(ODD, 4)]
    )
    lines = [(cell, row) for cell, rows in compare(pairs(found.cells)) for row in rows]
    return plan, report_files(subject, found.cells, lines)


def test_a_report_of_100_000_fits_has_every_figure_in_under_5_mb(large):
    plan, files = large
    page = files["report.html"].decode()
    assert plan.fits == 100_000
    assert len(files["report.html"]) < 5_000_000
    names = re.findall(r'<figure id="([^"]+)"', page)
    assert [name.partition("-")[0] for name in names] == [
        *("measures", "distributions", "zip", "time", "likelihood", "traces", "states", "series")
    ]
    assert "cannot be drawn" not in page
    assert all(files[f"figures/{name}.pdf"].startswith(b"%PDF") for name in names)
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_a_users_text_stays_text(large):
    _, files = large
    assert files["report.html"].count(b"<script>") == 1
    assert f"4 failed with: {ODD}" in html.unescape(files["report.html"].decode())
    figure = ElementTree.fromstring(files["figures/measures-state_variance.svg"])
    assert ODD in [element.text for element in figure.iter()]
    latex, markdown = (
        files[f"tables/summary-state_variance.{kind}"].decode() for kind in ("tex", "md")
    )
    assert r"\_\$\textbackslash{}bad\{\$ \textless{}script" in latex
    assert r"\textbar{} 5\% \& 名" in latex
    assert r"| \_\$\\bad{\$ \<script\>alert(1)\</script\> \| 5% \& 名 |" in markdown


def test_the_methods_paragraph_tells_the_design_in_order(large):
    text = large[1]["methods.txt"].decode()
    phrases = [
        "Our aim was to compare kalman and",
        "We simulated each replicate's data with T = 100, under the local_level model",
        "The estimand was state_variance.",
        "(csir; Malik and Pitt 2011) with particles = 5, 10 or 20",
        "had 25,000 replicates",
        "leave out 4 failed fits",
        "(numba 0.1, 0.2) with the seed 3",
        "smclab run study.yaml",
        "Kalman (1960), J. Basic Eng.",
    ]
    places = [text.index(phrase) for phrase in phrases]
    assert places == sorted(places)


def test_the_reports_spec_plans_the_same_study(large):
    plan, files = large
    page = files["report.html"].decode()
    spec = html.unescape(re.search(r'<pre id="spec">(.*?)</pre>', page, re.S)[1])
    assert plan_study(read_document(spec.encode()), {}.get) == plan
    assert "<td>0.1, 0.2</td>" in page


def test_a_method_has_one_colour_in_every_figure_and_in_a_cells_own(large):
    _, files = large
    for name in (name for name in files if name.endswith(".svg")):
        assert b"#d55e00" in files[name]
    _, found = findings(6, {"rich": False}, grid={})
    ((_, alone),) = drawn(Findings(found.cells[1:], found.methods), "svg")
    assert (b"#d55e00" in alone["svg"], b"#0072b2" in alone["svg"]) == (True, False)


def test_it_shows_only_what_suits_the_study():
    def names(count, **changes):
        return [plot.name for plot in plots(findings(count, {"rich": False}, **changes)[1])]

    assert names(1, methods=[{"name": "kalman"}], grid={}) == []
    assert names(9) == ["measures-state_variance", "distributions-1", "time-state_variance"]


def test_a_partial_grid_is_drawn_along_a_key_that_varies_by_itself():
    tied = [{"particles": [5, 10], "T": [10 * k], "noise_variance": [k]} for k in (1, 2, 3)]
    _, found = findings(4, {"rich": False}, methods=[{"name": "csir"}], grid=tied)
    figure = plots(found)[0].draw()
    assert {axes.get_xlabel() for axes in figure.axes} == {"particles"}


def test_values_near_overflow_do_not_stop_a_report():
    _, found = findings(9, {"rich": False, "scale": 1e308}, grid={})
    assert all(files["svg"].endswith(b"</svg>\n") for _, files in drawn(found, "svg"))


def test_a_zip_ranks_intervals_by_their_distance_from_the_truth():
    nan = np.nan
    rows = [(7, 1, 2, nan, nan), (3, nan, 2, nan, nan), (3, 9, 2, 1, 4), (2, 1, 2, nan, nan)]
    lows, highs = ranked_intervals(Sample(*np.array([(0, 0, *row) for row in rows], float).T))
    np.testing.assert_allclose([lows, highs], [[-1.96, -1, 3.04], [1.96, 2, 6.96]], atol=1e-4)


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.123456, 0.00456, "0.1235 (0.0046)"),
        (0.123456, 0.0996, "0.12 (0.10)"),
        (-0.0004, 0.25, "0.00 (0.25)"),
        (15098.5, 432.1, "15100 (430)"),
        (1.23456e-7, 4.56e-9, "1.235 (0.046) e-7"),
        (-3.2109e12, 5.5e10, "-3.211 (0.055) e12"),
        (1469.17632, 0.0, "1469.176"),
        (None, None, "–"),
    ],
)
def test_numbers_are_rounded_to_their_error(value, error, shown):
    assert str(rounded(value, error)) == shown


def test_latex_sets_numbers_as_mathematics():
    sheet = Sheet("a", "A", ["m", "x"], [["[b]", Number("-1.2", "0.3", -7)]], 1)
    assert r"{[}b] & $-1.2\;(0.3) \times 10^{-7}$ \\" in sheet.latex().splitlines()
