"""What the catalogue asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from experiments.reading.datasets import Dataset
from experiments.spec.settings import Flag, Name, Settings
from experiments.spec.study import CurveSpec, FreeParameter
from smc_core.inputs import BadSetting
from smclab.errors import InputError


class SimulatedData(Settings):
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The model's values that differ in the simulation, for a study of misspecification."""
    fixed: Flag = False
    """Give all replicates the same data."""


class RealData(Settings):
    dataset: Name
    """The id that `POST /datasets` gave. A study file may give `file` instead."""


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

    @contextmanager
    def located(self) -> Iterator[None]:
        """Name the study's field for a setting that the core refuses."""
        try:
            yield
        except BadSetting as error:
            raise InputError(f"method.{error.setting}", error.cause) from None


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
