"""The manifests, against Kubernetes' own schemas and what the KubeRay operator makes of them."""

import re
import shutil
import subprocess
from importlib.metadata import version

import kubernetes_validate
import pytest
import yaml

from tests.service.hosts import Host
from tests.support import ROOT

FOLDER = ROOT / "deploy" / "kubernetes"
MANIFESTS = [
    manifest
    for file in yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]
    for manifest in yaml.safe_load_all((FOLDER / file).read_text())
]
(CLUSTER,) = (manifest["spec"] for manifest in MANIFESTS if manifest["kind"] == "RayCluster")
HEAD, RUNNER = CLUSTER["headGroupSpec"]["template"]["spec"]["containers"]
(WORKER,) = CLUSTER["workerGroupSpecs"][0]["template"]["spec"]["containers"]
# The operator adds the last two. Its init container gets the worker's `env` alone.
RAY_CONTAINERS = {
    "head": HEAD,
    "runner": RUNNER,
    "worker": WORKER,
    "autoscaler": CLUSTER["autoscalerOptions"],
    "wait-gcs-ready": {"env": WORKER["env"]},
}
SOURCES = {
    "configMap": {m["metadata"]["name"]: m["data"] for m in MANIFESTS if m["kind"] == "ConfigMap"},
    # Those that docs/kubernetes.md tells you to make.
    "secret": {"smclab-ray": {"RAY_AUTH_TOKEN": "shared"}, "smclab": {"SMCLAB_TOKEN": "other"}},
}


def environment_of(container):
    """As the kubelet makes it, but for the pod's own fields."""
    found = {}
    for source in container.get("envFrom", []):
        ((kind, reference),) = source.items()
        found |= SOURCES[kind.removesuffix("Ref")][reference["name"]]
    for variable in container.get("env", []):
        if "value" in variable:
            found[variable["name"]] = variable["value"]
        for kind, reference in variable.get("valueFrom", {}).items():
            if kind != "fieldRef":
                source = SOURCES[kind.removesuffix("KeyRef")][reference["name"]]
                found[variable["name"]] = source[reference["key"]]
    return found


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_it_is_valid(manifest):
    parts = [manifest]
    if manifest["kind"] == "RayCluster":
        spec, pod = manifest["spec"], {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "a"}}
        assert spec["rayVersion"] == version("ray")
        groups = [spec["headGroupSpec"], *spec["workerGroupSpecs"]]
        parts = [pod | group["template"] for group in groups]
    for part in parts:
        assert kubernetes_validate.validate(part, "1.33", strict=True)


def test_the_kustomization_gives_every_container_the_image():
    if not shutil.which("kubectl"):
        pytest.skip("kubectl is not installed")
    built = subprocess.check_output(["kubectl", "kustomize", FOLDER], text=True)
    assert re.findall(r"image: (.*)", built) == ["registry.example.org/smclab:0.1.0"] * 6


@pytest.mark.parametrize("name", RAY_CONTAINERS)
def test_each_container_that_talks_to_ray_has_its_token(name):
    found = environment_of(RAY_CONTAINERS[name])
    assert (found.get("RAY_AUTH_MODE"), found.get("RAY_AUTH_TOKEN")) == ("token", "shared")


def test_a_login_shell_in_the_image_finds_its_programs():
    dockerfile = (ROOT / "Dockerfile").read_text()
    (folder,) = re.findall(r"^ENV PATH=([^:]+):", dockerfile, re.MULTILINE)
    with Host() as host:
        host.run("mount", "-t", "tmpfs", "tmpfs", "/etc/profile.d")
        for step in re.findall(r"^RUN (.*/etc/profile\.d/.*)", dockerfile, re.MULTILINE):
            host.run("sh", "-c", step)
        # As the operator starts the head, the workers, their init container and the autoscaler.
        path = host.run("/bin/bash", "-lc", "--", "printenv PATH", HOME=str(host.folder))
    assert path.split(":")[0] == folder
