"""One process of the service: `python -m service.component ROLE`, set up by SMCLAB_* variables.

Every role may be killed at any moment, so none has a way to stop but that.
"""

import argparse
import gc
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from service.children import MISCONFIGURED, NEVER_WORKED
from service.config import Config, StartupError
from smclab.addresses import without_password
from smclab.errors import InputError

if TYPE_CHECKING:
    from service.ledger.database import Database

# Each role imports only what it needs, and Ray and MLflow only once their environment is set.


class _Discreet(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return without_password(super().format(record))


def _in_words(error: Exception) -> str:
    return without_password(str(error).strip() or type(error).__name__)[:1000]


def log_to_console(role: str) -> None:
    console = logging.StreamHandler()
    console.setFormatter(_Discreet(f"%(asctime)s {role}: %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(handlers=[console])
    for package in ("service", "workers"):
        logging.getLogger(package).setLevel(logging.INFO)


def _ledger(config: Config) -> "Database":
    from service.ledger.database import Database

    database = Database(config.ledger_url)
    database.migrate()
    return database


def _serve(app: Any, host: str, port: int, listener: int | None) -> None:
    import uvicorn

    options = uvicorn.Config(app, host, port, log_config=None, timeout_graceful_shutdown=1)
    uvicorn.Server(options).run(None if listener is None else [socket.socket(fileno=listener)])


def _api(config: Config, listener: int | None) -> None:
    from service.api.app import create_app

    config.require_token_if_exposed()
    _serve(create_app(config, _ledger(config), fork=True), config.host, config.port, listener)


def _mlflow(config: Config, listener: int | None) -> None:
    from service.tracking import environment, server

    environment.prepare_server()
    _serve(server.create_app(config), config.host, config.mlflow_port, listener)


class _NoRay(Exception):
    pass


def _start_ray(config: Config) -> None:
    from workers import startup

    if config.ray_address:
        startup.connect(config.scratch, config.ray_address)
        return
    try:
        if config.ray_port:
            startup.start_head(config.scratch, config.ray_port)
        else:
            startup.start_embedded(config.scratch, config.cpus)
    except InputError:
        raise
    except Exception as error:
        raise _NoRay(f"Ray did not start: {_in_words(error)}") from error


def _runner(config: Config, listener: int | None) -> None:
    from service.ledger.roles import Role

    database = _ledger(config)
    role = Role(database, "runner")
    role.tell(
        problem=f"waiting for Ray {config.ray_address and f'at {config.ray_address}'}".strip()
    )
    role.assume()
    try:
        _start_ray(config)
        from service.runner import Runner

        Runner(database, role, config.places, bool(config.ray_address), config.studies_left).run()
    except Exception as error:
        role.resign(_in_words(error))
        raise


def _publisher(config: Config, listener: int | None) -> None:
    from service.ledger.roles import Role
    from service.tracking.publisher import Publisher

    config.require_sound_mlflow_uri()
    database = _ledger(config)
    role = Role(database, "publisher")
    role.assume()
    Publisher(config, database, role).run()


def _worker(config: Config, listener: int | None) -> None:
    from workers import startup

    sys.exit(startup.run_worker(config.scratch, config.ray_address, config.cpus, config.memory))


_ROLES: dict[str, Callable[[Config, int | None], None]] = {
    "api": _api,
    "mlflow": _mlflow,
    "runner": _runner,
    "publisher": _publisher,
    "worker": _worker,
}


def _end_with_supervisor() -> None:
    # It holds the other end of this socket, and writes nothing.
    with suppress(OSError):
        os.read(sys.stdin.fileno(), 1)
    os.killpg(0, signal.SIGKILL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=_ROLES)
    parser.add_argument("--supervised", action="store_true")
    parser.add_argument("--listener", type=int, help="an inherited socket to serve on")
    arguments = parser.parse_args()
    if arguments.supervised:
        threading.Thread(target=_end_with_supervisor, daemon=True).start()
    log_to_console(arguments.role)
    gc.set_threshold(50_000)  # or collecting takes a tenth of the time that libraries load in
    try:
        _ROLES[arguments.role](Config.from_environment(), arguments.listener)
    except Exception as error:
        is_plain = isinstance(error, StartupError | InputError)
        logging.error("%s", error, exc_info=not is_plain)
        if arguments.supervised:
            with suppress(OSError):
                os.write(sys.stdin.fileno(), _in_words(error).encode(errors="replace"))
        # Ray's exit handlers wait for a head that may be gone.
        os._exit(MISCONFIGURED if is_plain else NEVER_WORKED if isinstance(error, _NoRay) else 1)


if __name__ == "__main__":
    main()
