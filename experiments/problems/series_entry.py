"""The catalogue's entry for a model of a time series, made from its class."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from experiments.loading.sources import Source
from experiments.problems.entries import ModelEntry, RealData, SimulatedData
from experiments.problems.series import SeriesProblem
from experiments.spec.declared import summary_of
from experiments.spec.settings import Count, Flag, Names, Number, Settings, extended
from experiments.spec.study import Named
from smc_core.declaring.marks import REQUIRED_METHODS
from smc_core.models.arrays import numbers
from smc_core.models.entries import entries, with_entries
from smc_core.models.interface import checked, shape_of
from smc_core.models.parameters import Array, BadParameter, Domain, declarations
from smclab.errors import unknown


def _or_its_name(given: Any) -> Any:
    return {"name": given} if isinstance(given, str) else given


class SimulatedSeries(SimulatedData):
    T: Count = 100
    """The length of the series."""
    missing: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """The chance that each observed number is lost."""
    source: Annotated[Named | None, BeforeValidator(_or_its_name, Named | str | None)] = None
    """Your own generator, or another model, with its settings. The truth stays the model's."""


class RealSeries(RealData):
    y: Names | None = None
    """The observed columns. By default those that have no other use."""
    time: Annotated[Names, Field(min_length=1)] | None = None
    """The column that orders the rows, or several, as [year, month]. Absent steps are missing."""
    day_first: Flag | None = None
    """Whether 01/02/2020 is the first of February, where the dates leave that open."""


def _plain(domain: Domain, given: Any) -> Any:
    """A word stays a word, since JSON has no infinity."""
    if isinstance(given, list | tuple | np.ndarray):
        return [_plain(domain, item) for item in given]
    number = domain.number(given)
    return next((word for word, value in domain.words.items() if value == number), number)


def _value(declared: Domain | Array, given: Any) -> Any:
    if isinstance(declared, Domain):
        if isinstance(given, list):
            declared.number(given)
        return _plain(declared, given)
    numbers(declared, given)
    return given if isinstance(given, str) else _plain(declared.domain, given)


def _field(declared: Domain | Array, default: Any) -> tuple[Any, Any]:
    if isinstance(declared, Domain):
        kinds, text = ["number", *["string"] * bool(declared.words)], str(declared).capitalize()
    else:
        kinds = ["number", "array", "string"]
        text = f"Shaped ({', '.join(declared.shape)}), each {declared.domain}"
    schema = WithJsonSchema({"type": kinds if kinds[1:] else kinds[0], "description": f"{text}."})
    value = Annotated[Any, PlainValidator(partial(_value, declared)), schema]
    return value, default if default is ... else _value(declared, default)


def _with_entry(model_type: Any, values: Mapping[str, Any], name: str, value: Any) -> Any:
    """The whole vector or matrix, with one entry changed. Raises ValueError."""
    known = {
        k: ()
        for k, kind in declarations(model_type).items()
        if isinstance(kind, Array) and kind.known
    }
    model = checked(
        model_type(**known | {k: v for k, v in values.items() if k in model_type._fields})
    )
    if (entry := entries(model).get(name)) is None:
        whole = name.partition(".")[0]
        own = [key for key in entries(model) if key.startswith(f"{whole}.")]
        raise ValueError(
            f"{unknown('entry', name, own)}; the model's {whole} says how many there are"
        )
    changed = getattr(with_entries(model, [(entry, entry.domain.number(value))]), entry.field)
    declared = declarations(model_type)[entry.field]
    assert isinstance(declared, Array)
    return _plain(
        declared.domain, changed[0] if declared.stacked and len(changed) == 1 else changed
    )


def _example(model_type: Any) -> Any:
    example = None
    with suppress(TypeError, BadParameter):  # it has a parameter without a default
        example = checked(model_type())
        shape_of(example)  # a short form runs for a few steps, and may be refused
    return example


def series_model(name: str, model_type: Any, source: Source | None = None) -> ModelEntry:
    """Raises ValueError or TypeError if the class is not a model."""
    for method in REQUIRED_METHODS:
        if not hasattr(model_type, method):
            raise TypeError(f"{model_type.__name__} needs a method {method}")
    fields: dict[str, Any] = {}
    columns: dict[str, Any] = {}
    for parameter, declared in declarations(model_type).items():
        known = isinstance(declared, Array) and declared.known
        if (
            parameter == "name"
            or hasattr(Settings, parameter)
            or (known and parameter in ("dataset", "y"))
        ):
            raise ValueError(f"a study cannot hold a parameter called {parameter}: rename it")
        if known:
            columns[parameter] = Names | None, Field(None, description="The columns that hold it.")
        if not (known and isinstance(declared, Array) and len(declared.shape) > 1):
            try:
                fields[parameter] = _field(declared, model_type._field_defaults.get(parameter, ...))
            except ValueError as error:
                raise ValueError(f"the default of {parameter} {error}") from None
    example = cache(partial(_example, model_type))
    if source:  # a user's mistakes show at once
        example()
    return ModelEntry(
        name,
        summary_of(model_type),
        extended(Settings, model_type.__name__, fields),
        SimulatedSeries,
        extended(RealSeries, "RealSeries", columns),
        partial(SeriesProblem, model_type),
        SeriesProblem,
        source,
        example,
        partial(_with_entry, model_type),
    )
