"""MLflow's server in one process, where `mlflow server` would take two and twice the time."""

import os
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

from service.config import Config
from service.ledger.database import read_url


def store_uri(text: str) -> str:
    """A tracking URI as MLflow wants it."""
    if text.startswith("sqlite:///"):
        return "sqlite:///" + quote(text.removeprefix("sqlite:///"))
    if text.startswith("postgres"):
        return read_url(text).render_as_string(hide_password=False)
    return text


def _create_store(file: Path) -> None:
    """Under another name, since MLflow cannot open a store whose creation was cut short."""
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine

    draft = file.with_suffix(".new")
    for leftover in file.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    engine = create_engine(store_uri(f"sqlite:///{draft}"))
    _initialize_tables(engine)  # type: ignore[no-untyped-call]
    engine.dispose()
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode=WAL")
    draft.rename(file)


def create_app(config: Config) -> Any:
    from mlflow.server import constants, handlers

    url = read_url(config.own_mlflow_store)
    if url.drivername == "sqlite" and not (file := Path(url.database or "")).exists():
        _create_store(file)
    store, artifact_root = store_uri(config.own_mlflow_store), "mlflow-artifacts:/"
    os.environ.update(
        {
            constants.BACKEND_STORE_URI_ENV_VAR: store,
            constants.REGISTRY_STORE_URI_ENV_VAR: store,
            constants.ARTIFACT_ROOT_ENV_VAR: artifact_root,
            constants.SERVE_ARTIFACTS_ENV_VAR: "true",
            constants.ARTIFACTS_DESTINATION_ENV_VAR: (config.home / "artifacts").as_uri(),
        }
    )
    handlers.initialize_backend_stores(store, store, artifact_root)
    with warnings.catch_warnings(action="ignore"):  # MLflow's own deprecations
        from mlflow.server.fastapi_app import app

    return app
