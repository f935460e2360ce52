"""The one place where Ray is started.

Left alone, a Ray head probes cloud metadata addresses, even with usage statistics off. It does not
when HOME holds a bootstrap file. Ray reads some of its settings as it is imported, so nothing may
import it before these functions have run.
"""

import importlib
import logging
import os
import secrets
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from smclab.addresses import is_loopback
from smclab.errors import InputError
from workers import ray_internals
from workers.network import FIELD, address_towards, own_address
from workers.ray_internals import PATIENCE_SECONDS

_OBJECT_STORE_BYTES, _LEAST_STORE_BYTES = 500_000_000, 80_000_000
_JOINING_SECONDS, _HEAD_SECONDS = 15, 60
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
# On a very busy machine a process may need minutes to start.
_SLOW_NODE = {
    "RAY_agent_register_timeout_ms": f"{PATIENCE_SECONDS}000",
    "RAY_worker_register_timeout_seconds": f"{PATIENCE_SECONDS}",
    "RAY_raylet_client_num_connect_attempts": f"{PATIENCE_SECONDS}",  # a second apart
}
_SLOW_HEAD = _SLOW_NODE | {"RAY_gcs_server_port_wait_time_s": f"{PATIENCE_SECONDS}"}
# No network can cut off a private node: a dead one refuses at once, and a silent one is only slow.
_SLOW_MACHINE = _SLOW_HEAD | {
    "RAY_health_check_timeout_ms": f"{PATIENCE_SECONDS}000",
    "RAY_gcs_server_request_timeout_seconds": f"{PATIENCE_SECONDS}",
}
# Fits yield to the API. At Ray's own 15 they would also yield a third of a core to the publisher.
_NICENESS = {"RAY_worker_niceness": "5"}


def _prepare(scratch: Path, waits: dict[str, str], **environment: str) -> None:
    """The user's own variables overrule the `waits`, but not the `environment`."""
    from smc_core.numerics.jit import cache_folder  # whoever only starts the service needs no numba

    if "ray" in sys.modules:
        raise RuntimeError("Ray was imported before its environment was set")
    os.environ["SMCLAB_CACHE"] = str(cache_folder().parent.resolve())
    if (token := Path.home() / ".ray" / "auth_token").exists():
        os.environ.setdefault("RAY_AUTH_TOKEN_PATH", str(token))
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(mode=0o700)
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    defaults = _IMPATIENT | waits | _NICENESS
    os.environ.update(defaults | os.environ | _QUIET | ONE_THREAD | environment, HOME=str(scratch))
    # Ray puts the driver's folder on each worker's path, where it could hide our packages.
    os.chdir(scratch)


def _init(**options: Any) -> None:
    import ray

    ray.init(include_dashboard=False, logging_level=logging.WARNING, log_to_driver=False, **options)


def _start_head(scratch: Path, **options: Any) -> None:
    if ray_internals.be_patient():
        ray_internals.leave_out_agents()
    _init(
        address="local", object_store_memory=_OBJECT_STORE_BYTES, _temp_dir=str(scratch), **options
    )


def start_embedded(scratch: Path, cpus: int | None) -> None:
    """A private Ray on loopback, which ends with this process."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    _prepare(
        scratch,
        _SLOW_MACHINE,
        RAY_preload_python_modules="workers.preload",
        **_staying_on("127.0.0.1"),
        **token,
    )
    if cpus is None and hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
        cpus = allowed if allowed != os.cpu_count() else None
    ray_internals.leave_out_helpers()
    _start_head(scratch, num_cpus=cpus, _node_ip_address="127.0.0.1")


def _staying_on(address: str) -> dict[str, str]:
    # Ray would swap a loopback address for the one that leads to a public host.
    return {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} if is_loopback(address) else {}


def start_head(scratch: Path, port: int) -> None:
    """A head with no CPUs, for workers that share RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH."""
    if "RAY_AUTH_TOKEN" not in os.environ:
        token = Path(os.environ["RAY_AUTH_TOKEN_PATH"])
        if not token.exists() or not token.read_text():
            token.touch(mode=0o600)
            token.write_text(secrets.token_hex(32))
    own = own_address()
    _prepare(
        scratch,
        _SLOW_HEAD,
        RAY_AUTH_MODE="token",
        RAY_GCS_SERVER_PORT=str(port),
        **_staying_on(own),
    )
    _start_head(scratch, num_cpus=0, _node_ip_address=own)


def connect(scratch: Path, address: str) -> None:
    """Drive a cluster that has a node on this machine. Raises InputError.

    Ray itself would keep trying for many minutes.
    """
    _prepare(scratch, {}, **({} if address == "auto" else _staying_on(address_towards(address))))
    importlib.import_module("ray")
    joining = ThreadPoolExecutor(1).submit(_init, address=address)
    # Once the head has named this machine's node, the address is right and the rest is only slow.
    if not wait([joining], _JOINING_SECONDS).done and ray_internals.has_found_its_node():
        wait([joining], PATIENCE_SECONDS)
    if not joining.done():
        raise InputError(
            FIELD,
            f"no Ray at {address} let this machine in within {_JOINING_SECONDS} s: that must be "
            "the head's own port, and this machine must run one of the cluster's nodes",
        )
    if error := joining.exception():
        cause = " ".join(str(error.__cause__ or error).split())[:500]
        raise InputError(FIELD, f"cannot join the Ray at {address}: {cause}")


def _wait_for_head(address: str) -> str:
    """Returns this machine's address."""
    for _ in range(_HEAD_SECONDS):
        with suppress(InputError):
            return address_towards(address)
        time.sleep(1)
    return address_towards(address)


def run_worker(scratch: Path, address: str, cpus: int | None, memory: int | None) -> int:
    """Be a node of the cluster until it loses the head. Returns Ray's exit code."""
    own, store = _wait_for_head(address), min(_OBJECT_STORE_BYTES, (memory or 2**62) // 5)
    _prepare(scratch, _SLOW_NODE, RAY_AUTH_MODE="token")
    options = {
        "address": address,
        "node-ip-address": own,
        "temp-dir": scratch,
        "num-cpus": cpus,
        "object-store-memory": max(store, _LEAST_STORE_BYTES),
        "memory": memory and memory - store,
        # Any free ports, since another job may have a Ray on this machine.
        **dict.fromkeys(("min-worker-port", "max-worker-port", "dashboard-agent-listen-port"), 0),
    }
    given = (f"--{name}={value}" for name, value in options.items() if value is not None)
    ray = [sys.executable, "-P", "-m", ray_internals.__name__, "ray.scripts.scripts"]
    return subprocess.call([*ray, "start", "--block", *given], stdin=subprocess.DEVNULL)
