"""The reference page of the Python API, from the packages' public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

import smc_core
import smclab
from manual.markup import names, prose
from smc_core import modelling, priors
from smc_core.declaring.marks import is_model, model_name


def _call(name: str, declared: Any) -> str:
    """Its signature without the annotations, and with ... for a default that has no literal."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(declared).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return name + re.sub(r"=<[^>]*>", "=...", str(inspect.Signature(parameters)))


def _item(shown: str, declared: Any) -> str:
    return f"- `{shown}`: {' '.join(prose(declared).split())}".removesuffix(": ")


def _members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        is_value = isinstance(member, property | cached_property)
        if not name.startswith("_") and (is_value or inspect.isfunction(member)):
            yield _item(name if is_value else _call(name, member), member)


def _entry(module: str, name: str, declared: Any) -> Iterator[str]:
    lines = textwrap.wrap(_call(f"{module}.{name}", declared), 80, subsequent_indent="    ")
    yield f"### {name}"
    yield "\n".join(["```py", *lines, "```"])
    if is_model(declared):
        yield f"This is the model [`{model_name(declared)}`](models.md#{model_name(declared)})."
    else:
        yield prose(declared)
        yield "\n".join(_members(declared)) if isinstance(declared, type) else ""


def _module(title: str, module: ModuleType, *, briefly: bool = False) -> Iterator[str]:
    public = {name: getattr(module, name) for name in module.__all__}
    called = {n: v for n, v in public.items() if callable(v) and type(v).__module__ != "typing"}
    yield f"## {title}"
    if others := [name for name in public if name not in called]:
        yield f"Beside what follows, it has {names(others)}."
    if briefly:
        yield "\n".join(_item(_call(name, value), value) for name, value in called.items())
    else:
        for name, value in called.items():
            yield from _entry(title, name, value)


def python() -> Iterator[str]:
    yield "# The Python API"
    yield (
        "`smclab` runs studies and marks your own code, and `smclab.modelling` has what "
        "[a model](../own-models.md) is written with. `smc_core` is "
        "[the library](../filters.md) of filters and estimators, which needs no service."
    )
    yield from _module("smclab", smclab)
    yield from _module("smclab.modelling", modelling, briefly=True)
    yield from _module("smc_core", smc_core)
    yield from _module("smc_core.priors", priors, briefly=True)
