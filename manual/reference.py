"""The manual's reference, from the declarations. `make reference` writes it to docs/reference/."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import typer
from fastapi.openapi.utils import get_openapi

from experiments.catalogue import BUILT_IN
from experiments.methods.declared import MethodSettings
from experiments.reading.options import Reading
from experiments.spec.priors import PriorSpec
from experiments.spec.stopping import Replicates
from experiments.spec.study import CurveSpec, FreeParameter, MethodSpec, StudySpec, Tracking
from manual.markup import literal, names, prose, settings, table, values
from manual.python_api import python
from service.api import service_routes, study_routes
from service.cli.commands import app
from smclab.files.studies import open_study, ready_studies

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_NOTICE = (
    "<!-- `make reference` writes this page from the code. Edit the declarations, not the page. -->"
)


def _table_of(kind: Any, *without: str) -> str:
    return settings(kind.model_json_schema(), without)


def models() -> Iterator[str]:
    yield "# Models"
    yield (
        "A study names a model and gives its values, as in `model: {name: ar1, phi: 0.8}`. "
        "In a formula, x is the state, x' the state before, and y the observation. "
        "[Choosing a model and a method](../catalogue.md) explains how vectors and matrices are "
        "written. The methods that are listed serve the model at its default values."
    )
    series = BUILT_IN.models["local_level"]
    for name, model in sorted(BUILT_IN.models.items()):
        yield f"## {name}"
        yield model.summary if model.example() is None else prose(type(model.example()))
        schema = model.values.model_json_schema()
        if model.family is series.family:  # each value's description is its domain, in words
            rows = [
                (f"`{key}`", literal(field["default"]), field["description"])
                for key, field in schema["properties"].items()
            ]
            yield table(("Setting", "Default", "Values"), rows)
            if columns := [k for k in model.real.model_fields if k not in series.real.model_fields]:
                yield f"On real data, `data` may name the columns for {names(columns)}."
        else:
            yield settings(schema)
        links = [f"[`{m}`](methods.md#{m})" for m in sorted(BUILT_IN.methods_for(model))]
        yield f"Methods: {', '.join(links)}."


def methods() -> Iterator[str]:
    yield "# Methods"
    yield (
        "A study lists methods with their settings, as in `methods: [{name: sir, particles: 500}]`."
        " [Choosing a model and a method](../catalogue.md#which-method) says which to take, and "
        "each [model's entry](models.md) says which serve it. Every method takes these settings:"
    )
    common = MethodSpec.model_json_schema()
    common["properties"] |= MethodSettings.model_json_schema()["properties"]
    yield settings(common)
    for name, method in sorted(BUILT_IN.methods.items()):
        yield f"## {name}"
        yield prose(method.function)
        yield _table_of(method.settings, *MethodSettings.model_fields)


def study_keys() -> Iterator[str]:
    yield "# Keys of a study"
    yield "[Study files](../studies.md) explains these keys with examples. At the top stand these:"
    yield _table_of(StudySpec)
    series, survival = BUILT_IN.models["local_level"], BUILT_IN.models["dynamic_survival"]
    parts = {
        "Simulated series": ("`data`", series.simulated),
        "Real series": ("`data`", series.real),
        "Simulated survival data": ("`data`", survival.simulated),
        "Real survival data": ("`data`", survival.real),
        "Reading a file": ("`data`, beside `file`", Reading),
        "Free parameters": ("each name in `estimate`", FreeParameter),
        "Likelihood curves": ("`curve`", CurveSpec),
        "A rule for stopping": ("`replicates`, in place of a number", Replicates),
        "Tracking": ("`tracking`", Tracking),
    }
    for title, (place, kind) in parts.items():
        yield from (f"## {title}", f"These stand under {place}.", _table_of(kind))
    yield "## Priors"
    yield "A `prior` names one family with its settings, as in `{normal: {mean: 0, sd: 2}}`."
    rows = []
    for family, field in PriorSpec.model_fields.items():
        own = get_args(field.annotation)[0].model_json_schema()["properties"].items()
        listed = [
            f"`{k}` ({v['default']:g})" if v.get("default") is not None else f"`{k}`"
            for k, v in own
        ]
        rows.append((f"`{family}`", ", ".join(listed), field.description or ""))
    yield table(("Family", "Settings, with any default", "Note"), rows)


def ready() -> Iterator[str]:
    yield "# Ready studies"
    yield (
        "`smclab run NAME` runs one of these. Their files, in `experiments/studies/`, are good "
        "ones to copy."
    )
    rows = []
    for name in ready_studies():
        study = open_study(name, ready_only=True)[0]
        used = dict.fromkeys(method["name"] for method in study["methods"])
        rows.append((f"`{name}`", study["description"], names(used)))
    yield table(("Study", "What it asks", "Methods"), rows)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`smclab COMMAND --help` prints the same. [Interfaces](../interfaces.md) explains how a "
        "command finds its service."
    )
    group: Any = typer.main.get_command(app)
    shared: set[tuple[str, ...]] = set()
    for name, command in group.commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p not in arguments]
        usage = " ".join(["smclab", name, *(p.name.upper() for p in arguments)])
        yield f"## {name}"
        yield f"```sh\n{usage}\n```"
        yield inspect.cleandoc(command.help)
        yield "\n".join(f"- `{p.name.upper()}`: {p.help}" for p in arguments)
        yield f"It takes the [options](#options) {names(p.opts[0] for p in options)}." * bool(
            options
        )
        for p in options:
            default = literal(str(p.default or ""))
            shared.add((f"`{p.opts[0]}`", default, literal(p.envvar), p.help or ""))
    yield "## Options"
    yield table(("Option", "Default", "Variable", "Meaning"), sorted(shared))


def routes() -> Iterator[str]:
    yield "# Routes"
    yield (
        "A running service also describes its routes at `/docs`, with examples and the shape of "
        "each answer. [Interfaces](../interfaces.md) shows them in use, and explains the refusals."
    )
    declared = [*study_routes.router.routes, *service_routes.router.routes]
    for path, verbs in get_openapi(title="smclab", version="0", routes=declared)["paths"].items():
        for verb, route in verbs.items():
            yield f"## `{verb.upper()} {path}`"
            yield route.get("description", "")
            rows = [
                (
                    f"`{p['name']}`",
                    p["in"],
                    literal(p["schema"].get("default")),
                    values(p["schema"]),
                    p.get("description", ""),
                )
                for p in route.get("parameters", ())
                if p["in"] != "path"
            ]
            yield table(("Parameter", "In the", "Default", "Values", "Meaning"), rows)
            yield f"Status codes: {', '.join(sorted(route['responses']))}."


def pages() -> dict[str, str]:
    """The text of each, by the name of its file."""
    return {
        f"{page.__name__.replace('_', '-')}.md": "\n\n".join(filter(None, [*page(), _NOTICE]))
        + "\n"
        for page in (models, methods, study_keys, ready, commands, routes, python)
    }


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text)
