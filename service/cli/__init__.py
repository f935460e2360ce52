"""The `smclab` command."""

import atexit
import gc
import os
import signal
import stat
import sys
from contextlib import suppress

from service.cli.check_model import check_model
from service.cli.commands import app
from service.cli.delete import delete
from service.cli.new import new
from service.config import StartupError
from smclab.client import ServiceError
from smclab.errors import InputError

app.command()(delete)
app.command()(new)
app.command()(check_model)

_HANG_UPS = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []  # Windows has none


def _interrupt(number: int, _: object) -> None:
    # A closing terminal and Slurm may signal twice, which must not cut the stopping short.
    for ending in (signal.SIGTERM, *_HANG_UPS):
        signal.signal(ending, lambda *_: None)
    if number in _HANG_UPS:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                if stat.S_ISCHR(os.fstat(stream.fileno()).st_mode):  # the terminal that is gone
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    raise KeyboardInterrupt


def main() -> None:
    gc.set_threshold(50_000)  # or collecting takes a tenth of the time that libraries load in
    atexit.register(gc.freeze)  # and half a second at the end
    # All unwind like Ctrl-C, so that what was started is stopped.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, _interrupt)
    for ending in _HANG_UPS:
        if signal.getsignal(ending) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(ending, _interrupt)
    try:
        app(prog_name="smclab")
    except (InputError, ServiceError, StartupError, OSError) as error:
        print(f"smclab: {error}", file=sys.stderr)
        is_input = isinstance(error, InputError) or getattr(error, "status", None) == 422
        sys.exit(2 if is_input else 1)
