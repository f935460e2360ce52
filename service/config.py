"""The settings of a running service. Each is also the variable SMCLAB_<NAME>."""

import hashlib
import os
import re
import tempfile
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from smclab.addresses import http_url, is_loopback, without_password
from smclab.home import DEFAULT_HOME

_SERVER_URL = r"https?://([^/?#\[\]]*@)?(\[[^/@]+\]|[^/?#:@\[\]]+)(:\d+)?(/[^?#]*)?"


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
    left: str = ""  # the studies that are not taken up, as ID:REVISION, parted by commas
    # The rest describe a deployment in containers.
    published_on: str = ""  # the address on which the API's port is published
    ray_port: int | None = None  # the runner heads a cluster on this port
    memory: int | None = None  # the bytes that a worker's node may use
    mlflow_store: str = ""  # MLflow's database, which takes runs faster than its server does
    mlflow_url: str = ""  # where a browser finds MLflow
    api_url: str = ""  # and the API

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
        given = without_password(self.mlflow_uri).rstrip("/")
        return given or http_url("127.0.0.1", self.mlflow_port)

    @property
    def mlflow_page(self) -> str:
        return without_password(self.mlflow_url).rstrip("/") or self.mlflow_server

    @property
    def mlflow_login(self) -> dict[str, str]:
        """What `mlflow_server` leaves out, as MLflow's own variables."""
        if (parts := urlsplit(self.mlflow_uri)).username is None:
            return {}
        login = {"USERNAME": parts.username, "PASSWORD": parts.password or ""}
        return {f"MLFLOW_TRACKING_{name}": unquote(text) for name, text in login.items()}

    def require_sound_mlflow_uri(self) -> None:
        """The message does not repeat it, since a password may stand anywhere in a faulty one."""
        if self.mlflow_uri and not re.fullmatch(_SERVER_URL, self.mlflow_uri):
            raise StartupError(
                "--mlflow-uri must be a server's URL, starting with http:// or https://, and with "
                "any of / ? # [ ] in its password percent-encoded"
            )

    @property
    def api_page(self) -> str:
        return self.api_url.rstrip("/") or http_url(self.host, self.port)

    @property
    def studies_left(self) -> dict[str, int]:
        pairs = (entry.partition(":") for entry in self.left.split(",") if entry)
        return {study: int(revision) for study, _, revision in pairs}

    @property
    def scratch(self) -> Path:
        """Ray's folder. It holds sockets, whose paths must be short."""
        base = min(tempfile.gettempdir(), "/tmp", key=lambda folder: len(folder) > 12)
        return Path(base) / f"smclab-{hashlib.sha256(bytes(self.home)).hexdigest()[:10]}"
