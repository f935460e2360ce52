"""Finding or starting the service that a command talks to."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from service import stack
from service.client import Client
from service.config import Config, StartupError


@dataclass(frozen=True)
class Session:
    client: Client
    own: stack.Stack | None = None  # the service, if it was started for this command alone

    def status(self, study: str) -> dict[str, Any]:
        if self.own:
            self.own.require_alive()
        return self.client.status(study)


def configured(home: Path, **settings: Any) -> Config:
    if settings.get("mlflow_uri") and not settings["mlflow_uri"].startswith(
        ("http://", "https://")
    ):
        raise StartupError("--mlflow-uri must be a server's URL, starting with http:// or https://")
    config = replace(Config.from_environment(), home=home.expanduser().resolve())
    return replace(config, **settings)


@contextmanager
def connected(config: Config, server: str, roles: Sequence[str] = ("api",)) -> Iterator[Session]:
    """With `--server`, else with the home's `smclab serve`, else with these roles started here."""
    if url := server or stack.lasting_service(config.home):
        with Client(url, config.token) as client:
            yield Session(client)
        return
    if not roles:
        raise StartupError("no service is running: start `smclab serve`, or use `smclab run`")
    private = replace(config, host="127.0.0.1", port=0, token=secrets.token_hex(16))
    if "mlflow" in roles:
        private = replace(private, mlflow_port=0)
    with stack.running(private, roles) as own, Client(own.url, private.token) as client:
        yield Session(client, own)


def check_study(study: str) -> None:
    """Raise InputError before anything is started or uploaded."""
    from experiments.local import StoredElsewhere, plan_file  # the other commands need no numba

    with suppress(StoredElsewhere):
        plan_file(study)
