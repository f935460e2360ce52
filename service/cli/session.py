"""Finding or starting the service that a command talks to."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from service import stack
from service.config import Config, StartupError
from smclab.client import Client
from smclab.errors import InputError


@dataclass(frozen=True)
class Session:
    client: Client
    own: stack.Stack | None = None  # the service, if it was started for this command alone

    def status(self, study: str) -> dict[str, Any]:
        if self.own:
            self.own.require_alive()
        return self.client.status(study)


def _own_models(config: Config) -> dict[str, str]:
    """Load them, and give the hash of each one's file."""
    if not config.models:
        return {}
    from experiments.loading.own_models import load_models

    return {name: file.digest for name, file in load_models(config.models).items()}


def _require_same_models(config: Config, client: Client) -> None:
    for name, digest in _own_models(config).items():
        files = {model["name"]: model.get("file") for model in client.catalogue()["models"]}
        if (files.get(name) or {}).get("sha256") != digest:
            raise StartupError(
                f"the running service does not have this file of {name}: models never travel over "
                "REST, so start it again with --models"
            )


def configured(home: Path, models: Sequence[Path] | None = None, **settings: Any) -> Config:
    if settings.get("mlflow_uri") and not settings["mlflow_uri"].startswith(
        ("http://", "https://")
    ):
        raise StartupError("--mlflow-uri must be a server's URL, starting with http:// or https://")
    config = replace(Config.from_environment(), home=home.expanduser().resolve())
    if models:
        settings["models"] = os.pathsep.join(str(path.expanduser().resolve()) for path in models)
    _own_models(config := replace(config, **settings))
    return config


@contextmanager
def connected(config: Config, server: str, roles: Sequence[str] = ("api",)) -> Iterator[Session]:
    """With `--server`, else with the home's `smclab serve`, else with these roles started here."""
    if url := server or stack.lasting_service(config.home):
        with Client(url, config.token) as client:
            _require_same_models(config, client)
            yield Session(client)
        return
    if not roles:
        raise StartupError("no service is running: start `smclab serve`, or use `smclab run`")
    private = replace(config, host="127.0.0.1", port=0, token=secrets.token_hex(16))
    if "mlflow" in roles:
        private = replace(private, mlflow_port=0)
    with stack.running(private, roles) as own, Client(own.url, private.token) as client:
        yield Session(client, own)


def check_study(study: str, config: Config, server: str) -> None:
    """Raise InputError before anything is started or uploaded."""
    from experiments.planning.local import (  # the other commands need no numba
        StoredElsewhere,
        plan_file,
    )

    try:
        plan_file(study)
    except StoredElsewhere:
        pass
    except InputError as error:
        # A running service may have models that this command has not loaded.
        if error.faults[0].field != "model.name" or not (
            server or stack.lasting_service(config.home)
        ):
            raise
