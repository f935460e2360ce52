"""One `smclab serve` for all tests. Each leaves it working, whatever it has killed."""

import os
import secrets
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from service.children import is_alive
from tests.service.live import Service
from tests.support import ROOT

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def code(tmp_path_factory):
    """A copy of some of the code, which a test may change."""
    root = tmp_path_factory.mktemp("code")
    for package in ("smclab", "experiments", "workers"):
        shutil.copytree(ROOT / package, root / package)
    return root


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The folder of the service's own models. No cache has seen the gated one's text."""
    folder = tmp_path_factory.mktemp("models")
    shutil.copy(ROOT / "examples" / "poisson_ar1.py", folder)
    shutil.copy(HERE / "fragile_method.py", folder)
    text = (HERE / "gated_model.py").read_text()
    (folder / "gated.py").write_text(f"{text}# {secrets.token_hex()}\n")
    return folder


@pytest.fixture(scope="session")
def service(tmp_path_factory, code, models):
    running = Service(
        tmp_path_factory.mktemp("service") / "a home ü%20",
        "--cpus=2",
        f"--models={models}",
        PYTHONPATH=f"{code}{os.pathsep}{ROOT}",
        GATE_FOLDER=str(models),
        RAY_gcs_rpc_server_reconnect_timeout_s="2",
    )
    yield running
    ending, family = running.stop(signal.SIGTERM)
    assert (ending, [member for member in family if is_alive(member)]) == (0, [])


@pytest.fixture(autouse=True)
def _own_studies_are_deleted(request):
    """Or the publisher would draw their figures all through the later tests."""
    if "service" not in request.fixturenames:
        yield
        return
    service = request.getfixturevalue("service")
    before = {study["id"] for study in service.client.studies(limit=1000)}
    yield
    for study in service.client.studies(limit=1000):
        if study["id"] not in before:
            service.client.delete(study["id"])


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", tmp_path]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)
