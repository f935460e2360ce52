from functools import partial

import numpy as np
import pytest

from smclab.files.studies import open_study
from tests.service.live import (
    assert_each_run_once,
    finished,
    mlflow_experiment,
    mlflow_runs,
    undisturbed,
)
from tests.support import ROOT, small_study, until
from workers.versions import blas

pytestmark = pytest.mark.cluster

SURVIVAL = {
    "replicates": 6,
    "model": {"name": "dynamic_survival", "fixed": ["x"], "a_0": -2.5, "fixed_effects": 0.5},
    "data": {"subjects": 400, "periods": 8},
    "estimate": {"Q": {}, "fixed_effects": {}},
    "methods": [{"name": "pf_em", "particles": 200}],
}


def test_only_the_api_and_mlflow_are_reachable_and_nothing_runs_as_root(cluster):
    until(lambda: all(c["State"]["Health"]["Status"] == "healthy" for c in cluster.containers()))
    for container in cluster.containers():
        service, network = (
            container["Config"]["Labels"]["com.docker.compose.service"],
            container["NetworkSettings"],
        )
        addresses = [port["HostIp"] for ports in network["Ports"].values() for port in ports or ()]
        expected = (["127.0.0.1"], 2) if service in ("api", "mlflow") else ([], 1)
        assert (addresses, len(network["Networks"])) == expected
        assert service == "postgres" or cluster.run_in(container, "id", "-u") != "0"


def test_the_image_holds_the_first_studys_kernels_and_workers_share_the_rest(cluster):
    client, workers = cluster.client, cluster.containers("worker")

    def kernels():
        find = ["find", "/var/lib/kernels", "-name", "*.nbc", "-printf", "%p %T@\\n"]
        ours, theirs = (set(cluster.run_in(worker, *find).splitlines()) for worker in workers)
        assert ours == theirs
        return ours

    before = kernels()
    finished(client, open_study("local-level")[0] | {"replicates": 1, "grid": {}})
    assert kernels() == before

    file = ROOT / "examples" / "poisson_ar1.py"
    study = open_study(file.with_suffix(".yaml"))[0] | {"replicates": 2, "data": {"T": 30}}
    key = finished(client, study)["id"]
    assert client.fits(key)["node"].nunique() == 2
    assert list(client.estimates(key)["estimate"]) == undisturbed(study, [file])
    assert any("PoissonAr1" in kernel for kernel in kernels() - before)


def test_own_methods_run_with_the_packages_that_they_need(cluster):
    folder = ROOT / "examples" / "methods"
    study = open_study(folder / "moments.yaml")[0] | {"replicates": 4}
    study["methods"].append({"name": "components"})
    key = finished(cluster.client, study)["id"]
    fits, estimates = cluster.client.fits(key), cluster.client.estimates(key)
    assert fits["node"].nunique() == 2
    kernels = fits["versions"].str.extract(r"\bblas ([^,]+)")[0]
    assert kernels.notna().all()
    # Own methods call BLAS, and a search that stops by a tolerance magnifies its last bits.
    is_exact = (estimates["method"] == "kalman") | (kernels == blas()).all()
    here = np.array(undisturbed(study, [folder]))
    assert list(estimates["estimate"][is_exact]) == list(here[is_exact])
    assert list(estimates["estimate"]) == pytest.approx(here, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("study", [small_study(replicates=25), SURVIVAL], ids=["filters", "pf_em"])
def test_both_workers_work_and_mlflow_has_the_results(cluster, study):
    client, workers = cluster.client, cluster.containers("worker")
    status = client.wait(client.submit(study)["id"], tracking=True, timeout=900)
    nodes = client.fits(status["id"])["node"].value_counts()
    print(nodes)
    assert set(nodes.index) == {worker["Config"]["Hostname"] for worker in workers}
    estimates = client.estimates(status["id"])
    assert list(estimates["estimate"]) == undisturbed(study)
    assert_each_run_once(status)
    logged = [
        run["metrics"]["log_likelihood"] for run in mlflow_runs(status) if "seed" in run["params"]
    ]
    assert sorted(logged) == sorted(estimates.query("quantity == 'log_likelihood'")["estimate"])

    (mlflow,), experiment = cluster.containers("mlflow"), mlflow_experiment(status["mlflow_url"])[1]
    files = partial(cluster.run_in, mlflow, "find", f"/data/artifacts/{experiment}", "-type", "f")
    assert "estimates.parquet" in files()
    client.delete(status["id"])
    until(lambda: not files() and not mlflow_runs(status))


def test_whatever_dies_the_numbers_stay(cluster):
    client = cluster.client
    methods = [{"name": "csir", "particles": 300}]
    key = client.submit(small_study(methods=methods, grid={}, tracking={"fit_runs": "all"}))["id"]

    def in_mid_study(part="fits"):
        before = client.status(key)
        client.extend(key, replicates=before["spec"]["replicates"] + 100)
        until(lambda: client.status(key)[part]["done"] > before[part]["done"], 600)
        assert (now := client.status(key)[part])["done"] < now["total"]

    for service in ("worker", "publisher", "api", "mlflow", "postgres", "head"):
        in_mid_study("tracking" if service in ("publisher", "mlflow") else "fits")
        print("killing", service, flush=True)
        cluster.kill(service)

    client.wait(key, timeout=900)
    cluster.wait_for_workers(2)
    in_mid_study()
    cluster.network("disconnect", cut_off := cluster.containers("worker")[0])
    assert client.wait(key, timeout=900)["state"] == "finished"
    cluster.wait_for_workers(1)
    cluster.network("connect", cut_off)

    in_mid_study()
    cluster.up(workers=3)
    in_mid_study()
    cluster.compose("logs", "--tail=40", "head")
    cluster.compose("down")
    cluster.up(workers=2)

    status = client.wait(key, tracking=True, timeout=1200)
    assert (status["state"], status["fits"]) == (
        "finished",
        {"done": 904, "total": 904, "failed": 0},
    )
    assert list(client.estimates(key)["estimate"]) == undisturbed(status["spec"])
    assert_each_run_once(status)
