"""Creating and upgrading the database of smclab's own MLflow."""

import gzip
import os
import sqlite3
import zlib
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock
from sqlalchemy import create_engine, event

from service.config import StartupError
from service.ledger.database import read_url

# That of the pinned MLflow. A store at any other is judged by MLflow itself, which is slow to load.
KNOWN_REVISION = "f4a9b2c7d1e6"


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
    if engine.dialect.name == "sqlite":  # a draft, which a crash may spoil
        event.listen(engine, "connect", lambda new, _: new.execute("PRAGMA synchronous=OFF"))
    is_new = not utils._get_schema_version(engine)  # type: ignore[no-untyped-call]
    (utils._initialize_tables if is_new else utils._upgrade_db)(engine)  # type: ignore[no-untyped-call]
    engine.dispose()


def _create(draft: Path) -> None:
    """MLflow takes two seconds over it, so the cache keeps an empty store, checked by its CRC."""
    from smc_core.numerics.caching import cache_folder

    empty = cache_folder().parent / f"mlflow-{version('mlflow')}.db.gz"
    try:
        content = gzip.decompress(empty.read_bytes())
    except (OSError, EOFError, zlib.error):
        content = b""
    draft.write_bytes(content)
    if not content:
        with closing(sqlite3.connect(draft)) as new:
            new.execute("PRAGMA auto_vacuum=INCREMENTAL")
        _migrate(f"sqlite:///{draft}")
        with suppress(OSError):
            empty.write_bytes(gzip.compress(draft.read_bytes(), 1))


def _migrate_copy(file: Path) -> None:
    """Under another name, since MLflow cannot open a store whose migration was cut short."""
    draft = file.with_suffix(".new")
    for leftover in file.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    if file.exists() and file.stat().st_size:
        with closing(sqlite3.connect(file)) as old, closing(sqlite3.connect(draft)) as new:
            old.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            old.backup(new)
        _migrate(f"sqlite:///{draft}")
    else:
        _create(draft)
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode=WAL")
    for ending in ("-wal", "-shm"):
        Path(f"{file}{ending}").unlink(missing_ok=True)
    with draft.open("rb") as written:
        os.fsync(written.fileno())
    draft.rename(file)


def _is_outdated(url: str) -> bool:
    from alembic.script import ScriptDirectory
    from mlflow.store.db import utils

    engine = create_engine(store_uri(url))
    found = utils._get_schema_version(engine)  # type: ignore[no-untyped-call]
    engine.dispose()
    scripts = ScriptDirectory.from_config(utils._get_alembic_config(""))  # type: ignore[no-untyped-call]
    if found and found not in (script.revision for script in scripts.walk_revisions()):
        raise StartupError("MLflow's store was written by a newer MLflow: upgrade smclab")
    return found not in (None, scripts.get_current_head())


def _is_known(file: Path) -> bool:
    with suppress(sqlite3.Error), closing(sqlite3.connect(file)) as connection:
        found = connection.execute("SELECT version_num FROM alembic_version").fetchall()
        return found == [(KNOWN_REVISION,)]
    return False


def prepare_store(url: str) -> None:
    """Create a file, or upgrade any store that an older MLflow wrote, which it would refuse."""
    if (address := read_url(url)).drivername != "sqlite":
        if _is_outdated(url):
            _migrate(url)
        return
    file = Path(address.database or "")
    with FileLock(f"{file}.lock"):  # the server and the publisher both come here
        if (
            not file.exists()
            or not file.stat().st_size
            or (not _is_known(file) and _is_outdated(url))
        ):
            _migrate_copy(file)
