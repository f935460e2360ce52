"""Giving disk space back. Deleting rows must itself write, even when the disk is full."""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from service.ledger.database import NEARLY_FULL_BYTES, Database

# Less than a nearly full disk has free, so the fits still wait while a deletion uses it.
_RESERVE_BYTES = 3_000_000
_PAGES_AT_A_TIME = 8_192


def _reserve(file: Path) -> Path:
    return file.with_name(f"{file.name}.reserve")


def keep_reserve(database: Database) -> None:
    """Set some of the disk aside, if it has the room."""
    if not (file := database.file) or _reserve(file).exists():
        return
    if shutil.disk_usage(file.parent).free > NEARLY_FULL_BYTES + _RESERVE_BYTES:
        with suppress(OSError):  # random, since a file system may compress
            _reserve(file).write_bytes(os.urandom(_RESERVE_BYTES))


def release_reserve(database: Database) -> None:
    if database.file:
        _reserve(database.file).unlink(missing_ok=True)


def _empty_journal(database: Database) -> None:
    if database.file:
        with suppress(DBAPIError), database.read() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")


def in_pieces(database: Database, remove: Callable[[Connection, int], int], size: int) -> None:
    """Call `remove` until it finds nothing, in transactions that let others write in between.

    It removes at most `size` items, and fewer where the disk has no room to record so many.
    """
    is_tight = database.disk_is_full()
    while True:
        if is_tight:
            _empty_journal(database)
        try:
            with database.write() as connection:
                if not remove(connection, size):
                    return
        except DBAPIError:
            if size == 1:
                raise
            size, is_tight = max(size // 4, 1), True


def _pragma(connection: Connection, name: str) -> int:
    return int(connection.exec_driver_sql(f"PRAGMA {name}").scalar_one())


def _drop_free_pages(connection: Connection, most: int) -> int:
    count = min(_pragma(connection, "freelist_count"), most)
    for _ in range(count):  # Python's driver takes one step of a pragma, which is one page
        connection.exec_driver_sql("PRAGMA incremental_vacuum(1)")
    return count


def shrink(database: Database) -> None:
    """Return a SQLite file's free pages to the disk. PostgreSQL sees to its own."""
    if not database.file:
        return
    with database.read() as connection:
        shrinks, free, pages, page_bytes = (
            _pragma(connection, name)
            for name in ("auto_vacuum", "freelist_count", "page_count", "page_size")
        )
    if shrinks:
        in_pieces(database, _drop_free_pages, _PAGES_AT_A_TIME)
    elif 20 * free > pages:
        # A file of an earlier release must be copied once. Until then its free pages are reused.
        _empty_journal(database)
        if shutil.disk_usage(database.file.parent).free > (pages - free) * page_bytes:
            with suppress(DBAPIError), database.read() as connection:
                connection.exec_driver_sql("PRAGMA auto_vacuum=INCREMENTAL")
                connection.exec_driver_sql("VACUUM")
    _empty_journal(database)
