"""What KubeRay's init container does, with the manifests' variables, against a real Ray."""

import pytest

from tests.test_kubernetes import RAY_CONTAINERS, environment_of

pytestmark = pytest.mark.site


def test_the_init_container_finds_the_head_healthy(host):
    host.start_ray("--head", "--num-cpus=0", **environment_of(RAY_CONTAINERS["head"]))
    check = ["ray", "health-check", "--address", "127.0.0.1:6379"]
    bare = ["env", "-i", f"PATH={host.environment['PATH']}", f"HOME={host.folder}"]
    given = environment_of(RAY_CONTAINERS["wait-gcs-ready"])
    host.run(*bare, *(f"{name}={value}" for name, value in given.items()), *check)
    host.run(*bare, *check, code=1)
