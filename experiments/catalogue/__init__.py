"""The models and methods that a study can name. A new one is a file, and an entry here."""

import inspect
from typing import Any

import smc_core
from experiments.catalogue.bayes import Direct, GibbsMove, LiuWest, Storvik
from experiments.catalogue.entries import Method, ModelEntry
from experiments.catalogue.exact import Kalman, Quadrature
from experiments.catalogue.filtering import Filtering
from experiments.catalogue.filters import Apf, Csir, Guided, IsPf, Sir
from experiments.catalogue.gradients import GradientMle, RecursiveMle, Score
from experiments.catalogue.marginalised import FastSlam, Rbpf
from experiments.catalogue.pf_em import PfEm
from experiments.catalogue.pmmh import Pmmh
from experiments.catalogue.series_entry import series_model
from experiments.catalogue.smoothers import Ffbs, FixedLag
from experiments.catalogue.survival import DYNAMIC_SURVIVAL
from experiments.errors import InputError, unknown
from experiments.settings import Settings

_MODELS: list[ModelEntry] = [
    series_model("local_level", smc_core.LocalLevel),
    series_model("multivariate_local_level", smc_core.MultivariateLocalLevel),
    series_model("linear_gaussian", smc_core.LinearGaussian),
    series_model("ar1", smc_core.Ar1),
    series_model("binary_ar1", smc_core.BinaryAr1),
    series_model("stochastic_volatility", smc_core.StochasticVolatility),
    series_model("nonlinear_growth", smc_core.NonlinearGrowth),
    series_model("hierarchical_poisson", smc_core.HierarchicalPoisson),
    series_model("jump", smc_core.Jump),
    series_model("switching_linear", smc_core.SwitchingLinear),
    series_model("dynamic_tobit", smc_core.DynamicTobit),
    series_model("dynamic_probit", smc_core.DynamicProbit),
    series_model("slam", smc_core.Slam),
    DYNAMIC_SURVIVAL,
]
_FILTERS: list[Filtering[Any]] = [
    *(Kalman(), Quadrature(), Sir(), Guided(), Apf(), Csir(), IsPf()),
    *(Rbpf(), FastSlam(), Ffbs(), FixedLag()),
]
_METHODS: list[Method[Any, Any]] = [
    *_FILTERS,
    *(Direct(), LiuWest(), Storvik(), GibbsMove()),
    Pmmh({method.name: method for method in _FILTERS if method.unbiased}),
    *(Score(), GradientMle(), RecursiveMle()),
    PfEm(),
]

MODELS = {entry.name: entry for entry in _MODELS}
METHODS = {entry.name: entry for entry in _METHODS}


def find_model(name: str) -> ModelEntry:
    if name not in MODELS:
        raise InputError("model.name", unknown("model", name, MODELS))
    return MODELS[name]


def _serves(method: Method[Any, Any], model: ModelEntry) -> bool:
    if not issubclass(model.family, method.family):
        return False
    try:
        if model.example is not None:
            method.require(model.example)
    except ValueError:
        return False
    return True


def methods_for(model: ModelEntry) -> list[str]:
    """Those that serve it at its default values."""
    return [name for name, method in METHODS.items() if _serves(method, model)]


def find_method(name: str, model: ModelEntry, field: str = "method") -> Method[Any, Any]:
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
        {"name": name, "summary": inspect.getdoc(method), "settings": schemas(method.settings)}
        for name, method in METHODS.items()
    ]
    return {"models": models, "methods": methods}
