"""The models and methods that a study can name. A new one is a file, and an entry here."""

import inspect
from typing import Any

from experiments.catalogue.entries import Method, ModelEntry
from experiments.catalogue.filters import Csir, IsPf, Kalman, Sir
from experiments.catalogue.pf_em import PfEm
from experiments.catalogue.series import series_model
from experiments.catalogue.survival import DYNAMIC_SURVIVAL
from experiments.errors import InputError, unknown
from experiments.settings import Settings
from smc_core import LocalLevel

_MODELS: list[ModelEntry] = [
    series_model("local_level", LocalLevel),
    DYNAMIC_SURVIVAL,
]
_METHODS: list[Method[Any, Any]] = [
    Kalman(),
    Sir(),
    Csir(),
    IsPf(),
    PfEm(),
]

MODELS = {entry.name: entry for entry in _MODELS}
METHODS = {entry.name: entry for entry in _METHODS}


def find_model(name: str) -> ModelEntry:
    if name not in MODELS:
        raise InputError("model.name", unknown("model", name, MODELS))
    return MODELS[name]


def methods_for(model: ModelEntry) -> list[str]:
    return [name for name, method in METHODS.items() if issubclass(model.family, method.family)]


def find_method(name: str, model: ModelEntry, field: str = "method") -> Method[Any, Any]:
    if name not in METHODS:
        raise InputError(f"{field}.name", unknown("method", name, METHODS))
    if name not in (fitting := methods_for(model)):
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
        {"name": name, "summary": inspect.getdoc(method), "settings": schemas(method.settings)}
        for name, method in METHODS.items()
    ]
    return {"models": models, "methods": methods}
