"""The models and methods that a study can name."""

import inspect
from collections.abc import Callable
from typing import Any

import smc_core
from experiments.methods.bayes import Online
from experiments.methods.chains import Sampling
from experiments.methods.declared import Method
from experiments.methods.filtering import Filtering
from experiments.methods.gradients import Climbing, Differentiating
from experiments.methods.survival import Em
from experiments.problems.entries import ModelEntry
from experiments.problems.series_entry import model_name, series_model
from experiments.problems.survival import DYNAMIC_SURVIVAL
from experiments.spec.settings import Settings
from smc_core.declaring.marks import mark_of
from smclab.errors import InputError, unknown

_BY_RESULT: dict[Any, type[Method]] = {
    smc_core.FilterResult: Filtering,
    smc_core.OnlinePosterior: Online,
    smc_core.Chains: Sampling,
    smc_core.Score: Differentiating,
    smc_core.GradientFit: Climbing,
    smc_core.SurvivalFit: Em,
}


def method_of(function: Callable[..., Any]) -> Method:
    return _BY_RESULT[inspect.signature(function).return_annotation](function)


_EXPORTED = [getattr(smc_core, name) for name in smc_core.__all__]
_SERIES = [series_model(model_name(c), c) for c in _EXPORTED if hasattr(c, "draw_transition")]
MODELS = {entry.name: entry for entry in (*_SERIES, DYNAMIC_SURVIVAL)}
_MARKED = [value for value in _EXPORTED if mark_of(value)]
_MAXIMISERS = [getattr(mark_of(function), "maximiser", None) for function in _MARKED]
METHODS = {m.name: m for m in (method_of(f) for f in _MARKED if f not in _MAXIMISERS)}
Sampling.filters = {name: method for name, method in METHODS.items() if method.mark.likelihood}


def find_model(name: str) -> ModelEntry:
    if name not in MODELS:
        raise InputError("model.name", unknown("model", name, MODELS))
    return MODELS[name]


def methods_for(model: ModelEntry) -> list[str]:
    """Those that serve it at its default values."""
    return [
        name
        for name, method in METHODS.items()
        if issubclass(model.family, method.family)
        and (model.example is None or method.serves(model.example))
    ]


def find_method(name: str, model: ModelEntry, field: str = "method") -> Method:
    if name not in METHODS:
        raise InputError(f"{field}.name", unknown("method", name, METHODS))
    if not issubclass(model.family, METHODS[name].family):
        fitting = methods_for(model)
        raise InputError(
            field, f"{name} cannot serve {model.name}, which takes {', '.join(fitting)}"
        )
    return METHODS[name]


def describe_catalogue() -> dict[str, list[dict[str, Any]]]:
    """Every entry, with a JSON Schema for each of its settings."""

    def schemas(settings: type[Settings]) -> Any:
        return settings.model_json_schema()["properties"]

    models = [
        {
            "name": model.name,
            "summary": model.summary,
            "settings": schemas(model.values),
            "simulated_data": schemas(model.simulated),
            "real_data": schemas(model.real),
            "methods": methods_for(model),
            "file": model.file and {"name": model.file.name, "sha256": model.file.digest},
        }
        for model in MODELS.values()
    ]
    methods = [
        {"name": name, "summary": method.summary, "settings": schemas(method.settings)}
        for name, method in METHODS.items()
    ]
    return {"models": models, "methods": methods}
