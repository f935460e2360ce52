"""A Slurm job's nodes as the workers of its runner. Run as a module, this keeps one node up."""

import os
import secrets
import select
import shutil
import signal
import socket
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import IO

from service.children import Child, component
from service.component import log_to_console
from service.config import Config
from smclab.addresses import is_loopback
from smclab.errors import InputError
from workers import allocation
from workers.network import own_address

_GRACE_SECONDS = 10.0


def as_head(config: Config) -> tuple[Config, dict[str, str]]:
    """The settings of a runner that heads the job's Ray, and the token that its nodes share."""
    if is_loopback(own_address()):
        raise InputError("--slurm", "this machine has no network address for Ray's nodes to join")
    with socket.create_server(("", 0)) as listener:
        port = listener.getsockname()[1]
    return replace(config, ray_port=port), {"RAY_AUTH_TOKEN": secrets.token_hex(32)}


def nodes(config: Config, environment: Mapping[str, str], output: IO[bytes] | None) -> Child:
    command = [*allocation.on_each_node(), sys.executable, "-P", "-m", __name__]
    head = {"SMCLAB_RAY_ADDRESS": f"{own_address()}:{config.ray_port}"}
    environment = allocation.for_step(environment) | head
    return Child("Slurm step", command, environment, output, grace=_GRACE_SECONDS)


def _keep_node() -> None:
    """Until Slurm ends the job, or the command that started it closes its input."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    log_to_console(name := os.environ["SLURMD_NODENAME"])
    config, (cpus, memory) = Config.from_environment(), allocation.own_share()
    config = replace(  # the home only names the node's scratch folder
        config, home=config.home / name, cpus=min(cpus, config.cpus or cpus), memory=memory
    )
    worker = Child("worker", component("worker"), os.environ | config.environment(), None)
    try:
        with suppress(KeyboardInterrupt):
            while not select.select([sys.stdin], [], [], 0.2)[0]:
                worker.tend()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        worker.stop()
        shutil.rmtree(config.scratch, ignore_errors=True)


if __name__ == "__main__":
    _keep_node()
