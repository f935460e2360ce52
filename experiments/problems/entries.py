"""What the catalogue asks of a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from experiments.loading.sources import Source
from experiments.reading.datasets import Dataset
from experiments.spec.settings import Flag, Name, Settings, listed
from experiments.spec.study import CurveSpec, FreeParameter
from smc_core.declaring.costs import Cost
from smc_core.inputs import BadSetting
from smclab.errors import InputError, shown


def _values_or_prior(given: Any) -> Any:
    if given != "prior" and not isinstance(given, dict):
        raise ValueError(f"must be a mapping of the model's values, or `prior`, not {shown(given)}")
    return given


Parameters = Annotated[dict[str, Any] | Literal["prior"], BeforeValidator(_values_or_prior)]


class SimulatedData(Settings):
    parameters: Parameters = Field(default_factory=dict)
    """The model's values that differ in the simulation; or `prior`, to draw each truth."""
    fixed: Flag = False
    """Give all replicates the same data."""


def _values(given: Any) -> Any:
    if given == [] or not all(isinstance(value, str | int | float) for value in listed(given)):
        raise ValueError(f"must be a value, or a list of values, not {shown(given)}")
    return given


Wanted = Annotated[Any, AfterValidator(_values)]


class RealData(Settings):
    dataset: Name
    """The id that `POST /datasets` gave. A study file may give `file` instead."""
    where: dict[Name, Wanted] | None = None
    """Keep the rows that have these values, as {site: north}."""


def too_large(subject: str, cost: Cost, limit: float) -> str:
    return (
        f"{subject} would need about {cost.memory / 1e9:,.1f} GB of memory, "
        f"and the limit is {limit / 1e9:g} GB"
    )


@dataclass(frozen=True)
class Setup:
    """A cell's settings, each valid by itself. The three sets of values are the model's."""

    truth: Any
    assumed: Any  # by the method
    simulated: Any
    data: Any
    dataset: Dataset | None
    estimate: Mapping[str, FreeParameter]
    curves: Sequence[CurveSpec]
    horizon: int = 0  # the steps of a forecast
    source: "SeriesSource | None" = None
    most_memory: float = math.inf  # bytes; a study that is stored already has no limit

    def require_room(self, cost: Cost, field: str, subject: str) -> None:
        if cost.memory > self.most_memory:
            raise InputError(field, too_large(subject, cost, self.most_memory))

    @property
    def from_prior(self) -> bool:
        return getattr(self.data, "parameters", None) == "prior"


class SeriesSource(NamedTuple):
    """What makes the series in the model's place."""

    draw: Callable[[Any, int, np.random.Generator], Any]  # of the true model, T and the generator
    series: int | None  # how many, if that is known before a draw
    cost: Cost | None = None  # of a draw, likewise


class Problem(ABC):
    """A model with its data and free parameters. Building one raises InputError if they clash."""

    notes: Sequence[str] = ()
    free: Collection[str]
    cost: Cost  # of making and holding one replicate's data

    @abstractmethod
    def truths(self) -> dict[str, float | None]:
        """The quantities of the free parameters, with their true values where there are any."""

    def all_truths(self, sample: Any) -> dict[str, float | None]:
        """Of any quantity that is named like a parameter, in one replicate."""
        return dict(self.truths())

    @abstractmethod
    def parameters(self, estimates: Mapping[str, float]) -> dict[str, Any]:
        """The model's numbers, vectors and matrices, with these entries changed."""

    @abstractmethod
    def true_parameters(self, sample: Any) -> dict[str, Any] | None:
        """As `parameters`. Without a sample, only if all replicates have the same."""

    @abstractmethod
    def argument(self, name: str, sample: Any) -> Any:
        """A copy of the `y`, `data`, `model` or `free` that a user's method names."""

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Any:
        """The data of one replicate."""

    @contextmanager
    def located(self) -> Iterator[None]:
        """Name the study's field for a setting that the core refuses."""
        try:
            yield
        except BadSetting as error:
            raise InputError(f"method.{error.setting}", error.cause) from None


def copy_of(model: Any) -> Any:
    """With arrays of its own."""
    return model._make(value.copy() if isinstance(value, np.ndarray) else value for value in model)


@dataclass(frozen=True)
class ModelEntry:
    name: str
    summary: str
    values: type[Settings]
    simulated: type[SimulatedData]
    real: type[RealData]
    problem: Callable[[Setup], Problem]
    family: type[Problem]
    source: Source | None = None
    example: Callable[[], Any] = lambda: None  # the core's model at its defaults
    with_entry: Callable[[Mapping[str, Any], str, Any], Any] | None = None
