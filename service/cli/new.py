"""The command that writes a first study."""

import json
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from service.cli.follow import say
from smclab.errors import InputError, shown
from smclab.home import resolved

_TEMPLATES = Path(__file__).with_name("templates")


def _files(path: Path, method: bool, model: bool) -> tuple[dict[Path, str], str]:
    """With the command that runs them."""
    from jinja2 import Template

    study, code = path.with_suffix(".yaml"), path.with_suffix(".py")
    command = ["smclab", "run", str(study), *["--load", str(code)] * (method or model)]
    facts = {"stem": path.stem, "method": method, "model": model}
    facts["command"] = " ".join(Path(word).name for word in command)
    facts["check"] = f"smclab check-model {code.name}"
    templates = {study: "study.yaml"} | ({code: "code.py.txt"} if method or model else {})
    files = {
        file: Template((_TEMPLATES / name).read_text(), trim_blocks=True).render(facts).strip()
        for file, name in templates.items()
    }
    return files, shlex.join(command)


def new(
    name: Annotated[Path, typer.Argument(help="The name of the files to write.")] = Path("study"),
    method: Annotated[bool, typer.Option("--method", help="Add a method of your own.")] = False,
    model: Annotated[bool, typer.Option("--model", help="Add a model of your own.")] = False,
) -> None:
    """Write a commented study file that runs as it stands, and a schema for your editor."""
    if not re.fullmatch(r"\w[\w-]*(\.ya?ml)?", name.name):
        raise InputError("name", f"may hold letters, digits, _ and -, not {shown(name.name)}")
    from experiments.catalogue import load  # the other commands need no numba
    from experiments.planning.schema import study_schema

    (files, command), schema = _files(name, method, model), name.with_suffix(".schema.json")
    if taken := [str(file) for file in (*files, schema) if file.exists()]:
        raise InputError("name", f"{taken[0]} exists already: choose another name")
    name.parent.mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        file.write_text(text + "\n", encoding="utf-8")
    catalogue = load(resolved([file for file in files if file.suffix == ".py"]))
    schema.write_text(json.dumps(study_schema(catalogue), indent=1))
    say(f"Wrote {', '.join(map(str, files))} and {schema}. Run it with:\n\n    {command}\n")
