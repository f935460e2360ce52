"""Whatever dies, a study ends with the numbers of an undisturbed one."""

import shutil
import signal
from contextlib import suppress

import psutil
import pytest

from tests.service.live import Service, assert_each_run_once, is_alive, undisturbed
from tests.support import ROOT, planned, small_study, until


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    """A copy of the code with one more method: one file, and one entry."""
    root = tmp_path_factory.mktemp("code")
    for package in ("experiments", "workers"):
        shutil.copytree(ROOT / package, root / package)
    catalogue = root / "experiments" / "catalogue"
    shutil.copy(ROOT / "tests" / "service" / "fragile_method.py", catalogue)
    entries = (catalogue / "__init__.py").read_text().replace("Kalman(),", "Kalman(), Fragile(),")
    imports = "from experiments.catalogue.fragile_method import Fragile\n"
    (catalogue / "__init__.py").write_text(imports + entries)
    return root


@pytest.fixture(scope="module")
def service(tmp_path_factory, code):
    running = Service(
        tmp_path_factory.mktemp("recovery") / "home", "--cpus=2", PYTHONPATH=str(code)
    )
    yield running
    family = running.family()
    running.process.kill()
    running.process.wait()
    until(lambda: not any(map(is_alive, family)))


def kill(processes):
    assert processes
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def test_killing_each_process_and_then_all(service):
    # It cannot end while it is disturbed: each blow is dealt just after it has been made longer.
    study = small_study(
        replicates=10, grid={"T": [20], "particles": [20]}, tracking={"fit_runs": 200}
    )
    key = service.client.submit(study)["id"]

    def strike(victims, part="fits"):
        before = service.client.status(key)
        service.client.extend(key, replicates=before["spec"]["replicates"] + 40)
        until(lambda: service.client.status(key)[part]["done"] > before[part]["done"])
        kill(victims())

    strike(lambda: service.members("component publisher"), "tracking")
    strike(lambda: service.members("component mlflow"))
    for name in ("^ray::", "component api", "component runner", "/gcs_server ", "^\\S*/raylet "):
        strike(lambda name=name: until(lambda: service.members(name)))
    strike(lambda: [psutil.Process(service.process.pid), *service.family()])
    service.process.wait()
    service.start()

    status = service.client.wait(key, tracking=True, timeout=500)
    assert (status["state"], status["fits"]) == (
        "finished",
        {"done": 660, "total": 660, "failed": 0},
    )
    assert list(service.client.estimates(key)["estimate"]) == undisturbed(status["spec"])
    assert_each_run_once(status)


def test_fits_go_on_while_mlflow_is_frozen(service):
    (mlflow,) = service.members("component mlflow")
    mlflow.send_signal(signal.SIGSTOP)
    try:
        key = service.client.submit(small_study(replicates=1))["id"]
        assert service.client.wait(key, timeout=300)["state"] == "finished"
        until(lambda: "logging is behind" in service.client.status(key)["tracking"]["message"])
    finally:
        mlflow.send_signal(signal.SIGCONT)
    assert_each_run_once(service.client.wait(key, tracking=True, timeout=300))


def test_a_deadly_and_an_endless_fit_fail_alone(service):
    study = small_study(replicates=6, estimate={}, grid={}, tracking={"fit_runs": 0})
    firsts = [planned(study)[1][0].sample(replicate).y[0, 0] for replicate in range(1, 7)]
    fragile = {"name": "fragile", "dies_at": firsts[3], "hangs_at": firsts[5], "time_limit": 5}
    status = service.client.wait(
        service.client.submit(study | {"methods": [fragile]})["id"], timeout=400
    )
    rows = service.client.estimates(status["id"]).set_index("replicate")
    assert (status["state"], status["fits"]["failed"]) == ("finished", 2)
    assert "its worker died" in rows["message"][4]
    assert "time limit of 5 s" in rows["message"][6]
    assert list(rows["estimate"].dropna()) == [*firsts[:3], firsts[4]]
    until(lambda: not service.members("^ray::run_batch"))


def test_a_node_with_other_code_is_refused(service, code):
    (code / "workers" / "changed.py").write_text("# another release\n")
    kill(service.members("^ray::IDLE") or [service.members("component publisher")[0]])
    key = service.client.submit(small_study())["id"]
    until(lambda: "is refused: its code is" in service.client.status(key)["message"])
    assert service.client.status(key)["fits"]["done"] == 0
    assert service.client.health()["nodes"][0]["refused"]
