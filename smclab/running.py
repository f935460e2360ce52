"""`smclab.run`: a study from Python, to its end."""

import inspect
import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from smclab import home as homes
from smclab.client import Client, ServiceError
from smclab.errors import InputError, counted, printable
from smclab.files.studies import open_study
from smclab.keeping import service_of
from smclab.results import Results, remarks
from smclab.waiting import Patience, pause

_BAR_WIDTH, _GIVE_UP_SECONDS = 24, 300


class _Progress:
    """One line that redraws itself, in a terminal as in a notebook. A log gets only the news."""

    def __init__(self, shown: bool) -> None:
        in_notebook = "ipykernel" in type(sys.stdout).__module__
        self._out, self._shown = sys.stdout if in_notebook else sys.stderr, shown
        self._live, self._line = shown and (in_notebook or self._out.isatty()), ""
        self._noted = {""}

    def say(self, text: str) -> None:
        self.close()
        print(printable(text), file=self._out, flush=True)

    def note(self, text: str) -> None:
        """Once, and only where progress is shown."""
        if self._shown and text not in self._noted:
            self._noted.add(text)
            self.say(text)

    def show(self, status: Mapping[str, Any]) -> None:
        done, total, failed = (status["fits"][key] for key in ("done", "total", "failed"))
        filled, left = _BAR_WIDTH * done // total, status["seconds_left"]
        remark = status["message"] or (f"about {left:.0f} s left" if left else "")
        line = f"{'█' * filled:░<{_BAR_WIDTH}} {done:,}/{total:,} fits"
        line += f", {failed:,} failed" * bool(failed) + f"  {printable(remark)}"
        if self._live and line != self._line:
            print(f"\r{line:<{len(self._line)}}", end="", file=self._out, flush=True)
            self._line = line
        elif not self._live:
            self.note(status["message"])

    def close(self) -> None:
        if self._line:
            print(file=self._out, flush=True)
        self._line = ""


def _follow(connect: Callable[[], Client], study: str, progress: _Progress) -> dict[str, Any]:
    started = answered = time.monotonic()
    while True:
        try:
            # A service that another notebook kept may have ended, and is then started here.
            with connect() as client:
                while (status := client.status(study))["state"] in ("queued", "running"):
                    status = client.resume(study) if status.get("left_over") else status
                    progress.show(status)
                    answered = time.monotonic()
                    time.sleep(pause(status["seconds_left"], answered - started))
            progress.show(status)
            return status
        except ServiceError as error:
            if not error.may_pass or time.monotonic() - answered > _GIVE_UP_SECONDS:
                raise


def _logged(connect: Callable[[], Client], status: dict[str, Any]) -> dict[str, Any]:
    """The status once MLflow has the study, if that is soon. An interrupt ends only this wait."""
    patience = Patience(status)
    with suppress(ServiceError, KeyboardInterrupt), connect() as client:
        while patience.lasts(status):
            time.sleep(pause(status["tracking"]["seconds_left"], 0.0))
            status = client.status(status["id"])
    return status


def _prepared(
    study: Mapping[str, Any] | str | Path, load: Any, scopes: Iterable[Mapping[str, Any]]
) -> tuple[Any, list[str], list[Any], list[Any]]:
    """The study for the client, the places to load, and the objects that it holds and names."""
    from smclab import objects  # it loads numba

    load = [load] if isinstance(load, str | os.PathLike) or callable(load) else list(load or ())
    places = homes.resolved(place for place in load if not callable(place))
    held = [value for value in load if callable(value)]
    for value in held:
        if not objects.name_of(value):
            raise InputError("load", f"{value!r} is not marked, as by @smclab.method")
    if isinstance(study, Mapping):
        study, more = objects.with_names(study)
        held += [value for value in more if value not in held]
    elif not isinstance(study, str | os.PathLike):
        raise InputError("study", f"must be a dict, a path or a name, not {type(study).__name__}")
    document = study if isinstance(study, dict) else open_study(study)[0]
    taken = set(map(objects.name_of, held))
    named = [v for v in objects.named_in(document, scopes) if objects.name_of(v) not in taken]
    return study, places, held, named


def _run(
    study: Any,
    load: Any,
    scopes: Iterable[Mapping[str, Any]],
    home: Path,
    server: str,
    connect: Callable[[], Client],
    progress: _Progress,
) -> Results:
    from smclab.objects import name_of, packed

    study, places, held, named = _prepared(study, load, scopes)
    if server and (places or held):
        what = name_of(held[0]) if held else places[0]
        raise InputError(
            "server", f"code never travels to a server: load {what} there, and give its name here"
        )
    code: list[Any] = [] if server else [*map(packed, named), *places, *map(packed, held)]
    with connect() as client, homes.handed_over(home, code) as client.code:
        try:
            status = client.submit(study, go_on=True)
        except ServiceError as error:
            if error.may_pass:
                connect().close()  # which says why, if the service has given up
            raise
    key, said = status["id"], status["notes"]
    if status["continued"]:
        progress.say(f"Going on with study {key}, which has {status['fits']['done']:,} fits.")
    for note in said:
        progress.say(note)
    try:
        status = _follow(connect, key, progress)
    except KeyboardInterrupt:
        with suppress(ServiceError), connect() as client:
            client.cancel(key, interrupted=True)
        progress.say(f"Study {key} is stopped. Run the same study again to go on with it.")
        raise KeyboardInterrupt from None
    progress.close()
    if status["state"] != "finished":
        raise ServiceError(f"study {key} is {status['state']}. {status['message']}".strip())
    for remark in remarks(status):
        if remark not in said:
            progress.say(remark)
    status = _logged(connect, status)
    if left := status["tracking"]["total"] - status["tracking"]["done"]:
        progress.note(f"MLflow lacks {counted(left, 'run')} so far: the service logs the rest.")
    return Results(status, connect)


def run(
    study: Mapping[str, Any] | str | Path,
    *,
    home: str | Path | None = None,
    server: str | None = None,
    load: Any = (),
    token: str | None = None,
    cpus: int | None = None,
    progress: bool = True,
) -> Results:
    """Run a study to its end: a dict, a file, or the name of a ready one.

    It may name what is declared where it is called, and what `load` holds: files, folders and
    installed modules. The service on `home` is started if none is up, with `cpus` workers, and
    then stays up until the interpreter ends. With `server`, the study runs there instead.
    Raises ServiceError.
    """
    if homes.LOADING.get():
        raise RuntimeError(
            'a loaded file starts a study: put that under `if __name__ == "__main__":`'
        )
    if cpus is not None and (type(cpus) is not int or cpus < 1):
        raise ServiceError(f"cpus: must be a whole number of at least 1, not {cpus!r}", 422)
    server = server or ("" if home else os.environ.get("SMCLAB_SERVER", ""))
    folder = (
        Path(home or os.environ.get("SMCLAB_HOME") or homes.DEFAULT_HOME).expanduser().resolve()
    )
    caller = inspect.stack(0)[1].frame
    scopes = caller.f_locals, caller.f_globals, vars(sys.modules["__main__"])
    connect = partial(_connected, folder, server, token)
    try:
        if cpus and not server:
            service_of(folder, cpus)
        return _run(study, load, scopes, folder, server, connect, _Progress(progress))
    except (InputError, ServiceError) as error:
        refusal = ServiceError(str(error), getattr(error, "status", 422))
    raise refusal  # from here, so that no line of ours stands between the user's and the message


def _connected(home: Path, server: str, token: str | None) -> Client:
    url, own_token = (server, "") if server else service_of(home)
    return Client(url, own_token or token)
