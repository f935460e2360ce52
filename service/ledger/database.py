"""Connections, transactions and migrations."""

import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Double,
    Table,
    cast,
    create_engine,
    event,
    func,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError

from service.config import StartupError

_MIGRATIONS = Path(__file__).with_name("migrations")
NEARLY_FULL_BYTES = 4_000_000
_ROWS_A_STATEMENT = 100
# After a network cut the server drops a session, with its locks, before the client gives up on it.
_CLIENT_PATIENCE = {
    "connect_timeout": 5,
    "tcp_user_timeout": 20_000,
    "keepalives_idle": 5,
    "keepalives_interval": 3,
}
_SERVER_PATIENCE = {
    "tcp_user_timeout": 15_000,
    "tcp_keepalives_idle": 5,
    "tcp_keepalives_interval": 3,
    "tcp_keepalives_count": 3,
}


def read_url(text: str) -> URL:
    """A database's URL, with the driver that smclab installs."""
    if text.startswith("sqlite:///"):  # taken as it is: a folder's name may hold ? or %
        return URL.create("sqlite", database=text.removeprefix("sqlite:///"))
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgres", "postgresql"):
        raise StartupError("a database's URL must start with sqlite:/// or postgresql://")
    return url.set(drivername="postgresql+psycopg")


def cause(error: DBAPIError) -> str:
    """The database's own words, without the statement."""
    return (str(error.orig).strip() or type(error.orig).__name__).splitlines()[0]


def lock_number(name: str) -> int:
    return zlib.crc32(f"smclab {name}".encode())


def _set_up_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # `Database.write` begins its transactions itself
    if not connection.execute("PRAGMA page_count").fetchone()[0]:
        connection.execute("PRAGMA auto_vacuum=INCREMENTAL")  # only a new file can take it
    # Wiping deleted pages would write as much as was deleted, which a full disk cannot.
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=FAST"):
        connection.execute(f"PRAGMA {pragma}")


def _set_up_postgresql(connection: Any, _: Any) -> None:
    connection.execute("; ".join(f"SET {name} = {n}" for name, n in _SERVER_PATIENCE.items()))
    connection.commit()


class Database:
    def __init__(self, url: str) -> None:
        address = read_url(url)
        self.file = Path(address.database or "") if address.drivername == "sqlite" else None
        if self.file:
            self.engine = create_engine(address, connect_args={"timeout": 60}, max_overflow=-1)
            event.listen(self.engine, "connect", _set_up_sqlite)
        else:
            self.engine = create_engine(
                address, connect_args=_CLIENT_PATIENCE, pool_pre_ping=True, max_overflow=20
            )
            event.listen(self.engine, "connect", _set_up_postgresql)

    def read(self) -> Connection:
        return self.engine.connect()

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self.engine.begin() as connection:
            if self.file:
                # A reader that turns writer is refused at once; one that says so first waits.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def take_turn(self, connection: Connection, name: str) -> None:
        """Wait for the other transactions of this name. On SQLite, all writers take turns."""
        if not self.file:
            connection.execute(select(func.pg_advisory_xact_lock(lock_number(name))))

    def insert(self, table: Table) -> sqlite.Insert | postgresql.Insert:
        """An INSERT that can say what to do on a conflict."""
        return sqlite.insert(table) if self.file else postgresql.insert(table)

    def append(
        self, connection: Connection, table: Table, columns: Sequence[str], rows: list[Any]
    ) -> None:
        """Insert new rows of plain values, by the quickest way that the database has."""
        target = f"{table.name} ({', '.join(columns)})"
        if rows and self.file:
            marks = f"({', '.join('?' * len(columns))})"
            for start in range(0, len(rows), _ROWS_A_STATEMENT):
                part = rows[start : start + _ROWS_A_STATEMENT]
                text = f"INSERT INTO {target} VALUES {', '.join([marks] * len(part))}"
                connection.exec_driver_sql(text, tuple(chain.from_iterable(part)))
        elif rows:
            driver: Any = connection.connection.driver_connection
            try:
                with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
                    for row in rows:
                        copy.write_row(row)
            except self.engine.dialect.loaded_dbapi.Error as error:
                connection.invalidate()
                raise DBAPIError(None, None, error) from None

    @property
    def now(self) -> ColumnElement[Any]:
        """Seconds since 1970 by the database's clock, which all hosts share."""
        if self.file:
            return (func.julianday("now") - func.julianday("1970-01-01")) * 86_400
        return cast(func.extract("epoch", func.clock_timestamp()), Double)

    def disk_is_full(self) -> bool:
        return bool(self.file and shutil.disk_usage(self.file.parent).free < NEARLY_FULL_BYTES)

    def _is_current(self) -> bool:
        newest = max(_MIGRATIONS.glob("versions/*.py")).name.partition("_")[0]
        with suppress(DBAPIError), self.read() as connection:
            found = connection.exec_driver_sql("SELECT version_num FROM smclab_version")
            return bool(found.scalar() == newest)
        return False

    def migrate(self) -> None:
        """Bring the ledger to the present format, in one transaction."""
        if self._is_current():  # alembic takes a while to load
            return
        from alembic import command
        from alembic.config import Config as AlembicConfig
        from alembic.util import CommandError

        config = AlembicConfig()
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        try:
            with self.write() as connection:
                self.take_turn(connection, "migration")
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        except CommandError:
            raise StartupError(
                "the ledger was written by a newer smclab: upgrade this one"
            ) from None
        except DBAPIError as error:
            raise StartupError(f"cannot open the ledger: {cause(error)}") from None
