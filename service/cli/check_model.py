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
    """Test your own models: do they compile, and do their samplers agree with their densities?"""
    from experiments.catalogue import BUILT_IN  # the other commands need no numba
    from experiments.loading import model_check
    from experiments.loading.entries import entries_of
    from experiments.loading.sources import read_sources

    catalogue = BUILT_IN.with_sources(sources := read_sources(resolved([file])))
    models = {own.name: own for s in sources for own in entries_of(s) if own.kind == "model"}
    if not models:
        raise InputError("file", f"{file.name} defines no model, which is a NamedTuple class")
    failed = False
    for name, own in models.items():
        say(f"{name} ({own.entry.source.name})")
        if own.entry.example is None:
            raise InputError(name, "give every parameter a valid default, so that it can be tried")
        try:
            for finding in model_check.check_model(own.declared()):
                detail = f": {finding.detail}" * bool(finding.detail)
                say(f"  {_VERDICTS[finding.passed]} {finding.subject}{detail}")
                failed |= finding.passed is False
        except Exception as error:  # in the model's own Python
            failed = True
            say(f"  {_VERDICTS[False]} it raised {type(error).__name__}: {error}")
        say(f"  Methods: {', '.join(catalogue.methods_for(own.entry))}")
    raise typer.Exit(int(failed))
