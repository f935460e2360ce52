"""Users' own models in the real service."""

import hashlib
import json
import subprocess

import pytest

from smclab.client import ServiceError
from smclab.files.studies import open_study
from tests.service.live import NO_RUNS, SMCLAB, finished, smclab, undisturbed
from tests.support import ROOT, until
from workers.task import COMPILING

pytestmark = pytest.mark.xdist_group("service")

GATED = {
    "replicates": 2,
    "model": {"name": "gated", "level": -1.5},
    "data": {"T": 4},
    "methods": [{"name": "sir", "exact": False, "keep_states": 0}],
    **NO_RUNS,
}


def test_the_example_is_listed_and_runs_on_the_workers(service, models):
    file, client = models / "poisson_ar1.py", service.client
    (listed,) = (model for model in client.catalogue()["models"] if model["name"] == file.stem)
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    assert listed["file"] == {"name": file.name, "sha256": digest}
    assert {"quadrature", "csir"} <= set(listed["methods"])
    study = open_study(ROOT / "examples" / "poisson_ar1.yaml")[0]
    study |= {"replicates": 1, "data": {"T": 30}, "curve": [], **NO_RUNS}
    status = finished(client, study)
    assert status["versions"]["model_file"] == digest
    assert list(client.estimates(status["id"])["estimate"]) == undisturbed(study, [file])


def test_one_worker_compiles_what_is_needed_and_the_study_says_so(service, models, tmp_path):
    client, log = service.client, tmp_path / "log"
    (file := tmp_path / "study.json").write_text(json.dumps(GATED))
    with log.open("w") as out:
        run = subprocess.Popen(
            [SMCLAB, "run", file, "--server", service.url], stdout=out, cwd=tmp_path
        )
    try:
        until(lambda: COMPILING in log.read_text())
        until(lambda: len(service.members("^ray::run_batch")) == 2)
        study = log.read_text().split()[1]
        until(lambda: client.status(study)["message"] == COMPILING)
    finally:
        (models / "open").touch()
    assert (run.wait(400), log.read_text().count(COMPILING)) == (0, 1)
    assert client.wait(study, timeout=400)["message"] == ""
    heights = client.estimates(study).query("quantity == 'log_likelihood'")["estimate"]
    assert list(heights) == pytest.approx([4 * -1.5] * 2)
    assert [file.name.partition(".")[0] for file in models.glob("*.compiled")] == [
        "log_observation"
    ]


def test_a_study_does_not_go_on_under_a_changed_file(service, models, tmp_path):
    client, file = service.client, models / "poisson_ar1.py"
    study = GATED | {"model": {"name": "poisson_ar1"}, "replicates": 10**6}
    client.cancel(key := client.submit(study)["id"])
    (study_file := tmp_path / "study.json").write_text(json.dumps(study))
    text = file.read_text()
    try:
        file.write_text(text.replace("level + x[0, i]", "level - x[0, i]"))
        stale = smclab("run", study_file, "--models", file, "--server", service.url)
        assert (stale.returncode, "start it again with --load" in stale.stderr) == (1, True)
        service.restart("api")
        for attempt in (client.resume, lambda key: client.extend(key, replicates=2 * 10**6)):
            with pytest.raises(ServiceError, match=r"poisson_ar1\.py has changed") as refusal:
                attempt(key)
            assert refusal.value.status == 409
    finally:
        file.write_text(text)
        service.restart("api")
    assert client.resume(key)["state"] in ("queued", "running")
    client.delete(key)
