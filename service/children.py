"""A child process that is started again when it dies, and leaves nothing behind."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import IO

import psutil

log = logging.getLogger(__name__)

_STEADY_SECONDS = 30.0


class Child:
    def __init__(
        self,
        role: str,
        environment: Mapping[str, str],
        output: IO[bytes] | None,
        listener: socket.socket | None = None,
    ) -> None:
        self.role, self._environment = role, environment
        self._output, self._listener = output, listener
        self._process: subprocess.Popen[bytes] | None = None
        self._started = self._due = 0.0
        self.failures = 0  # in a row, each soon after a start

    def _start(self) -> None:
        # -P keeps the user's folder, which may have an `experiments` of its own, off the path.
        command = [sys.executable, "-P", "-m", "service.component", self.role, "--supervised"]
        inherited = [self._listener.fileno()] if self._listener else []
        self._process = subprocess.Popen(
            command + [f"--listener={number}" for number in inherited],
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._output,
            pass_fds=inherited,
            process_group=0,
        )
        self._started = time.monotonic()

    def tend(self) -> None:
        now = time.monotonic()
        if self._process is None:
            if now >= self._due:
                self._start()
        elif (code := self._process.poll()) is not None:
            self.stop()
            self.failures = (
                self.failures + 1 if code > 0 and now < self._started + _STEADY_SECONDS else 0
            )
            self._due = now + min(self.failures**2, 30)
            log.warning("the %s ended with code %d, and is started again", self.role, code)

    def stop(self) -> None:
        if self._process is None:
            return
        # Ray's workers leave the process group. They would end by themselves, but later.
        family = []
        if self._process.poll() is None:
            with suppress(psutil.Error):
                family = psutil.Process(self._process.pid).children(recursive=True)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        self._process.communicate()
        deadline = time.monotonic() + 5
        while any(map(is_alive, family)) and time.monotonic() < deadline:
            time.sleep(0.02)
        self._process = None


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
