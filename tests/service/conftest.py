"""One `smclab serve` for all tests. Each leaves it working, whatever it has killed."""

import secrets
import shutil
import signal
from pathlib import Path

import pytest

from service.children import is_alive
from tests.service.live import Service
from tests.support import ROOT

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def code(tmp_path_factory):
    """A copy of the code with one more method: one file, and one entry."""
    root = tmp_path_factory.mktemp("code")
    for package in ("experiments", "workers"):
        shutil.copytree(ROOT / package, root / package)
    catalogue = root / "experiments" / "catalogue"
    shutil.copy(HERE / "fragile_method.py", catalogue)
    entries = (catalogue / "__init__.py").read_text().replace("PfEm(),", "PfEm(), Fragile(),")
    imports = "from experiments.catalogue.fragile_method import Fragile\n"
    (catalogue / "__init__.py").write_text(imports + entries)
    return root


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The folder of the service's own models. No cache has seen the gated one's text."""
    folder = tmp_path_factory.mktemp("models")
    shutil.copy(ROOT / "examples" / "poisson_ar1.py", folder)
    text = (HERE / "gated_model.py").read_text()
    (folder / "gated.py").write_text(f"{text}# {secrets.token_hex()}\n")
    return folder


@pytest.fixture(scope="session")
def service(tmp_path_factory, code, models):
    running = Service(
        tmp_path_factory.mktemp("service") / "a home ü%20",
        "--cpus=2",
        f"--models={models}",
        PYTHONPATH=str(code),
        GATE_FOLDER=str(models),
        RAY_gcs_rpc_server_reconnect_timeout_s="2",
    )
    yield running
    ending, family = running.stop(signal.SIGTERM)
    assert (ending, [member for member in family if is_alive(member)]) == (0, [])
