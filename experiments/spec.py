"""The shape of a study file. The catalogue judges the settings of its model, data and methods."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WrapValidator

from experiments import limits
from experiments.errors import shown
from experiments.priors import PriorSpec
from experiments.settings import Count, Name, Number, Settings, Whole, listed


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"must be [low, high], not {shown(value)}")
    return value


def _open_ends(value: Any) -> Any:
    low, high = _pair(value)
    return None if low == -math.inf else low, None if high == math.inf else high


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] < ends[1]:
        raise ValueError(f"must rise, but runs from {ends[0]:g} to {ends[1]:g}")
    return ends


def _or_else(expected: str) -> WrapValidator:
    """One message for a union, in place of one for each of its members."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValueError:
            raise ValueError(f"must be {expected}, not {shown(value)}") from None

    return WrapValidator(validate)


Span = Annotated[tuple[Number, Number], AfterValidator(_rising)]
Spans = Annotated[
    Span | dict[str, Span], _or_else("a rising [low, high], or one for each free parameter")
]


class FreeParameter(Settings):
    bounds: Annotated[tuple[Number | None, Number | None], BeforeValidator(_open_ends)] | None = (
        None
    )
    """[low, high]. Null, or no bounds, is the edge of the parameter's own domain."""
    start: Any = None
    """Where the search starts."""
    prior: PriorSpec | None = None
    """For the Bayesian methods. It is cut off at the bounds."""


class CurveSpec(Settings):
    name: Name | None = None
    points: Annotated[Count, Field(ge=2, le=limits.CURVE_POINTS)] = 21
    range: Spans | None = None
    """[low, high], or one for each free parameter. By default the bounds."""

    def span(self, parameter: str) -> tuple[float, float] | None:
        return self.range.get(parameter) if isinstance(self.range, dict) else self.range


class Tracking(Settings):
    fit_runs: Annotated[Whole | Literal["all"], _or_else("'all' or a whole number")] = 10_000
    """How many fits get an MLflow run of their own."""


class Named(Settings):
    """An entry of the catalogue, with its settings beside its name."""

    model_config = ConfigDict(extra="allow")
    name: Name

    @property
    def settings(self) -> dict[str, Any]:
        return self.model_extra or {}


class MethodSpec(Named):
    label: Name | None = None
    """Its name in the results, to list one method twice."""


FreeParameters = dict[str, Annotated[FreeParameter, BeforeValidator(lambda given: given or {})]]
Curves = Annotated[list[CurveSpec], Field(max_length=20), BeforeValidator(listed)]
Grid = dict[str, Annotated[list[Any], Field(min_length=1)]]


class StudySpec(Settings):
    """A Monte Carlo study. `GET /catalogue` gives the settings of each model and method."""

    name: Name = "study"
    description: Annotated[str, Field(max_length=4000)] = ""
    seed: Whole = 0
    replicates: Count = 100
    model: Named
    """Its values are the truth on simulated data, and the start values on real data."""
    data: dict[str, Any] = Field(default_factory=dict)
    """Simulated, as {T: 100}, or real, as {dataset: ID, y: [flow]}."""
    estimate: FreeParameters = Field(default_factory=dict)
    """The free parameters. With none, each method runs once at the model's values."""
    methods: Annotated[list[MethodSpec], Field(min_length=1, max_length=limits.CELLS)]
    grid: Grid = Field(default_factory=dict)
    """Any setting, with a list of values."""
    curve: Curves = Field(default_factory=lambda: [CurveSpec()])
    """The likelihood curves to keep for each fit."""
    tracking: Tracking = Tracking()


class Extension(Settings):
    """More work for a study."""

    replicates: Count | None = None
    """The new total for each cell."""
    grid: Grid = Field(default_factory=dict)
    """Further values for the grid's keys."""
