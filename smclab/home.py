"""The home folder, as those see it who share the service that holds it."""

import json
import os
import secrets
import socket
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

DEFAULT_HOME = Path("~/.smclab")
LOCK_FILE, ADDRESS_FILE, LOG_FILE = "smclab.lock", "service.json", "smclab.log"
HOST_FILE, CODE_FOLDER = "smclab.host", "code"

# Whether a user's file is being loaded, in which a study must not start.
LOADING = ContextVar("loading", default=False)

CAN_SERVE = hasattr(os, "killpg")  # Windows has none of the means by which processes are kept
NEEDS_WSL = (
    "the service needs Linux. On Windows, install smclab in WSL and run it there, or use a "
    "service that runs elsewhere, with --server or smclab.run(server=...)"
)


class Address(NamedTuple):
    url: str
    token: str = ""


def other_holder(home: Path) -> str:
    """The machine that took this home last, unless that is this one."""
    with suppress(OSError):
        if (host := (home / HOST_FILE).read_text()) != socket.gethostname():
            return host
    return ""


def lasting_service(home: Path) -> Address | None:
    """That of the `smclab serve` or the notebook that holds this home, if one does here."""
    try:
        with FileLock(home / LOCK_FILE, blocking=False) if home.is_dir() else ExitStack():
            return None
    except Timeout:
        with suppress(OSError, ValueError, TypeError):
            if not other_holder(home):
                return Address(**json.loads((home / ADDRESS_FILE).read_text()))
    except OSError:
        pass
    return None


def write_private(file: Path, content: Any) -> None:
    """As JSON, which no other user of the machine may read."""
    file.touch(mode=0o600)
    file.write_text(json.dumps(content))


def resolved(places: Iterable[str | Path]) -> list[str]:
    """Files and folders as whole paths. Any other name is left to be an installed module's."""

    def whole(place: str) -> str:
        path = Path(place).expanduser()
        is_name = all(map(str.isidentifier, place.split("."))) and not place.endswith(".py")
        if is_name and not path.exists():
            path = Path(place.replace(".", "/") + ".py")
            return str(path.resolve()) if path.is_file() else place
        return str(path.resolve())

    return [whole(os.fspath(place)) for place in places]


@contextmanager
def handed_over(home: Path, code: Sequence[str | dict[str, Any]]) -> Iterator[str]:
    """Leave code in the home for its service, and give the key by which a request names it.

    Each item is a place to load, or a packed object. A later one hides an earlier one.
    """
    if not code:
        yield ""
        return
    (home / CODE_FOLDER).mkdir(mode=0o700, exist_ok=True)
    file = home / CODE_FOLDER / f"{secrets.token_hex(16)}.json"
    try:
        write_private(file, code)
        yield file.stem
    finally:
        file.unlink(missing_ok=True)
