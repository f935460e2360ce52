"""Reports are drawn in processes of their own, so that no other request waits for one."""

import multiprocessing
import time
import traceback
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Literal, NamedTuple
from weakref import WeakValueDictionary

import anyio
from fastapi import HTTPException
from sqlalchemy.exc import DBAPIError

from service.ledger import progress
from service.ledger.database import Database
from service.ledger.errors import NotFound
from smclab.errors import InputError

ReportFormat = Literal["html", "zip", "excerpt"]
Report = dict[ReportFormat, bytes]

_AT_A_TIME, _KEPT = 3, 8


def _draw_on_request(url: str, line: Connection, other_end: Connection) -> None:
    other_end.close()
    database = Database(url)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while request := line.recv():
            answer: Any
            try:
                from service import reports  # matplotlib, which the API's start need not wait for

                answer = reports.in_each_format(database, *request)
            except (InputError, NotFound, DBAPIError) as error:
                answer = error
            except Exception:
                answer = RuntimeError(traceback.format_exc())
            line.send(answer)


class _Drawer:
    def __init__(self, url: str, start_method: str) -> None:
        context: Any = multiprocessing.get_context(start_method)
        self._line, theirs = context.Pipe()
        arguments = url, theirs, self._line
        self.process = context.Process(target=_draw_on_request, args=arguments, daemon=True)
        self.process.start()
        theirs.close()

    def draw(self, study: str, reference: str) -> Report:
        try:
            self._line.send((study, reference))
            answer: Report | Exception = self._line.recv()
        except (EOFError, OSError):
            self.process.join()
            cause = f"the process that drew the report ended with code {self.process.exitcode}"
            raise HTTPException(503, cause) from None
        if isinstance(answer, Exception):
            raise answer
        return answer


class _Drawn(NamedTuple):
    stage: Hashable
    begun_at: float
    report: Report


class Reports:
    """A study has one report drawn at a time, and those who wait for it hold no thread."""

    def __init__(self, url: str, database: Database) -> None:
        self._url, self._database = url, database
        self._idle: list[_Drawer] = []
        self._drawing = anyio.CapacityLimiter(_AT_A_TIME)
        self._turns: WeakValueDictionary[str, anyio.Lock] = WeakValueDictionary()
        self._kept: OrderedDict[tuple[str, str], _Drawn] = OrderedDict()

    def fork(self) -> None:
        """Before the server has threads. One that starts later must load its libraries."""
        self._database.engine.dispose()
        self._idle = [_Drawer(self._url, "fork") for _ in range(_AT_A_TIME)]

    def _stage(self, study: str) -> Hashable:
        now = progress.of_study(self._database, study)
        return now.fits_done, now.fits, now.study.state, repr(now.study.spec)

    def _draw(self, study: str, reference: str) -> Report:
        drawer = None
        with suppress(IndexError):
            while not (drawer and drawer.process.is_alive()):
                drawer = self._idle.pop()
        if not (drawer and drawer.process.is_alive()):
            drawer = _Drawer(self._url, "spawn")
        try:
            return drawer.draw(study, reference)
        finally:
            self._idle.append(drawer)

    async def of(self, study: str, reference: str) -> Report:
        """As of this call, or later."""
        asked_at, key = time.monotonic(), (study, reference)
        stage = await anyio.to_thread.run_sync(self._stage, study)
        if (kept := self._kept.get(key)) and kept.stage == stage:
            return kept.report
        async with self._turns.setdefault(study, anyio.Lock()):
            if (kept := self._kept.get(key)) and (kept.stage == stage or kept.begun_at > asked_at):
                return kept.report
            begun_at = time.monotonic()
            report = await anyio.to_thread.run_sync(self._draw, *key, limiter=self._drawing)
            self._kept.pop(key, None)
            self._kept[key] = _Drawn(stage, begun_at, report)
            if len(self._kept) > _KEPT:
                self._kept.popitem(last=False)
            return report
