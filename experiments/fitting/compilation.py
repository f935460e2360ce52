"""Watching compilation: it is no part of a fit's time, and one process of a machine does it."""

import importlib
import threading
import time
from contextlib import suppress
from functools import cache
from typing import Any

from filelock import FileLock
from numba.core import event

from smc_core.numerics.jit import cache_folder


class _Watch(event.Listener):  # type: ignore[misc]
    """Follows numba's own lock, which it holds while it compiles or loads a kernel."""

    def __init__(self) -> None:
        # Whoever waits for this finds the kernel in the cache afterwards.
        cache_folder().mkdir(parents=True, exist_ok=True)
        self._turn = FileLock(cache_folder() / "compiling.lock", thread_local=False)
        self._lock = threading.Lock()
        self._depth = 0
        # The seconds spent so far, and the start of the present spell. Replaced as one.
        self.spent: tuple[float, float | None] = 0.0, None

    def on_start(self, _: Any) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self.spent = self.spent[0], time.perf_counter()
                with suppress(OSError):  # without the lock, a kernel is merely compiled twice
                    self._turn.acquire()

    def on_end(self, _: Any) -> None:
        with self._lock:
            self._depth -= 1
            before, since = self.spent
            if self._depth == 0 and since is not None:
                self._turn.release()
                self.spent = before + time.perf_counter() - since, None


class _Misses(event.Listener):  # type: ignore[misc]
    """Counts the compilations under way. Loading a kernel from the cache is none."""

    under_way = 0

    def on_start(self, _: Any) -> None:
        self.under_way += 1

    def on_end(self, _: Any) -> None:
        self.under_way -= 1


@cache
def _misses() -> _Misses:
    event.register("numba:compile", misses := _Misses())
    return misses


def is_compiling() -> bool:
    """In any thread of this process. The first call starts the watch."""
    return _misses().under_way > 0


@cache
def _watch() -> _Watch:
    # The core loads it on first use, which must not count as a fit's time either.
    importlib.import_module("scipy.optimize")
    watch = _Watch()
    event.register("numba:compiler_lock", watch)
    return watch


def working_seconds() -> float:
    """A clock that stands still while kernels are compiled or loaded."""
    before, since = _watch().spent
    return (time.perf_counter() if since is None else since) - before
