"""Letting a Ray node start on a very busy machine, where Ray has no setting for its time-outs.

`python -m workers.patience MODULE ARGUMENTS` runs a command of Ray's with the same patience.
"""

import runpy
import sys
import time
from contextlib import suppress
from typing import Any

SECONDS = 300


def _spare_the_agents(node: Any) -> None:
    """The raylet dies unless two Python agents have written down their ports within 15 s.

    They serve metrics and runtime environments, which smclab does without. -1 is Ray's "none".
    """
    from ray import _raylet

    for name in ("METRICS_AGENT", "METRICS_EXPORT", "DASHBOARD_AGENT_LISTEN", "RUNTIME_ENV_AGENT"):
        port = getattr(_raylet, f"{name}_PORT_NAME")
        vars(_raylet)["persist_port"](node.get_session_dir_path(), node.node_id, port, -1)


def _wait_for_raylet(node: Any) -> None:
    """Ray gives it 30 s to register, and waits as long for one that has died."""
    from ray._private.services import get_node

    raylet, deadline = node.all_processes["raylet"][0].process, time.monotonic() + SECONDS
    while time.monotonic() < deadline:
        if (code := raylet.poll()) is not None:
            raise RuntimeError(f"Ray's node ended as it started, with code {code}")
        with suppress(RuntimeError):
            get_node(node.gcs_address, node.node_id)  # type: ignore[no-untyped-call]
            return
        time.sleep(0.02)


def be_patient() -> None:
    """With the node that this process is about to start."""
    from ray._private.node import Node

    start: Any = Node.start_ray_processes

    def start_patiently(node: Any) -> None:
        _spare_the_agents(node)
        start(node)
        _wait_for_raylet(node)

    setattr(Node, start.__name__, start_patiently)


if __name__ == "__main__":
    be_patient()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__")
