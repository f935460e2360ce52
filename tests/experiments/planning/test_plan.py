import pytest

from experiments.planning.plan import extended
from experiments.spec.study import Extension
from smclab.errors import InputError
from smclab.files.studies import ready_studies
from tests.support import planned, small_study

MODEL = {"name": "local_level"}


def free(**settings):
    return {"estimate": {"state_variance": settings}}


def only(**method):
    return {"methods": [method], "grid": {}}


def test_the_thesis_grid_multiplies_only_the_methods_that_take_a_key():
    plan, _ = planned("local-level")
    methods = [cell.method for cell in plan.cells]
    assert [methods.count(name) for name in ("kalman", "csir", "is_pf")] == [4, 16, 16]
    assert (plan.fits, plan.cells[0].columns) == (3600, {"T": 50, "particles": None})


def test_a_method_keeps_its_own_value():
    methods = [{"name": "sir", "particles": 7}, {"name": "csir"}]
    plan, _ = planned(small_study(methods=methods, grid={"particles": [20, 30]}))
    assert [cell.columns["particles"] for cell in plan.cells] == [7, 20, 30]


def test_dotted_paths_reach_their_settings():
    grid = {
        "data.parameters.noise_variance": [2],
        "auxiliary.state_variance": [0.8],
        "estimate.state_variance.start": [3],
        "model.initial_mean": [5],
        "methods.particles": [9],
    }
    definition = planned(small_study(methods=[{"name": "is_pf"}], grid=grid))[0].cells[0].definition
    assert definition["data"]["parameters"] == {"noise_variance": 2}
    assert definition["method"]["auxiliary"] == {"state_variance": 0.8}
    assert definition["estimate"]["state_variance"]["start"] == 3
    assert (definition["model"]["initial_mean"], definition["method"]["particles"]) == (5, 9)


@pytest.mark.parametrize("name", ready_studies())
def test_ready_studies_are_valid(name):
    plan, _ = planned(name)
    assert (plan.spec.name, bool(plan.spec.description)) == (name, True)


@pytest.mark.parametrize(
    ("changes", "field", "cause"),
    [
        ({"replicate": 5}, "replicate", "did you mean 'replicates'"),
        ({"replicates": 0}, "replicates", "greater than or equal to 1, not 0"),
        ({"replicates": True}, "replicates", "must be a whole number"),
        ({"replicates": 10**7}, "replicates", "the limit is 20,000,000"),
        ({"seed": "1"}, "seed", "must be a whole number"),
        ({"model": ["local_level"]}, "model", "must be a mapping"),
        ({"model": {"name": "local-level"}}, "model.name", "did you mean 'local_level'"),
        ({"model": MODEL | {"state_var": 1}}, "model.state_var", "'state_variance'"),
        ({"model": MODEL | {"noise_variance": 0}}, "model.noise_variance", "above 0"),
        ({"model": MODEL | {"initial_variance": "diffuse"}}, "methods[1]", "cannot be drawn"),
        ({"data": {"y": "flow"}}, "data.y", "real data"),
        ({"data": {"file": "a.csv"}, "grid": {}}, "data.file", "POST /datasets"),
        ({"data": {"parameters": {"phi": 1}}}, "data.parameters.phi", "unknown key"),
        ({"estimate": {"variance": {}}}, "estimate.variance", "unknown parameter"),
        (free(bounds=[5, 1]), "estimate.state_variance.bounds", "must rise"),
        (free(bounds=[-1, 1]), "estimate.state_variance.bounds", "between 0 and inf"),
        (free(bounds=[1]), "estimate.state_variance.bounds", "[low, high]"),
        (free(bounds=[1, 2], start=3), "estimate.state_variance.start", "within the bounds"),
        ({"methods": []}, "methods", "at least 1 item"),
        ({"methods": [{"name": "csir"}] * 2}, "methods[1]", "its own `label`"),
        (only(name="kalmann"), "methods[0].name", "did you mean 'kalman'"),
        (only(name="kalman", particles=5), "methods[0].particles", "unknown key"),
        (only(name="csir", ess_threshold=0.5), "methods[0]", "ess_threshold must be 1"),
        (only(name="sir", resampling="x"), "methods[0].resampling", "'systematic'"),
        (only(name="sir", particles=10**9), "methods[0]", "GB of memory"),
        (only(name="is_pf", auxiliary={"state_variance": 0}), "methods[0].auxiliary", "above 0"),
        ({"grid": {"particle": [1]}}, "grid.particle", "did you mean 'particles'"),
        ({"grid": {"particles": [20, -1]}}, "grid.particles", "not -1"),
        ({"grid": {"T": [10, 10.0]}}, "grid.T", "twice"),
        ({"grid": {"T": []}}, "grid.T", "at least 1 item"),
        ({"grid": {"T": [1], "data.T": [2]}}, "grid.data.T", "T sets already"),
        ({"grid": {"T": list(range(1, 5002))}}, "grid", "10,002 cells"),
        ({"methods": [{"name": "sir", "particles": 5}]}, "grid.particles", "nothing takes it"),
        ({"curve": {"range": [-1, 2]}}, "curve.range", "state_variance"),
        ({"tracking": {"fit_runs": "some"}}, "tracking.fit_runs", "'all' or a whole number"),
    ],
)
def test_a_fault_names_its_field_and_cause(changes, field, cause):
    with pytest.raises(InputError) as caught:
        planned(small_study(**changes))
    assert caught.value.faults[0].field == field
    assert cause in caught.value.faults[0].message


def test_extension_adds_only_what_is_new():
    spec = planned(small_study())[0].spec
    larger = extended(spec, Extension(replicates=9, grid={"T": [20.0, 30]}))
    assert (larger["replicates"], larger["grid"]["T"]) == (9, [10, 20, 30])
    for extension in (Extension(), Extension(replicates=2), Extension(grid={"seed": [1]})):
        with pytest.raises(InputError):
            extended(spec, extension)
