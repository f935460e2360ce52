"""The project's own containers, from docker-compose.yml."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess

import pytest

from smclab.client import Client
from tests.support import ROOT, until

IMAGE = "smclab:test"
OFFICIAL = {
    "SMCLAB_BASE_IMAGE": "python:3.11-slim-bookworm",
    "SMCLAB_POSTGRES_IMAGE": "postgres:15",
}
STAND_INS = {
    "SMCLAB_BASE_IMAGE": "smclab-stand-in-base",
    "SMCLAB_POSTGRES_IMAGE": "smclab-stand-in-postgres",
}


def docker(*arguments):
    return subprocess.check_output(["docker", *arguments], text=True).strip()


def succeeds(*command):
    return subprocess.run(command, capture_output=True).returncode == 0


def images():
    """Those that are configured, else those at hand, else official ones, else stand-ins."""
    if OFFICIAL.keys() <= os.environ.keys():
        return {}
    stand_ins = STAND_INS | {"SMCLAB_BUILD_NETWORK": "host"}
    for names, settings in ((OFFICIAL, OFFICIAL), (STAND_INS, stand_ins)):
        if succeeds("docker", "image", "inspect", *names.values()):
            return settings
    if all(succeeds("docker", "pull", image) for image in OFFICIAL.values()):
        return OFFICIAL
    subprocess.run([ROOT / "tests" / "cluster" / "stand_ins.sh"], check=True)
    return stand_ins


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


class Cluster:
    def __init__(self, models):
        self.project = f"smclabtest{secrets.token_hex(3)}"
        self._tool = (
            ["docker", "compose"]
            if succeeds("docker", "compose", "version")
            else ["docker-compose"]
        )
        ports = {"SMCLAB_PORT": free_port(), "SMCLAB_MLFLOW_PORT": free_port()}
        own = {"SMCLAB_IMAGE": IMAGE, "SMCLAB_CPUS": "1", "COMPOSE_HTTP_TIMEOUT": "300"}
        own |= {"SMCLAB_LOAD": "./examples/methods", "SMCLAB_PACKAGES": "statsmodels"}
        self._environment = os.environ | images() | ports | own | {"SMCLAB_MODELS": models}
        self.client = Client(f"http://127.0.0.1:{ports['SMCLAB_PORT']}", patience=300)

    def compose(self, *arguments):
        command = [*self._tool, "--project-name", self.project, *arguments]
        subprocess.run(command, cwd=ROOT, env=self._environment, check=True)

    def up(self, workers):
        self.compose("up", "--detach", "--no-recreate", "--scale", f"worker={workers}")
        self.wait_for_workers(workers)

    def wait_for_workers(self, workers):
        until(lambda: self.client.health()["cpus"] == workers, 600)

    def containers(self, service=""):
        labels = [f"project={self.project}", "service" + (f"={service}" if service else "")]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return json.loads(docker("inspect", *docker("ps", "--quiet", *filters).split()))

    def kill(self, service):
        """From outside Docker, which would take `docker kill` as a wish that it stays down."""
        container = self.containers(service)[0]
        try:
            os.kill(container["State"]["Pid"], signal.SIGKILL)
        except (PermissionError, ProcessLookupError):
            docker("kill", container["Id"])
            docker("start", container["Id"])

    def network(self, action, container):
        docker("network", action, f"{self.project}_internal", container["Id"])

    def run_in(self, container, *command):
        return docker("exec", container["Id"], *command)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    if not shutil.which("docker") or not succeeds("docker", "info"):
        pytest.skip("Docker is not running")
    (models := tmp_path_factory.mktemp("models")).chmod(0o755)
    shutil.copy(ROOT / "examples" / "poisson_ar1.py", models)
    started = Cluster(str(models))
    # So that `up` has to build it, as it does for a newcomer.
    succeeds("docker", "image", "rm", "--no-prune", IMAGE)
    try:
        started.up(workers=2)
        yield started
    finally:
        started.compose("logs", "--tail=40", "head")
        started.compose("down", "--volumes")
