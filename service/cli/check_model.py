"""The command that tests a file of the user's own models."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.follow import say
from smclab.errors import InputError

_VERDICTS = {True: "ok     ", False: "FAILED ", None: "skipped"}


def check_model(
    file: Annotated[Path, typer.Argument(help="A Python file of models, or a folder of them.")],
) -> None:
    """Test your own models: do they compile, and do their samplers agree with their densities?"""
    from experiments.catalogue import MODELS, methods_for
    from experiments.loading import model_check  # the other commands need no numba
    from experiments.loading.own_models import load_models, model_classes

    failed = False
    for name, source in load_models(str(file)).items():
        say(f"{name} ({source.name})")
        if MODELS[name].example is None:
            raise InputError(name, "give every parameter a valid default, so that it can be tried")
        try:
            for finding in model_check.check_model(model_classes(source)[name]()):
                detail = f": {finding.detail}" * bool(finding.detail)
                say(f"  {_VERDICTS[finding.passed]} {finding.subject}{detail}")
                failed |= finding.passed is False
        except Exception as error:  # in the model's own Python
            failed = True
            say(f"  {_VERDICTS[False]} it raised {type(error).__name__}: {error}")
        say(f"  Methods: {', '.join(methods_for(MODELS[name]))}")
    raise typer.Exit(int(failed))
