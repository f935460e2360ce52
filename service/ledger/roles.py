"""One runner and one publisher for each ledger, and the heartbeats that show they live."""

import logging
import os
import threading
import time
from contextlib import suppress
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import Connection, func, select, text
from sqlalchemy.exc import DBAPIError

from service.ledger.database import Database, lock_number
from service.ledger.schema import heartbeats

log = logging.getLogger(__name__)

_BEAT_SECONDS, _FAULT_SECONDS = 1.0, 60.0
SILENT_AFTER_SECONDS = 10.0
# The server then frees the role of a silent holder, even if a proxy keeps its connection alive.
_LEASE = text(
    "SELECT set_config(name, '30s', false) FROM pg_settings WHERE name = 'idle_session_timeout'"
)


class Role:
    """A lock that the operating system or the database frees when its holder dies."""

    def __init__(self, database: Database, name: str) -> None:
        self._database, self._name = database, name
        self._file = database.file and FileLock(f"{database.file}.{name}", thread_local=False)
        self._holder: Connection | None = None
        self.tell()

    def tell(self, **report: Any) -> None:
        """Set what the heartbeats say from now on."""
        self._report, self._told_at = report, time.monotonic()

    def hold(self) -> bool:
        """Take the role, or check that it is still ours."""
        if self._file:
            with suppress(Timeout):
                self._file.is_locked or self._file.acquire(blocking=False)
            return self._file.is_locked
        if self._holder is not None:
            try:
                return bool(self._holder.scalar(select(1)))
            except DBAPIError:
                self.release()
        holder = self._database.read().execution_options(isolation_level="AUTOCOMMIT")
        if holder.scalar(select(func.pg_try_advisory_lock(lock_number(self._name)))):
            self._holder = holder
            holder.execute(_LEASE)
        else:
            holder.close()
        return self._holder is not None

    def release(self) -> None:
        if self._file:
            self._file.release()
        elif self._holder is not None:
            self._holder.invalidate()
            self._holder = None

    def beat(self) -> None:
        report = self._report | {"age": time.monotonic() - self._told_at}
        row = {"seen_at": self._database.now, "report": report}
        statement = self._database.insert(heartbeats).values(role=self._name, **row)
        with self._database.write() as connection:
            connection.execute(statement.on_conflict_do_update(index_elements=["role"], set_=row))

    def resign(self, fault: str) -> None:
        """Leave word of why this process ends, which stands until the next one reports."""
        self.tell(fault=fault)
        with suppress(DBAPIError):
            self.beat()

    def assume(self) -> None:
        """Wait for the role, then keep beating. The process ends if another one takes over."""
        if not self.hold():
            log.warning("another %s works on this ledger; standing by", self._name)
            while not self.hold():
                time.sleep(_BEAT_SECONDS)
        threading.Thread(target=self._keep_beating, daemon=True).start()

    def _keep_beating(self) -> None:
        while True:
            with suppress(DBAPIError):
                if not self.hold():
                    log.error("another %s has taken over", self._name)
                    os._exit(1)
                self.beat()
            time.sleep(_BEAT_SECONDS)


def reports(database: Database) -> dict[str, dict[str, Any]]:
    """The last report of each role that is alive, or that has lately left word of a `fault`."""
    query = select(heartbeats.c.role, heartbeats.c.report, database.now - heartbeats.c.seen_at)
    with database.read() as connection:
        return {
            role: report
            for role, report, silence in connection.execute(query)
            if silence < (_FAULT_SECONDS if "fault" in report else SILENT_AFTER_SECONDS)
        }
