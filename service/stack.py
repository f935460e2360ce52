"""The embedded service: all its processes on one machine, around one home folder."""

import math
import os
import shutil
import socket
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace

from service.children import Child, component
from service.config import Config, StartupError
from service.holding import held
from smclab.addresses import http_url
from smclab.home import ADDRESS_FILE, LOG_FILE, write_private
from workers.network import address_towards

ALL_ROLES = ("runner", "api", "mlflow", "publisher")
_PUBLISHER_AFTER_SECONDS = 8.0
_GIVE_UP_AFTER = 3


@dataclass(frozen=True)
class Stack:
    config: Config
    children: Sequence[Child]

    @property
    def url(self) -> str:
        return http_url(self.config.host, self.config.port)

    def start_in(self, role: str, seconds: float) -> None:
        for child in self.children:
            if child.role == role:
                child.start_in(seconds)

    def require_configured(self) -> None:
        """Raise StartupError if a process has never been able to start with these settings."""
        for child in self.children:
            if child.is_misconfigured:
                raise StartupError(child.last_words)

    def require_alive(self) -> None:
        """Also if one fails each time that it starts."""
        self.require_configured()
        for child in self.children:
            if child.failures >= _GIVE_UP_AFTER:
                log = self.config.home / LOG_FILE
                cause = f" ({child.last_words})" * bool(child.last_words)
                raise StartupError(
                    f"the {child.role} fails each time that it starts{cause}: see {log}"
                )


def _listen(host: str, port: int, option: str) -> socket.socket:
    """Bound here, a port is known at once and stays ours while a process restarts."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    deadline = time.monotonic() + 1  # a killed service may still be letting go of it
    while True:
        try:
            return socket.create_server((host, port), family=family, backlog=1024)
        except OSError as error:
            if time.monotonic() > deadline:
                reason = str(error.strerror).partition(" (while")[0]
                raise StartupError(
                    f"cannot listen on {host}:{port} ({reason}): see {option}"
                ) from None
            time.sleep(0.1)


def _tidy(config: Config) -> None:
    shutil.rmtree(config.scratch, ignore_errors=True)
    # Each database is then one whole file, which can be copied.
    for file in (config.home / "ledger.db", config.home / "mlflow.db"):
        if file.exists():
            with suppress(sqlite3.Error), closing(sqlite3.connect(file)) as connection:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


@contextmanager
def _tended(children: Sequence[Child]) -> Iterator[None]:
    stopping = threading.Event()

    def tend() -> None:
        while not stopping.is_set():
            for child in children:
                child.tend()
            stopping.wait(0.2)
        for child in reversed(children):
            child.stop()

    thread = threading.Thread(target=tend)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


@contextmanager
def running(
    config: Config,
    roles: Sequence[str] = ALL_ROLES,
    *,
    lasting: bool = False,
    shared: bool = False,
    slurm: bool = False,
    passing: bool = False,
) -> Iterator[Stack]:
    """Start the roles, and stop them all on leaving. Port 0 is any free port.

    A lasting service logs to the console, and other commands on its home use it. They also use a
    shared one, whose token they find in the home. With `slurm`, the job's nodes are the workers.

    A `passing` one is for the studies that it is given, and takes up none that another has left.
    Its publisher waits for the first fits to start, and its MLflow for a first visitor.
    """
    from service import slurm as job
    from service.ledger import space
    from service.ledger.database import Database
    from service.ledger.states import active
    from workers.startup import ONE_THREAD

    config.require_token_if_exposed()
    if "runner" in roles and config.ray_address not in ("", "auto"):
        address_towards(config.ray_address)
    config, ray_token = job.as_head(config) if slurm else (config, {})
    with ExitStack() as stack:
        stack.enter_context(held(config.home))
        listeners = {"api": stack.enter_context(_listen(config.host, config.port, "--port"))}
        config = replace(config, port=listeners["api"].getsockname()[1])
        if config.mlflow_uri:
            roles = [role for role in roles if role != "mlflow"]
        elif "mlflow" in roles:
            # It has no authentication, so it stays on loopback wherever the API listens.
            listener = _listen("127.0.0.1", config.mlflow_port, "--mlflow-port")
            listeners["mlflow"] = stack.enter_context(listener)
            config = replace(config, mlflow_port=listener.getsockname()[1])
        database = Database(config.ledger_url)
        database.migrate()
        space.keep_reserve(database)
        if passing:
            left = ",".join(f"{study}:{n}" for study, n in active(database).items())
            config = replace(config, left=left)
        database.engine.dispose()
        stack.callback(_tidy, config)
        output = None if lasting else stack.enter_context((config.home / LOG_FILE).open("wb"))
        environment = {**os.environ, **ONE_THREAD, **ray_token, **config.environment()}
        children = [
            Child(role, component(role), environment, output, listeners.get(role)) for role in roles
        ]
        children += [job.nodes(config, environment, output)] if slurm else []
        started = Stack(config, children)
        if passing:
            started.start_in("publisher", _PUBLISHER_AFTER_SECONDS)
            started.start_in("mlflow", math.inf)
        stack.enter_context(_tended(children))
        if lasting or shared:
            with suppress(OSError):
                token = {"token": config.token} if shared else {}
                write_private(config.home / ADDRESS_FILE, {"url": started.url} | token)
        yield started
