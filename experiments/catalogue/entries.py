"""What the catalogue asks of a model and of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from experiments.datasets import Dataset
from experiments.outcome import Outcome
from experiments.settings import Flag, Name, Positive, Settings
from experiments.spec import CurveSpec, FreeParameter


class SimulatedData(Settings):
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The model's values that differ in the simulation, for a study of misspecification."""
    fixed: Flag = False
    """Give all replicates the same data."""


class RealData(Settings):
    dataset: Name
    """The id that `POST /datasets` gave. A study file may give `file` instead."""


class MethodSettings(Settings):
    model: dict[str, Any] = Field(default_factory=dict)
    """The model's values that differ for this method. The data and the truth stay as they are."""
    time_limit: Positive | None = None
    """Seconds after which a fit is stopped, and recorded as failed."""


class Cost(NamedTuple):
    """Rough figures for one fit."""

    seconds: float
    memory: float  # bytes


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


class Problem(ABC):
    """A model with its data and free parameters. Building one raises InputError if they clash."""

    notes: Sequence[str] = ()

    @abstractmethod
    def truths(self) -> dict[str, float | None]:
        """The quantities of the free parameters, with their true values where there are any."""

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Any:
        """The data of one replicate."""


class ModelFile(NamedTuple):
    """A user's own file of models."""

    name: str
    text: str
    digest: str


@dataclass(frozen=True)
class ModelEntry:
    name: str
    summary: str
    values: type[Settings]
    simulated: type[SimulatedData]
    real: type[RealData]
    problem: Callable[[Setup], Problem]
    family: type[Problem]
    file: ModelFile | None = None
    example: Any = None  # the core's model at its defaults


# The rest of a fit, which is not the method's own work and so is off the clock: judging its result
# against an exact answer. It is given the replicate's number.
Scoring = Callable[[int], Outcome]

AnyProblem = TypeVar("AnyProblem", bound=Problem)
AnySettings = TypeVar("AnySettings", bound=MethodSettings)


class Method(ABC, Generic[AnyProblem, AnySettings]):
    """A method's entry. Its docstring is its summary in the catalogue."""

    name: str
    settings: type[AnySettings]
    family: type[AnyProblem]

    def require(self, model: Any) -> None:
        """Raise ValueError if it cannot serve this model of the core, whatever the settings."""

    @abstractmethod
    def check(self, problem: AnyProblem, settings: AnySettings) -> Cost:
        """Raise InputError, or ValueError for the method as a whole, if it cannot serve."""

    @abstractmethod
    def fit(
        self, problem: AnyProblem, sample: Any, settings: AnySettings, rng: np.random.Generator
    ) -> Outcome | Scoring: ...
