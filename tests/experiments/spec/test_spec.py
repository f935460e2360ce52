"""Lists of grids, rules for stopping, and the schema."""

import jsonschema
import pytest

from experiments.catalogue import BUILT_IN
from experiments.planning.plan import extended, plan_study
from experiments.planning.schema import study_schema
from experiments.spec.study import Extension
from smclab.errors import InputError
from smclab.files.studies import open_study, ready_studies
from tests.support import small_study

RULE = {"min": 100, "max": 400, "until": {"bias_mcse": 0.005}}


def plan(**changes):
    return plan_study(small_study(**changes), {}.get)


def test_a_list_of_grids_runs_each_cell_once_with_its_usual_seeds():
    listed = plan(grid=[{"T": [10, 100]}, {"particles": [20, 1000]}])
    assert [cell.title for cell in listed.cells] == [
        "kalman T=10",
        "kalman T=100",
        "csir T=10 particles=1000",
        "csir T=100 particles=1000",
        "csir T=100 particles=20",
    ]
    full = {c.key: c.stream for c in plan(grid={"T": [10, 100], "particles": [20, 1000]}).cells}
    assert all(full[cell.key] == cell.stream for cell in listed.cells)
    larger = extended(listed.spec, Extension(grid={"T": [5]}))
    assert larger["grid"] == [{"T": [10, 100, 5]}, {"particles": [20, 1000]}]


def test_checkpoints_are_fixed_by_the_rule():
    spec = plan(replicates=RULE).spec
    assert [spec.checkpoint(n) for n in (0, 100, 101, 151, 226, 339)] == [
        100,
        100,
        150,
        225,
        338,
        400,
    ]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"replicates": RULE | {"max": 50}}, "replicates: has a `max` of 50, under"),
        ({"replicates": RULE | {"until": {}}}, "replicates.until: needs a Monte Carlo error"),
        ({"replicates": RULE | {"until": {"bias_mse": 1}}}, "until.bias_mse: .* mean 'bias_mcse'"),
        ({"replicates": RULE | {"until": {"mse_mcse": 0}}}, "replicates.until.mse_mcse: must be"),
        (
            {"replicates": RULE | {"until": {"mse_mcse": 1, "quantity": "state_varaince"}}},
            "replicates.until.quantity: .* mean 'state_variance'",
        ),
        ({"replicates": RULE | {"max": 10**7}}, "replicates: make 40,000,000 fits"),
        ({"replicates": "many"}, "replicates: must be a whole number"),
        ({"grid": [{"T": 5}]}, r"grid\[0\].T: must be a list"),
        ({"grid": [{"T": [5]}, {"data.T": [6]}]}, "grid.data.T: is T in another grid"),
    ],
)
def test_refusals(changes, fault):
    with pytest.raises(InputError, match=fault):
        plan(**changes)


@pytest.fixture(scope="module")
def editor():
    jsonschema.Draft202012Validator.check_schema(schema := study_schema(BUILT_IN))
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_takes_what_smclab_takes(editor):
    for name in ready_studies():
        editor.validate(open_study(name, ready_only=True)[0])
    data = {"file": "a.xlsx", "sheet": "b", "y": "flow"}
    odd = {"replicates": RULE, "grid": [{"T": [5]}], "curve": {"points": 5}, "data": data}
    editor.validate(small_study(estimate={"state_variance": None}, **odd))


@pytest.mark.parametrize(
    "changes",
    [
        {"seeds": 1},
        {"model": {"name": "local_level", "state_varaince": 1}},
        {"data": {"subjects": 5}},
        {"methods": [{"name": "csri"}]},
        {"methods": [{"name": "kalman", "particles": 5}]},
        {"methods": [{"name": "sir", "particles": 0}]},
        {"replicates": 0},
    ],
)
def test_the_schema_marks_slips(editor, changes):
    assert not editor.is_valid(small_study(**changes))
