"""Inputs as people have them. The right values come from separate likelihoods, by Nelder–Mead."""

import pytest

from smc_core import StochasticVolatility, quadrature
from smclab.errors import InputError
from smclab.files.studies import open_study
from tests.support import ROOT, planned

CASES = ROOT / "tests" / "cases"


def case(name, data=None, **changes):
    """The plan, and each cell's job."""
    study = open_study(CASES / name / "study.yaml")[0] | changes
    if not data and not changes:
        return planned(str(CASES / name / "study.yaml"))
    given = study["data"] | (data or {})
    content = (CASES / name / given.pop("file")).read_bytes()
    given.pop("sort_by", None)
    return planned(study | {"data": {"dataset": "d", **given}}, {"d": content})


def estimates(job):
    return {name: found.estimate for name, found in job.fit(1).outcome.quantities.items()}


@pytest.mark.parametrize(
    ("name", "state", "noise", "height", "status"),
    [
        ("local-level-false-zero-noise", 0, 206.08, -48.998, "on_bound"),
        ("large-scale-variance-cap", 2.587e11, 1.885e12, -221.543, "ok"),
        ("tiny-scale-false-zero", 2.587e-13, 1.885e-12, 165.292, "ok"),
    ],
)
def test_the_search_finds_the_maximum(name, state, noise, height, status):
    (job,) = case(name)[1]
    found = estimates(job)
    assert [found["state_variance"], found["noise_variance"]] == pytest.approx(
        [state, noise], 3e-4, 0
    )
    assert (found["log_likelihood"], job.fit(1).outcome.status) == (
        pytest.approx(height, abs=1e-3),
        status,
    )


def test_daily_returns():
    (job,) = case("sv-daily-returns-ok-far-off")[1]
    for replicate in range(1, 7):
        found = job.fit(replicate).outcome.quantities
        model = StochasticVolatility(*(found[name].estimate for name in ("phi", "sigma", "beta")))
        assert quadrature(model, job.sample(1).y).log_likelihood > 593.39 - 0.5
        assert found["beta"].lower < 0.01125 < found["beta"].upper


def test_an_ar1_about_a_level():
    plan, (job,) = case("ar1-level-far-no-note", model={"name": "ar1", "mean": 100})
    assert (plan.notes, estimates(job)["phi"]) == ([], pytest.approx(0.17, abs=0.005))
    free = {name: {} for name in ("phi", "state_variance", "noise_variance", "mean")}
    plan, (job,) = case("ar1-level-far-no-note", estimate=free)
    assert (plan.notes, estimates(job)["mean"]) == ([], pytest.approx(100, abs=0.5))


@pytest.mark.parametrize(
    ("name", "y", "height"),
    [
        ("r-write-table-thousands", [112, 118, 132, 129, 121, 135], -97.429093),
        ("space-columns-thousands", [112, 118, 132, 129, 121, 135], -97.429093),
        ("r-write-table-comma-decimal", [42, 45, 39, 50, 52, 49], -35.929093),
    ],
)
def test_row_names_are_no_digits(name, y, height):
    (job,) = case(name)[1]
    assert list(job.sample(1).y[:, 0]) == y
    assert estimates(job)["log_likelihood"] == pytest.approx(height, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("ar1-level-far-no-note", "the model's mean is 0"),
        ("descending-dates-no-note", "Date runs backwards"),
        ("factor-case-splits-level", "'Control' (row 2) and 'control' (row 3) differ only in case"),
        ("panel-interleaved", "each year stands twice"),
        ("repeated-times-no-note", "week repeats a time"),
        ("gaps-no-note", "time has a gap: row 5"),
        ("survival-no-start-column", "every row starts at 0"),
        ("month-year-bad-advice", None),
        ("yyyymm-false-gap", None),
    ],
)
def test_the_notes(name, note):
    notes = case(name)[0].notes
    assert note in notes[0] if note else notes == []


def test_a_panel_is_fitted_site_by_site():
    jobs = case("panel-interleaved", {"time": "year"}, grid={"data.where.site": ["A", "B"]})[1]
    assert [estimates(job)["noise_variance"] for job in jobs] == pytest.approx(
        [1.74, 2.11], abs=0.005
    )
    with pytest.raises(
        InputError, match=r"rows 2 and 12 both have the time '2001'.*where: \{site: A"
    ):
        case("panel-interleaved", {"time": "year"})
    with pytest.raises(InputError, match="no row has it: unknown value 'C'; choose from A, B"):
        case("panel-interleaved", {"where": {"site": "C"}})


def test_plain_survival_data_are_rows_from_time_zero():
    plain = {"model": {"name": "dynamic_survival", "family": "exponential", "by": 100}}
    plain |= {"methods": [{"name": "pf_em"}], "data": {"dataset": "d"}}
    rows = (CASES / "survival-no-start-column" / "data.csv").read_text().split()[1:]
    whole = "id,start,stop,event\n" + "".join(f"{k},0,{row}\n" for k, row in enumerate(rows))
    short = "time,status\n" + "\n".join(rows)
    first, second = (planned(plain, {"d": text.encode()})[1][0].fit(1) for text in (whole, short))
    assert first.outcome == second.outcome


def test_a_thousands_comma_in_a_list_is_refused():
    with pytest.raises(InputError, match="line 5: 1,500 may be one number or several"):
        case("yaml-thousands-in-list")
