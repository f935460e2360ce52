"""The `smclab` command."""

import signal
import sys

from service.cli.check_model import check_model
from service.cli.commands import app
from service.config import StartupError
from smclab.client import ServiceError
from smclab.errors import InputError

app.command()(check_model)


def main() -> None:
    # Both unwind like Ctrl-C, so that what was started is stopped.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.default_int_handler)
    try:
        app(prog_name="smclab")
    except (InputError, ServiceError, StartupError, OSError) as error:
        print(f"smclab: {error}", file=sys.stderr)
        is_input = isinstance(error, InputError) or getattr(error, "status", None) == 422
        sys.exit(2 if is_input else 1)
