"""The command that tests a file of the user's own models."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.follow import say
from smclab.errors import InputError
from smclab.home import resolved

_VERDICTS = {True: "ok     ", False: "FAILED ", None: "skipped"}


def check_model(
    file: Annotated[Path, typer.Argument(help="A Python file of models, or a folder of them.")],
) -> None:
    """Test your own models, and say which methods they have and how fast they run."""
    from experiments.catalogue import BUILT_IN  # the other commands need no numba
    from experiments.loading import model_check
    from experiments.loading.entries import entries_of
    from experiments.loading.sources import read_sources

    catalogue = BUILT_IN.with_sources(sources := read_sources(resolved([file])))
    models = {own.name: own for s in sources for own in entries_of(s) if own.kind == "model"}
    if not models:
        raise InputError("file", f"{file.name} defines no model: mark a class with @smclab.model")
    failed = False
    for name, own in models.items():
        say(f"{name} ({own.entry.source.name})")
        if own.entry.example() is None:
            raise InputError(name, "give every parameter a valid default, so that it can be tried")
        try:
            findings = list(model_check.check_model(own.declared()))
            is_sound = all(finding.passed is not False for finding in findings)
            speed = model_check.speed_of(own.declared()) if is_sound else ""
        except Exception as error:  # in the model's own Python
            cause = f"it raised {type(error).__name__}"
            findings, is_sound, speed = [model_check.Finding(cause, False, str(error))], False, ""
        failed |= not is_sound
        for finding in findings:
            detail = f": {finding.detail}" * bool(finding.detail)
            say(f"  {_VERDICTS[finding.passed]} {finding.subject}{detail}")
        say(f"  Methods: {', '.join(catalogue.methods_for(own.entry))}")
        causes: dict[str, list[str]] = {}
        for method, cause in catalogue.refusals(own.entry).items():
            causes.setdefault(cause, []).append(method)
        for cause, methods in causes.items():
            say(f"  Not {', '.join(methods)}: {cause}")
        if speed:
            say(f"  Speed: {speed}")
    raise typer.Exit(int(failed))
