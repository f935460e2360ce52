"""MLflow's server in one process, where `mlflow server` would take two and twice the time."""

import os
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

from alembic.script import ScriptDirectory
from sqlalchemy import create_engine

from service.config import Config, StartupError
from service.ledger.database import read_url


def store_uri(text: str) -> str:
    """A tracking URI as MLflow wants it."""
    if text.startswith("sqlite:///"):
        return "sqlite:///" + quote(text.removeprefix("sqlite:///"))
    if text.startswith("postgres"):
        return read_url(text).render_as_string(hide_password=False)
    return text


def _migrate(url: str) -> None:
    from mlflow.store.db import utils

    engine = create_engine(store_uri(url))
    is_new = not utils._get_schema_version(engine)  # type: ignore[no-untyped-call]
    (utils._initialize_tables if is_new else utils._upgrade_db)(engine)  # type: ignore[no-untyped-call]
    engine.dispose()


def _migrate_copy(file: Path) -> None:
    """Under another name, since MLflow cannot open a store whose migration was cut short."""
    draft = file.with_suffix(".new")
    for leftover in file.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    if file.exists():
        with closing(sqlite3.connect(file)) as old, closing(sqlite3.connect(draft)) as new:
            old.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            old.backup(new)
    _migrate(f"sqlite:///{draft}")
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode=WAL")
    for ending in ("-wal", "-shm"):
        Path(f"{file}{ending}").unlink(missing_ok=True)
    draft.rename(file)


def _is_outdated(url: str) -> bool:
    from mlflow.store.db import utils

    engine = create_engine(store_uri(url))
    found = utils._get_schema_version(engine)  # type: ignore[no-untyped-call]
    engine.dispose()
    scripts = ScriptDirectory.from_config(utils._get_alembic_config(""))  # type: ignore[no-untyped-call]
    if found and found not in (script.revision for script in scripts.walk_revisions()):
        raise StartupError("MLflow's store was written by a newer MLflow: upgrade smclab")
    return found not in (None, scripts.get_current_head())


def prepare_store(url: str) -> None:
    """Create a file, or upgrade any store that an older MLflow wrote, which it would refuse."""
    if (address := read_url(url)).drivername != "sqlite":
        if _is_outdated(url):
            _migrate(url)
    elif not (file := Path(address.database or "")).exists() or _is_outdated(url):
        _migrate_copy(file)


def create_app(config: Config) -> Any:
    from mlflow.server import constants, handlers

    prepare_store(config.own_mlflow_store)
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
