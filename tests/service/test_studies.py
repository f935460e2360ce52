"""Studies through the real service."""

import io
from concurrent.futures import ThreadPoolExecutor

import httpx
import pandas as pd
import pytest

from smclab.client import ServiceError
from tests.service.live import (
    NO_RUNS,
    assert_each_run_once,
    finished,
    mlflow_experiment,
    mlflow_get,
    mlflow_runs,
    undisturbed,
)
from tests.support import STUDIES, small_study, until

pytestmark = pytest.mark.xdist_group("service")

ENDLESS = small_study(methods=[{"name": "sir", "particles": 10**6}], grid={"T": [10**5]})


@pytest.fixture(scope="module")
def small(service):
    return finished(service.client, small_study(), tracking=True)


def test_estimates_equal_those_of_one_plain_process(service, small):
    assert list(service.client.estimates(small["id"])["estimate"]) == undisturbed(small_study())


def test_the_tables_have_the_contracts_columns(service, small):
    def columns(name):
        return " ".join(httpx.get(f"{service.url}/studies/{small['id']}/{name}").json()[0])

    assert columns("summary").startswith("method T particles quantity truth n failed")
    assert columns("curves") == "method T particles replicate curve axis x value"
    assert columns("estimates") == (
        "method T particles replicate quantity estimate se truth status message seconds lower upper"
    )
    assert service.client.fits(small["id"])["versions"].str.contains("numba 0.").all()


def test_mlflow_holds_cells_and_their_nested_fits(service, small):
    assert_each_run_once(small)
    runs = {run["run_name"]: run for run in mlflow_runs(small)}
    cell, fit = runs["csir T=20 particles=20"], runs["csir T=20 particles=20 #3"]
    assert fit["tags"]["mlflow.parentRunId"] == cell["run_id"]
    assert (fit["params"]["T"], fit["params"]["replicate"]) == ("20", "3")

    def series(run, key):
        history = mlflow_get(
            service.mlflow, "metrics/get-history", run_id=run["run_id"], metric_key=key
        )
        return [point["value"] for point in sorted(history["metrics"], key=lambda p: p["step"])]

    ours = "method == 'csir' and T == 20"
    summary = service.client.summary(small["id"]).query(ours).iloc[0]
    estimates = service.client.estimates(small["id"]).query(
        f"{ours} and quantity == 'state_variance'"
    )
    curve = service.client.curves(small["id"]).query(f"{ours} and replicate == 3")
    assert cell["metrics"]["state_variance/mse"] == summary["mse"]
    assert series(cell, "state_variance/estimate") == list(estimates["estimate"])
    assert fit["metrics"]["state_variance"] == estimates["estimate"].iloc[2]
    assert series(fit, "curve/log_likelihood/state_variance") == list(curve["value"])
    assert series(fit, "curve_x/log_likelihood/state_variance") == list(curve["x"])
    query = {"run_id": cell["run_id"], "path": "curves.parquet"}
    artifact = httpx.get(f"{service.mlflow}/get-artifact", params=query, timeout=60).content
    assert len(pd.read_parquet(io.BytesIO(artifact))) == 4 * 21
    query["path"] = "likelihood-log_likelihood-state_variance.svg"
    assert "<svg" in httpx.get(f"{service.mlflow}/get-artifact", params=query, timeout=60).text


def test_cells_run_until_they_are_precise_enough(service):
    rule = {"min": 4, "max": 500, "until": {"bias_mcse": 0.15}}
    study = small_study(replicates=rule, methods=[{"name": "kalman"}], grid={"T": [10, 200]})
    status = finished(service.client, study | {"tracking": {"fit_runs": 12}}, tracking=True)
    assert_each_run_once(status)
    estimates = service.client.estimates(status["id"]).query("quantity == 'state_variance'")
    checkpoints = [4, 6, 9, 14, 21, 32, 48, 72, 108, 162, 243]
    for _, own in estimates.groupby("T"):
        precise = (n for n in checkpoints if own["estimate"][:n].sem() <= 0.15)
        assert list(own["replicate"]) == list(range(1, next(precise) + 1))
    assert estimates.groupby("T").size().nunique() == 2


def test_real_data(service):
    data = {
        "dataset": service.client.upload(pd.read_csv(STUDIES / "nile.csv"))["id"],
        "y": "flow_gaps",
    }
    model = {"name": "local_level", "initial_variance": "diffuse"}
    study = {"model": model, "data": data, "replicates": 1, "methods": [{"name": "kalman"}]}
    study["estimate"] = {"state_variance": {}, "noise_variance": {}}
    summary = service.client.summary(finished(service.client, study)["id"])
    assert list(summary["mean"][:3]) == pytest.approx([685.82, 17899.84, -380.926668], abs=0.005)
    assert summary["bias"].isna().all()
    with pytest.raises(ServiceError, match="in use: first delete study") as refusal:
        service.client.delete_dataset(data["dataset"])
    service.client.delete_dataset(unused := service.client.upload(b"unused\n1\n")["id"])
    gone = httpx.get(f"{service.url}/datasets/{unused}")
    assert (refusal.value.status, gone.status_code) == (409, 404)


def test_extend_computes_only_what_is_new(service):
    client = service.client
    study = finished(client, small_study(replicates=2), tracking=True)["id"]
    before = client.estimates(study)
    client.extend(study, replicates=3, grid={"T": [5]})
    status, after = client.wait(study, tracking=True, timeout=300), client.estimates(study)
    assert list(after["estimate"]) == undisturbed(status["spec"])
    assert list(after.query("replicate <= 2 and T > 5")["seconds"]) == list(before["seconds"])
    assert_each_run_once(status)
    cells = [run for run in mlflow_runs(status) if run["tags"]["smclab.kind"] == "cell"]
    assert {run["metrics"]["state_variance/n"] for run in cells} == {3}


def test_cancel_frees_the_cpus_from_fits_that_would_take_hours(service, small):
    study = service.client.submit(ENDLESS)["id"]
    until(lambda: service.client.status(study)["state"] == "running")
    until(lambda: len(service.members("^ray::run_batch")) == 2)
    waiting = service.client.submit(small_study(**NO_RUNS))["id"]
    until(lambda: f"behind study {study}" in service.client.status(waiting)["message"])
    assert service.client.cancel(study)["state"] == "cancelled"
    assert service.client.wait(waiting, timeout=300)["fits"]["done"] == 16
    until(lambda: not service.members("^ray::run_batch"))


def test_a_small_study_overtakes_a_huge_one_which_can_be_resumed_and_deleted(service):
    client = service.client
    huge = client.submit(small_study(replicates=10**6, **NO_RUNS))["id"]
    until(lambda: client.status(huge)["fits"]["done"] and client.status(huge)["seconds_left"])
    finished(client, small_study(**NO_RUNS))
    assert client.status(huge)["state"] == "running"
    assert "0 of the 4,000,000 fits" in client.status(huge)["tracking"]["message"]
    kept = client.cancel(huge)["fits"]["done"]
    assert len(client.fits(huge)) == kept
    client.resume(huge)
    until(lambda: client.status(huge)["fits"]["done"] > kept)
    _, experiment = mlflow_experiment(until(lambda: client.status(huge)["mlflow_url"]))
    client.delete(huge)
    with pytest.raises(ServiceError, match="there is no study"):
        client.status(huge)
    until(
        lambda: (
            "deleted"
            in str(mlflow_get(service.mlflow, "experiments/get", experiment_id=experiment))
        )
    )


def test_fifty_submissions_at_once(service):
    tiny = {"methods": [{"name": "kalman"}], "grid": {}, "curve": [], "replicates": 2, **NO_RUNS}
    studies = [small_study(name=f"twin {n % 3}", **tiny) for n in range(50)]
    with ThreadPoolExecutor(50) as pool:
        ids = [status["id"] for status in pool.map(service.client.submit, studies)]
    ends = [service.client.wait(study, tracking=True, timeout=300) for study in ids]
    assert {(status["state"], status["fits"]["done"]) for status in ends} == {("finished", 2)}
    assert len({status["mlflow_url"] for status in ends}) == 50


def test_odd_names_stay_text(service):
    odd = "=1+1 \"a\" 'b' `c` ../[d]\\ <script>alert(1)</script> %s {x} Привет 名前"
    study = small_study(name=odd, methods=[{"name": "kalman", "label": odd}], grid={}, replicates=1)
    status = finished(service.client, study | {"curve": {"name": odd}}, tracking=True)
    assert status["name"] == odd
    assert set(service.client.curves(status["id"])[["method", "curve"]].to_numpy().ravel()) == {odd}
    assert {run["params"]["method"] for run in mlflow_runs(status)} == {odd}
    assert_each_run_once(status)


def test_the_examples_in_the_docs_work(service):
    paths = httpx.get(f"{service.url}/openapi.json").json()["paths"]

    def examples(path):
        found = paths[path]["post"]["requestBody"]["content"]["application/json"]["examples"]
        return [example["value"] for example in found.values()]

    assert [service.client.preview(study)["fits"] for study in examples("/studies")] == [80, 3600]
    study = service.client.submit(examples("/studies")[0] | NO_RUNS)["id"]
    for extension in examples("/studies/{id}/extend"):
        status = service.client.extend(study, **extension)
    service.client.delete(study)
    assert status["fits"]["total"] == 1200
