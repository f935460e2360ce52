"""On a Ray that others started, and use too."""

import json
import re
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from experiments.catalogue import load
from service.ledger import studies
from tests.service.hosts import estimates
from tests.service.live import NO_RUNS, undisturbed
from tests.support import small_study, until

ADDRESS = "127.0.0.1:6379"
METHODS = str(Path(__file__).with_name("methods.py"))
STUDY = small_study(methods=[{"name": "kalman"}], replicates=30, grid={"T": [10, 20]}, **NO_RUNS)

OTHER_JOB = """
import os, sys, time, ray

@ray.remote(num_cpus=1)
class Holder:
    def ready(self): ...

ray.init("127.0.0.1:6379")
holders = [Holder.remote(), Holder.remote()]
ray.get([holder.ready.remote() for holder in holders])
open("held", "w")
while not os.path.exists("release"):
    time.sleep(0.05)
ray.kill(holders[0])
time.sleep(3600)
"""


def own(ledger, method, replicates):
    study = small_study(methods=[method], replicates=replicates, estimate={}, grid={}, **NO_RUNS)
    return studies.submit(ledger.database, study, catalogue=load(METHODS))


def test_a_study_says_that_another_job_has_the_cpus_and_takes_any_that_it_frees(host, ledger):
    host.start_ray("--head", "--num-cpus=1")
    host.start_roles(ledger.config.home, "runner", ray_address=ADDRESS)
    host.start(sys.executable, "-c", OTHER_JOB)
    host.start_ray("--num-cpus=1")
    until((host.folder / "held").exists)
    study = studies.submit(ledger.database, STUDY)
    until(lambda: "other jobs on the Ray cluster" in ledger.status(study).message)
    until(lambda: "other jobs on the Ray cluster" in " ".join(ledger.health().problems))
    (host.folder / "release").touch()
    assert estimates(ledger.finished(study)) == undisturbed(STUDY)


@pytest.mark.site
@pytest.mark.parametrize(
    ("milliseconds", "cause"), [(2000, "with .* of that by the fit"), (1, "")], ids=["late", "soon"]
)
def test_nodes_that_lack_smclab_or_memory_fail_no_fit(host, ledger, tmp_path, milliseconds, cause):
    (tmp_path / "workers.py").write_text("raise ImportError('it is not installed')")
    host.start_ray("--head", "--num-cpus=0")
    host.start_ray("--num-cpus=1", PYTHONPATH=str(tmp_path))
    # To this node, what the machine's other processes hold is too much already.
    full = {"RAY_memory_usage_threshold": "0.001", "RAY_min_memory_free_bytes": "-1"}
    host.start_ray("--num-cpus=1", RAY_memory_monitor_refresh_ms=str(milliseconds), **full)
    host.start_roles(ledger.config.home, "runner", ray_address=ADDRESS)
    study = own(ledger, {"name": "paced", "seconds": 5.0}, 1)
    until(lambda: len(re.findall(f"run again: it ran out of memory.*{cause}", host.said())) > 3)
    problems = " ".join(ledger.health().problems)
    assert "it cannot run smclab: ImportError: it is not installed" in problems
    assert "loses its batches: it ran out of memory" in problems
    until(lambda: "it ran out of memory" in ledger.status(study).message)
    host.start_ray("--num-cpus=1")
    assert [fit.outcome.status for fit in ledger.finished(study)] == ["ok"]


@pytest.mark.site
def test_large_fits_reserve_their_memory(host, ledger):
    host.start_ray("--head", "--num-cpus=2", "--memory=300000000")
    host.start_roles(ledger.config.home, "runner", ray_address=ADDRESS)
    made = [fit.outcome.quantities for fit in ledger.finished(own(ledger, {"name": "large"}, 12))]
    spells = sorted((own["began"].estimate, own["ended"].estimate) for own in made)
    assert all(first[1] <= second[0] for first, second in pairwise(spells))


@pytest.mark.site
@pytest.mark.parametrize("version", ["1", "2"])
def test_a_study_scales_a_cluster_up_from_zero_and_lets_it_go(host, ledger, version):
    head, kind = "f" * 51 + "00000", {"node_config": {}, "max_workers": 2}
    # By its own name it would need a file of defaults that Ray's wheel lacks.
    fake = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
    flags = "launch_multiple use_node_id_as_ip disable_node_updaters disable_launch_config_check"
    provider = {"type": "external", "module": fake, "head_node_id": head}
    config = {"cluster_name": "test", "provider": provider | dict.fromkeys(flags.split(), True)}
    config |= {"max_workers": 2, "idle_timeout_minutes": 0.1, "head_node_type": "ray.head.default"}
    config |= {"auth": {}, "file_mounts": {}, "cluster_synced_files": []}
    for when in ("setup", "head_setup", "worker_setup", "worker_start_ray"):
        config[f"{when}_commands"] = []
    config["available_node_types"] = {
        "ray.head.default": kind | {"resources": {"CPU": 0}, "max_workers": 0},
        "ours": kind | {"resources": {"CPU": 1, "object_store_memory": 80_000_000}},
    }
    (host.folder / "scaling.json").write_text(json.dumps(config))
    scaling = {"AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_FAKE_CLUSTER": "1"}
    scaling |= {"RAY_CLOUD_INSTANCE_ID": head, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": head}
    scaling["RAY_enable_autoscaler_v2"] = str(int(version) - 1)
    host.start_ray("--head", "--num-cpus=0", "--autoscaling-config=scaling.json", **scaling)
    host.start_roles(ledger.config.home, "runner", ray_address=ADDRESS)

    def run_and_shrink_to(cpus):
        gate = host.folder / f"gate{cpus}"
        study = own(ledger, {"name": "paced", "waits_for": str(gate)}, 200)
        until(lambda: ledger.health().cpus == 2)
        gate.touch()
        assert {fit.outcome.status for fit in ledger.finished(study)} == {"ok"}
        until(lambda: ledger.health().cpus == cpus)

    run_and_shrink_to(0)
    # Another job's standing request outlasts a study.
    asking = "ray.autoscaler.sdk.request_resources(num_cpus=1)"
    host.run(sys.executable, "-c", f"import ray.autoscaler.sdk; ray.init('{ADDRESS}'); {asking}")
    run_and_shrink_to(1)
    assert "request_resources" in (said := host.run("ray", "status", f"--address={ADDRESS}"))
    assert "{'CPU': 1" in said.partition("request_resources")[2]


@pytest.mark.site
@pytest.mark.parametrize(
    ("port", "token", "cause"),
    [(8080, "shared", "no Ray at 127.0.0.1:8080 let"), (6379, "wrong", "cannot join .*token")],
    ids=["another server", "wrong token"],
)
def test_a_ray_that_cannot_be_joined_ends_the_command(host, port, token, cause):
    host.start(sys.executable, "-m", "http.server", "--bind=127.0.0.1", "8080")
    host.start_ray("--head", "--num-cpus=1")
    address = f"--ray-address=127.0.0.1:{port}"
    said = host.run("smclab", "run", "nile", "--home=home", address, code=1, RAY_AUTH_TOKEN=token)
    assert re.search(f"smclab: --ray-address: {cause}", said)


@pytest.mark.site
def test_a_study_says_why_its_runner_cannot_start(host, ledger):
    study = studies.submit(ledger.database, STUDY)
    host.start_roles(ledger.config.home, "runner", ray_address=ADDRESS)[0].wait(200)
    assert f"nothing answers at {ADDRESS} (Connection refused)" in ledger.status(study).message
    assert ledger.health().problems[0] == ledger.status(study).message
