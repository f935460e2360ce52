"""Whatever dies, a study ends with the numbers of an undisturbed one."""

import signal

import pytest

from service.children import is_alive
from tests.service.live import NO_RUNS, assert_each_run_once, kill, undisturbed
from tests.support import planned, small_study, until

pytestmark = pytest.mark.xdist_group("service")

ONE_CELL = {"methods": [{"name": "kalman"}], "estimate": {}, "grid": {}, "replicates": 1}


def test_killing_each_process_and_then_all(service, tmp_path):
    # One study is made longer before each blow. The other has a fit under way through them all.
    study = small_study(grid={"T": [20], "particles": [20]}, tracking={"fit_runs": 400})
    waiting = {"methods": [{"name": "fragile", "waits_for": str(tmp_path / "go")}], **NO_RUNS}
    key, held = (
        service.client.submit(document)["id"]
        for document in (study, small_study(**ONE_CELL | waiting))
    )

    def at_work(part="fits"):
        before = service.client.status(key)
        service.client.extend(key, replicates=before["spec"]["replicates"] + 20)
        until(lambda: service.client.status(key)[part]["done"] > before[part]["done"])
        until(lambda: service.members("^ray::run_batch"))

    try:
        at_work("tracking")
        service.restart("publisher")
        for name in ("mlflow", "api", "runner"):
            at_work()
            service.restart(name)
        for name in ("^ray::(run_batch|IDLE)", "/gcs_server ", "^\\S*/raylet "):
            at_work()
            kill(service.members(name))
        at_work()
        _, family = service.stop(signal.SIGKILL)
        until(lambda: not any(map(is_alive, family)))
        service.start()
    finally:
        (tmp_path / "go").touch()

    status = service.client.wait(key, tracking=True, timeout=500)
    assert (status["state"], status["fits"]) == (
        "finished",
        {"done": 328, "total": 328, "failed": 0},
    )
    assert list(service.client.estimates(key)["estimate"]) == undisturbed(status["spec"])
    assert_each_run_once(status)
    assert service.client.wait(held, timeout=300)["fits"] == {"done": 1, "total": 1, "failed": 0}


def test_fits_and_their_logging_go_on_while_mlflows_server_is_frozen(service):
    (mlflow,) = service.members("component mlflow")
    mlflow.send_signal(signal.SIGSTOP)
    try:
        key = service.client.submit(small_study(**ONE_CELL))["id"]
        status = service.client.wait(key, tracking=True, timeout=300)
    finally:
        mlflow.send_signal(signal.SIGCONT)
    assert_each_run_once(status)


def test_a_deadly_and_an_endless_fit_fail_alone(service):
    study = small_study(replicates=6, estimate={}, grid={}, **NO_RUNS)
    firsts = [planned(study)[1][0].sample(replicate).y[0, 0] for replicate in range(1, 7)]
    fragile = {"name": "fragile", "dies_at": firsts[3], "hangs_at": firsts[5], "time_limit": 2}
    status = service.client.wait(
        service.client.submit(study | {"methods": [fragile]})["id"], timeout=400
    )
    rows = service.client.estimates(status["id"]).set_index("replicate")
    assert (status["state"], status["fits"]["failed"]) == ("finished", 2)
    assert "its worker died" in rows["message"][4]
    assert "time limit of 2 s" in rows["message"][6]
    assert list(rows["estimate"].dropna()) == [*firsts[:3], firsts[4]]
    until(lambda: not service.members("^ray::run_batch"))


def test_a_node_with_other_code_is_refused(service, code):
    (changed := code / "workers" / "changed.py").write_text("# another release\n")
    try:
        if idle := service.members("^ray::IDLE"):  # they remember the code that they first saw
            kill(idle)
        key = service.client.submit(small_study(**ONE_CELL))["id"]
        until(lambda: "is refused: its code is" in service.client.status(key)["message"])
        assert service.client.status(key)["fits"]["done"] == 0
        assert service.client.health()["nodes"][0]["refused"]
    finally:
        changed.unlink()
        service.restart("runner")
    assert service.client.wait(key, timeout=300)["state"] == "finished"
