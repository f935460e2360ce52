"""The one place where Ray is started.

Left alone, a Ray head probes cloud metadata addresses, even with usage statistics off. It does not
when HOME holds a bootstrap file. Ray reads some of its settings as it is imported, so nothing may
import it before these functions have run.
"""

import logging
import os
import secrets
import shutil
import socket
import sys
from pathlib import Path
from typing import Any, NoReturn

from smc_core.numerics.jit import cache_folder

_OBJECT_STORE_BYTES = 500_000_000
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Notice a lost head or node in seconds, where Ray would wait for a minute.
_IMPATIENT = {
    "RAY_gcs_rpc_server_reconnect_timeout_s": "10",
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "3000",
}
# Fits yield to the API. At Ray's own 15 they would also yield a third of a core to the publisher.
_NICENESS = {"RAY_worker_niceness": "5"}


def _prepare(scratch: Path, **environment: str) -> None:
    if "ray" in sys.modules:
        raise RuntimeError("Ray was imported before its environment was set")
    os.environ["SMCLAB_CACHE"] = str(cache_folder().parent.resolve())
    if (token := Path.home() / ".ray" / "auth_token").exists():
        os.environ.setdefault("RAY_AUTH_TOKEN_PATH", str(token))
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(mode=0o700)
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    os.environ.update(
        _IMPATIENT | _NICENESS | os.environ | _QUIET | ONE_THREAD | environment, HOME=str(scratch)
    )
    # Ray puts the driver's folder on each worker's path, where it could hide our packages.
    os.chdir(scratch)


def _init(**options: Any) -> None:
    import ray

    ray.init(include_dashboard=False, logging_level=logging.WARNING, log_to_driver=False, **options)


def _start_head(scratch: Path, **options: Any) -> None:
    _init(
        address="local", object_store_memory=_OBJECT_STORE_BYTES, _temp_dir=str(scratch), **options
    )


def start_embedded(scratch: Path, cpus: int | None) -> None:
    """A private Ray on loopback, which ends with this process."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    _prepare(scratch, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", **token)
    if cpus is None and hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
        cpus = allowed if allowed != os.cpu_count() else None
    _start_head(scratch, num_cpus=cpus, _node_ip_address="127.0.0.1")


def _own_address() -> str:
    # Unless it is told, Ray finds this by looking up a route to a public address.
    return socket.gethostbyname(socket.gethostname())


def start_head(scratch: Path, port: int) -> None:
    """A head with no CPUs, for workers that share the token in RAY_AUTH_TOKEN_PATH."""
    token = Path(os.environ["RAY_AUTH_TOKEN_PATH"])
    if not token.exists() or not token.read_text():
        token.touch(mode=0o600)
        token.write_text(secrets.token_hex(32))
    _prepare(scratch, RAY_AUTH_MODE="token", RAY_GCS_SERVER_PORT=str(port))
    _start_head(scratch, num_cpus=0, _node_ip_address=_own_address())


def connect(scratch: Path, address: str) -> None:
    """Drive a cluster that has a node on this machine."""
    local = address.startswith(("127.", "localhost"))
    _prepare(scratch, **({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} if local else {}))
    _init(address=address)


def become_worker(scratch: Path, address: str, cpus: int | None) -> NoReturn:
    """Replace this process by a node of the cluster. It exits when it loses the head."""
    _prepare(scratch, RAY_AUTH_MODE="token")
    options = [f"--address={address}", f"--object-store-memory={_OBJECT_STORE_BYTES}", "--block"]
    options.append(f"--node-ip-address={_own_address()}")
    options += [] if cpus is None else [f"--num-cpus={cpus}"]
    os.execv(sys.executable, [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", *options])
