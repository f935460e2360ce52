"""The manifests, against Kubernetes' own schemas."""

import re
import shutil
import subprocess
from importlib.metadata import version

import kubernetes_validate
import pytest
import yaml

from tests.support import ROOT

FOLDER = ROOT / "deploy" / "kubernetes"
MANIFESTS = [
    manifest
    for file in yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]
    for manifest in yaml.safe_load_all((FOLDER / file).read_text())
]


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
