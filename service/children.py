"""A child process that is started again when it dies, and leaves nothing behind."""

import logging
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

import psutil

log = logging.getLogger(__name__)

_STEADY_SECONDS = 30.0


# A component's exit code when its settings are wrong, so that starting it again would not help.
MISCONFIGURED = 78
# And when it never came to work, however long it tried.
NEVER_WORKED = 75


def component(role: str) -> list[str]:
    # -P keeps the user's folder, which may have an `experiments` of its own, off the path.
    return [sys.executable, "-P", "-m", "service.component", role, "--supervised"]


class Child:
    """Its input is a socket: it ends when that closes, and writes there why it has failed.

    With `grace`, it gets so many seconds to end by itself before it is killed.
    """

    def __init__(
        self,
        role: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        output: IO[bytes] | None,
        listener: socket.socket | None = None,
        grace: float = 0.0,
    ) -> None:
        self.role, self._command, self._environment = role, command, environment
        self._output, self._listener, self._grace = output, listener, grace
        self._process: subprocess.Popen[bytes] | None = None
        self._started = self._due = 0.0
        self._starts = 0
        self.failures = 0  # in a row, each soon after a start
        self.last_words = ""
        self.is_misconfigured = False  # since its very first start

    def start_in(self, seconds: float) -> None:
        """Of its first start. One with a listener also starts when somebody calls."""
        if not self._starts:
            self._due = time.monotonic() + seconds

    def _start(self) -> None:
        inherited = [self._listener.fileno()] if self._listener else []
        self._line, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [*self._command, *(f"--listener={number}" for number in inherited)],
                env=self._environment,
                stdin=theirs.fileno(),
                stdout=self._output,
                stderr=self._output,
                pass_fds=inherited,
                process_group=0,
            )
        self._started, self._starts = time.monotonic(), self._starts + 1

    def tend(self) -> None:
        now = time.monotonic()
        if self._process is None:
            is_called = (
                not self._starts
                and self._listener
                and select.select([self._listener], [], [], 0)[0]
            )
            if now >= self._due or is_called:
                self._start()
        elif (code := self._process.poll()) is not None:
            with suppress(OSError):
                self.last_words = self._line.recv(4096, socket.MSG_DONTWAIT).decode(errors="ignore")
            self.stop()
            self.is_misconfigured |= (code, self._starts) == (MISCONFIGURED, 1)
            is_early = code == NEVER_WORKED or (code > 0 and now < self._started + _STEADY_SECONDS)
            self.failures = self.failures + 1 if is_early else 0
            self._due = now + min(self.failures**2, 30)
            if not self.is_misconfigured:
                log.warning("the %s ended with code %d, and is started again", self.role, code)

    def stop(self) -> None:
        if self._process is None:
            return
        # Ray's workers leave the process group. They would end by themselves, but later.
        family = []
        if self._process.poll() is None:
            with suppress(psutil.Error):
                family = psutil.Process(self._process.pid).children(recursive=True)
        self._line.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(self._grace)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        self._process.wait()
        deadline = time.monotonic() + 5
        while any(map(is_alive, family)) and time.monotonic() < deadline:
            time.sleep(0.02)
        self._process = None


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
