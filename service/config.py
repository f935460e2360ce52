"""The settings of a running service. Each is also the variable SMCLAB_<NAME>."""

import hashlib
import os
import tempfile
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from smclab.addresses import http_url, is_loopback
from smclab.home import DEFAULT_HOME


class StartupError(Exception):
    """A reason why the service cannot start, in words for its user."""


@dataclass(frozen=True)
class Config:
    home: Path = DEFAULT_HOME
    host: str = "127.0.0.1"
    port: int = 8000
    mlflow_port: int = 5000
    cpus: int | None = None
    load: str = ""  # the user's own files, folders and modules, parted as in PATH
    models: str = ""  # more of them
    token: str = ""
    allowed_hosts: str = ""
    database_url: str = ""
    ray_address: str = ""
    mlflow_uri: str = ""
    # The rest describe a deployment in containers.
    published_on: str = ""  # the address on which the API's port is published
    ray_port: int | None = None  # the runner heads a cluster on this port
    mlflow_store: str = ""  # MLflow's database, which takes runs faster than its server does
    mlflow_url: str = ""  # where a browser finds MLflow

    @classmethod
    def from_environment(cls) -> "Config":
        given: dict[str, Any] = {}
        for setting in fields(cls):
            if text := os.environ.get(f"SMCLAB_{setting.name.upper()}"):
                whole = setting.type in (int, int | None)
                if whole and not text.isdecimal():
                    raise StartupError(
                        f"SMCLAB_{setting.name.upper()} must be a number, not {text!r}"
                    )
                given[setting.name] = int(text) if whole else text
        given["home"] = Path(given.get("home", DEFAULT_HOME)).expanduser().resolve()
        return cls(**given)

    def environment(self) -> dict[str, str]:
        return {
            f"SMCLAB_{name.upper()}": "" if value is None else str(value)
            for name, value in asdict(self).items()
        }

    def require_token_if_exposed(self) -> None:
        if not self.token and not is_loopback(address := self.published_on or self.host):
            raise StartupError(
                f"{address} is beyond loopback, so a token is needed: set SMCLAB_TOKEN"
            )
        if not self.token.isascii() or self.token != "".join(self.token.split()):
            raise StartupError("the token must be ASCII, without spaces")

    @property
    def places(self) -> list[str]:
        return list(filter(None, f"{self.models}{os.pathsep}{self.load}".split(os.pathsep)))

    @property
    def ledger_url(self) -> str:
        return self.database_url or f"sqlite:///{self.home / 'ledger.db'}"

    @property
    def own_mlflow_store(self) -> str:
        return self.mlflow_store or f"sqlite:///{self.home / 'mlflow.db'}"

    @property
    def mlflow_server(self) -> str:
        return self.mlflow_uri.rstrip("/") or http_url("127.0.0.1", self.mlflow_port)

    @property
    def mlflow_runs_uri(self) -> str:
        return (
            self.mlflow_uri if self.mlflow_uri and not self.mlflow_store else self.own_mlflow_store
        )

    @property
    def scratch(self) -> Path:
        """Ray's folder. It holds sockets, whose paths must be short."""
        base = min(tempfile.gettempdir(), "/tmp", key=lambda folder: len(folder) > 12)
        return Path(base) / f"smclab-{hashlib.sha256(bytes(self.home)).hexdigest()[:10]}"
