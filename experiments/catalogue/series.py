"""Entries for the models of a time series, made from the core's classes."""

import inspect
import math
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator, WithJsonSchema, create_model

from experiments.catalogue.entries import (
    ModelEntry,
    ModelFile,
    Problem,
    RealData,
    Setup,
    SimulatedData,
)
from experiments.errors import InputError, blamed_on, unknown
from experiments.settings import Count, Names, Settings
from smc_core import simulate
from smc_core.arrays import Floats
from smc_core.estimation.axes import interval
from smc_core.models.interface import Model, checked, require_proper_start
from smc_core.models.parameters import Domain, domains


class SimulatedSeries(SimulatedData):
    T: Count = 100
    """The length of the series."""


class RealSeries(RealData):
    y: Names | None = None
    """The observed columns. A file with no others needs none named."""


class Series(NamedTuple):
    y: Floats
    states: Floats | None = None


class SeriesProblem(Problem):
    def __init__(self, model_type: type[Any], setup: Setup) -> None:
        self._setup = setup
        self.model: Model = checked(model_type(**dict(setup.assumed)))
        self.curves = setup.curves
        self.free = {name: self._interval(name) for name in setup.estimate}
        self._check_curves()
        if setup.dataset is None:
            self.T: int = setup.data.T
            self._simulated: Model = checked(model_type(**dict(setup.simulated)))
            try:
                require_proper_start(self._simulated)
            except ValueError as error:
                raise InputError("model", f"{error}, here or in data.parameters") from None
        else:
            self._y = self._read_series()
            self.T = len(self._y)

    def _interval(self, name: str) -> tuple[float, float]:
        known, given = domains(type(self.model)), self._setup.estimate[name]
        if name not in known:
            raise InputError(f"estimate.{name}", unknown("parameter", name, known))
        with blamed_on(f"estimate.{name}.bounds"):
            low, high = interval(known[name], given.bounds)
        if not math.isfinite(getattr(self.model, name)):
            raise InputError(f"estimate.{name}", "cannot be free while the model has it diffuse")
        if given.start is not None:
            with blamed_on(f"estimate.{name}.start"):
                start = known[name].number(given.start)
                if not (low <= start <= high and math.isfinite(start)):
                    raise ValueError(f"must lie within the bounds, {low:g} to {high:g}")
        return low, high

    def _check_curves(self) -> None:
        for curve in self.curves:
            for name in curve.range if isinstance(curve.range, dict) else ():
                if name not in self.free:
                    raise InputError("curve.range", unknown("free parameter", name, self.free))
            for name in self.free:
                try:
                    interval(domains(type(self.model))[name], curve.span(name))
                except ValueError as error:
                    raise InputError("curve.range", f"for {name}, {error}") from None

    def _read_series(self) -> Floats:
        dataset, width = self._setup.dataset, self.model.dimensions()[1]
        assert dataset is not None
        names = self._setup.data.y or dataset.table.column_names
        if len(names) != width:
            choices = ", ".join(dataset.table.column_names[:40])
            raise InputError("data.y", f"must name {width} of the columns {choices}")
        y = np.column_stack([dataset.numbers(name, "data.y") for name in names])
        if np.isnan(y).all():
            raise InputError("data.y", "holds missing values only")
        return y

    def truths(self) -> dict[str, float | None]:
        known = self._setup.dataset is None
        values = {name: getattr(self._setup.truth, name) for name in self.free}
        return {
            name: value if known and isinstance(value, float) else None
            for name, value in values.items()
        }

    def sample(self, rng: np.random.Generator) -> Series:
        if self._setup.dataset is not None:
            return Series(self._y)
        states, y = simulate(self._simulated, self.T, rng=rng)
        return Series(y, states)

    def start(self, series: Series) -> Model:
        """The model at its start values, which on simulated data never come from the truth."""
        starts = {}
        for name, (low, high) in self.free.items():
            if (given := self._setup.estimate[name].start) is not None:
                starts[name] = given
            elif self._setup.dataset is None:
                bounded = math.isfinite(high - low)
                starts[name] = (low + high) / 2 if bounded else self.model.guess(series.y)[name]
        return self.model._replace(**starts)


def _value(domain: Domain, given: Any) -> float | str:
    """A word stays a word, since JSON has no infinity."""
    number = domain.number(given)
    return next((word for word, value in domain.words.items() if value == number), number)


def series_model(name: str, model_type: Any, file: ModelFile | None = None) -> ModelEntry:
    fields: dict[str, Any] = {}
    for parameter, domain in domains(model_type).items():
        kind = ["number", "string"] if domain.words else "number"
        schema = WithJsonSchema({"type": kind, "description": f"{str(domain).capitalize()}."})
        value = Annotated[Any, PlainValidator(partial(_value, domain)), schema]
        fields[parameter] = value, model_type._field_defaults.get(parameter, ...)
    return ModelEntry(
        name,
        (inspect.getdoc(model_type) or "").partition("\n\n")[0],
        create_model(model_type.__name__, __base__=Settings, **fields),
        SimulatedSeries,
        RealSeries,
        partial(SeriesProblem, model_type),
        SeriesProblem,
        file,
    )
