"""One process of the service: `python -m service.component ROLE`, set up by SMCLAB_* variables.

Every role may be killed at any moment, so none has a way to stop but that.
"""

import argparse
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from service.config import Config, StartupError
from smclab.errors import InputError

if TYPE_CHECKING:
    from service.ledger.database import Database

# Each role imports only what it needs, and Ray and MLflow only once their environment is set.


def log_to_console(role: str) -> None:
    logging.basicConfig(format=f"%(asctime)s {role}: %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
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
    _serve(create_app(config, _ledger(config)), config.host, config.port, listener)


def _mlflow(config: Config, listener: int | None) -> None:
    from service.tracking import environment, server

    environment.prepare_server()
    _serve(server.create_app(config), config.host, config.mlflow_port, listener)


def _runner(config: Config, listener: int | None) -> None:
    from service.ledger.roles import Role
    from workers import startup

    database = _ledger(config)
    role = Role(database, "runner")
    role.assume()
    if config.ray_address:
        startup.connect(config.scratch, config.ray_address)
    elif config.ray_port:
        startup.start_head(config.scratch, config.ray_port)
    else:
        startup.start_embedded(config.scratch, config.cpus)
    from service.runner import Runner

    Runner(database, role, config.places).run()


def _publisher(config: Config, listener: int | None) -> None:
    os.nice(19)
    from service.ledger.roles import Role
    from service.tracking import environment

    environment.prepare()
    from service.tracking.publisher import Publisher

    database = _ledger(config)
    role = Role(database, "publisher")
    role.assume()
    Publisher(config, database, role).run()


def _worker(config: Config, listener: int | None) -> None:
    from workers import startup

    startup.become_worker(config.scratch, config.ray_address, config.cpus)


_ROLES: dict[str, Callable[[Config, int | None], None]] = {
    "api": _api,
    "mlflow": _mlflow,
    "runner": _runner,
    "publisher": _publisher,
    "worker": _worker,
}


def _end_with_supervisor() -> None:
    # It holds the other end of this pipe, and writes nothing.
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
    try:
        _ROLES[arguments.role](Config.from_environment(), arguments.listener)
    except Exception as error:
        logging.error("%s", error, exc_info=not isinstance(error, StartupError | InputError))
        os._exit(1)  # Ray's exit handlers wait for a head that may be gone


if __name__ == "__main__":
    main()
