"""Following a study to its end: progress, tables, files, and the way to MLflow."""

import json
import os
import re
import shlex
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from experiments.fitting.statuses import COUNT_WORDS
from service.cli.folder import replacing
from service.cli.paper_tables import fit_counts, paper_tables
from service.cli.session import Session
from smclab.client import ServiceError
from smclab.errors import counted, printable
from smclab.home import DEFAULT_HOME
from smclab.results import remarks
from smclab.waiting import Patience, pause

Status = dict[str, Any]


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """As under `| head`. The study goes on, and its files are written."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        self.quiet = True


console = _Console(markup=False, highlight=False, emoji=False)

_TABLES = ("summary", "estimates", "curves", "comparisons")
_GIVE_UP_ON_SERVICE_SECONDS = 300
_GIVE_UP_ON_MLFLOW_SECONDS = 90
_FEW_RUNS, _RUNS_A_CELL = 2_000, 167


def say(text: str = "") -> None:
    console.print(text, soft_wrap=True)


def _home_option(session: Session) -> str:
    home = session.own.config.home if session.own else None
    usual = home in (None, DEFAULT_HOME.expanduser().resolve())
    return "" if usual else f" --home {shlex.quote(str(home))}"


def _is_failing(status: Status) -> bool:
    """Whether logging is held up by more than a publisher that has yet to start."""
    return bool(status["tracking"]["behind"] and status["tracking"].get("seconds_left") is None)


def _watch(session: Session, study: str, part: str, over: Callable[[Status], bool]) -> Status:
    """Show the bar of `fits` or of `tracking` until it is over."""
    columns = BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn()
    aside = TextColumn("{task.fields[remark]}", markup=False)
    title = TextColumn("Fits" if part == "fits" else "MLflow runs")
    logged = {""}
    with Progress(title, *columns, aside, console=console) as progress:
        bar, answered = progress.add_task(part, total=None, remark=""), time.monotonic()
        while True:
            try:
                status, answered = session.status(study), time.monotonic()
            except ServiceError as error:
                waited = time.monotonic() - answered
                if not error.may_pass or waited > _GIVE_UP_ON_SERVICE_SECONDS:
                    raise
                progress.update(bar, remark="waiting for the service")
                continue
            counts, text = status[part], status["message"]
            if part == "tracking":
                text = counts["message"].partition(";")[0] if _is_failing(status) else ""
            remark = printable(text)
            if part == "fits" and not text and status["seconds_left"]:
                remark = f"about {timedelta(seconds=round(status['seconds_left']))} left"
            if counts.get("failed"):
                remark = f"{counts['failed']:,} failed  {remark}"
            progress.update(bar, completed=counts["done"], total=counts["total"], remark=remark)
            if over(status):
                return status
            # A file or a pipe gets the bar only at its end.
            if not console.is_interactive and text not in logged:
                logged.add(text)
                say(printable(text))
            time.sleep(
                pause(status["seconds_left"] if part == "fits" else counts.get("seconds_left"))
            )


def show_results(session: Session, status: Status, out: Path | None) -> None:
    """Print the tables, and write the CSV files and the report."""
    with tempfile.TemporaryDirectory() as folder:
        session.client.download(status["id"], "summary", file := Path(folder) / "summary.json")
        summary = json.loads(file.read_bytes())
    for table in paper_tables(
        summary, status["spec"], console.width, "source" in status["versions"]
    ):
        say()
        console.print(table)
    say()
    counts = [f"{n:,} {COUNT_WORDS[key]}" for key, n in fit_counts(summary).items() if n]
    if counts:
        say(f"Of {status['fits']['done']:,} fits, {', '.join(counts)}; estimates.csv says why.")
    stem = re.sub(r"\W+", "-", status["name"]).strip("-")[:50] or "study"
    out = out or Path("results") / f"{stem}-{status['id']}"
    out.mkdir(parents=True, exist_ok=True)
    for name in _TABLES:
        session.client.download(status["id"], name, out / f"{name}.csv")
    say(f"Wrote {', '.join(f'{name}.csv' for name in _TABLES)} to {out}")
    with tempfile.TemporaryDirectory() as folder:
        session.client.download(status["id"], "report", file := Path(folder) / "report.zip")
        with zipfile.ZipFile(file) as archive, replacing(out, archive.namelist()) as edited:
            archive.extractall(out)
    if edited:
        say(f"These edited files are of an earlier study: {printable(', '.join(edited))}")
    say(f"The report is {out / 'report.html'}, with figures/ and tables/ beside it.")


def _has_few_runs(status: Status) -> bool:
    """So few are waited for even at a slow server, or on a busy machine."""
    return bool(_RUNS_A_CELL * status["cells"] + status["tracking"]["total"] <= _FEW_RUNS)


def _leave_logging(session: Session, status: Status) -> None:
    left = counted(status["tracking"]["total"] - status["tracking"]["done"], "run")
    serve = f"`smclab serve{_home_option(session)}` or the next run"
    say(f"MLflow lacks {left} so far: {serve if session.own else 'the service'} logs the rest.")


def _follow_logging(session: Session, status: Status) -> None:
    patience, moving = Patience(status), time.monotonic()

    def over(status: Status) -> bool:
        nonlocal moving
        counts = status["tracking"]
        moving = moving if counts["behind"] else time.monotonic()
        if _has_few_runs(status) and counts["done"] < counts["total"]:
            return time.monotonic() - moving > _GIVE_UP_ON_MLFLOW_SECONDS
        return not patience.lasts(status)

    with suppress(KeyboardInterrupt):
        status = _watch(session, status["id"], "tracking", over)
    tracking, url = status["tracking"], status["mlflow_url"]
    if tracking["message"] and (_is_failing(status) or not tracking["behind"]):
        say(f"MLflow: {printable(tracking['message'])}.")
    if tracking["done"] < tracking["total"]:
        _leave_logging(session, status)
    if url and session.own and not session.own.config.mlflow_uri:
        page = "http://127.0.0.1:5000/#" + url.partition("#")[2]
        say(f"To open it in MLflow, run `smclab serve{_home_option(session)}` and go to {page}")
    elif url:
        say(f"Open it in MLflow: {url}")


def follow(session: Session, status: Status, out: Path | None) -> None:
    study = status["id"]
    fits = status["fits"]["total"]
    size = counted(fits, "fit") + " or more" * isinstance(status["spec"]["replicates"], dict)
    size += f" in {counted(status['cells'], 'cell')}"
    say(f"Study {study} ({printable(status['name'])}): {size}")
    if status.get("continued"):
        say(f"It was unfinished, and goes on from {status['fits']['done']:,} fits.")
    for note in (said := status["notes"]):
        say(printable(note))
    try:
        status = _watch(
            session, study, "fits", lambda now: now["state"] not in ("queued", "running")
        )
    except KeyboardInterrupt:
        if session.own:
            session.interrupt(study)
            again = f"smclab resume {study}{_home_option(session)}"
            say(f"Interrupted. Go on with the same command, or with `{again}`.")
        else:
            say(f"The study runs on. Stop it with `smclab cancel {study}`.")
        raise typer.Exit(130) from None
    if status["state"] == "failed" and not status["fits"]["done"]:
        raise ServiceError(f"the study is failed. {status['message']}")
    if session.own:
        session.own.start_in("publisher", 0)
    try:
        show_results(session, status, out)
    except KeyboardInterrupt:
        say(f"The fits are kept: `smclab results {study}{_home_option(session)}` writes the files.")
        raise typer.Exit(130) from None
    for note in remarks(status):
        if note not in said:
            say(printable(note))
    _follow_logging(session, status)
    if status["state"] != "finished":
        raise ServiceError(f"the study is {status['state']}. {status['message']}".strip())
    if status["fits"]["failed"] == status["fits"]["total"]:
        raise ServiceError(
            f"every fit failed: {session.client.estimates(study)['message'].iloc[0]}"
        )
