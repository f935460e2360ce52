"""The shape of a study file. The catalogue judges the settings of its model, data and methods."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WrapValidator

from experiments.spec.priors import PriorSpec
from experiments.spec.settings import (
    Count,
    Name,
    Names,
    Number,
    Settings,
    Whole,
    either,
    listed,
    whole,
)
from experiments.spec.stopping import Replicates
from smclab import limits
from smclab.errors import shown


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
    points: Annotated[int, *whole(ge=2, le=limits.CURVE_POINTS)] = 21
    """How many points the curve has."""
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


def _in_full(entry: Any) -> Any:
    return {"name": entry} if isinstance(entry, str) else entry


def with_names_in_full(document: Mapping[str, Any]) -> dict[str, Any]:
    """Of a valid study, so that it is the same request however its names are written."""
    methods = list(map(_in_full, document["methods"]))
    return {**document, "model": _in_full(document["model"]), "methods": methods}


Model = Annotated[Named, BeforeValidator(_in_full, json_schema_input_type=Named | Name)]
Method = Annotated[MethodSpec, BeforeValidator(_in_full, json_schema_input_type=MethodSpec | Name)]
_OR_EMPTY = BeforeValidator(lambda given: given or {}, json_schema_input_type=FreeParameter | None)
FreeParameters = dict[str, Annotated[FreeParameter, _OR_EMPTY]]
_OR_ONE = BeforeValidator(listed, json_schema_input_type=list[CurveSpec] | CurveSpec)
Curves = Annotated[list[CurveSpec], Field(max_length=20), _OR_ONE]
Grid = dict[str, Annotated[list[Any], Field(min_length=1)]]
if TYPE_CHECKING:
    Grids = Grid | list[Grid]
    Repeats = int | Replicates
else:
    Grids = either(Grid, Annotated[list[Grid], Field(min_length=1, max_length=limits.CELLS)], list)
    Repeats = either(Count, Replicates, dict)


class StudySpec(Settings):
    """A Monte Carlo study. `GET /catalogue` gives the settings of each model and method."""

    name: Name = "study"
    """The title of its report and of its MLflow experiment."""
    description: Annotated[str, Field(max_length=4000)] = ""
    """It stands under the report's title."""
    seed: Whole = 0
    """The same seed gives the same numbers."""
    replicates: Repeats = 100
    """Fits in each cell: a number, or {min: 100, max: 20000, until: {bias_mcse: 0.005}}."""
    model: Model
    """Its values are the truth on simulated data, and the start values on real data."""
    data: dict[str, Any] = Field(default_factory=dict)
    """Simulated, as {T: 100}, or real, as {dataset: ID, y: [flow]}."""
    estimate: FreeParameters = Field(default_factory=dict)
    """The free parameters. With none, each method runs once at the model's values."""
    methods: Annotated[list[Method], Field(min_length=1, max_length=limits.CELLS)]
    """The methods to run, each with its settings, or by its name alone."""
    derive: Annotated[Names, Field(max_length=100)] = Field(default_factory=list)
    """Your own quantities, which are worked out from each fit's estimates and from the truth."""
    forecast: Annotated[int, Field(strict=True, ge=0, le=limits.FORECAST_STEPS)] = 0
    """Each fit forecasts so many steps after the data."""
    grid: Grids = Field(default_factory=dict)
    """Any setting, with a list of values. A list of such grids runs the cells of each."""
    curve: Curves = Field(default_factory=lambda: [CurveSpec()])
    """The likelihood curves to keep for each fit."""
    tracking: Tracking = Tracking()
    """What MLflow keeps."""

    @property
    def grids(self) -> list[Grid]:
        return self.grid if isinstance(self.grid, list) else [self.grid]

    @property
    def most_replicates(self) -> int:
        return self.replicates if isinstance(self.replicates, int) else self.replicates.max

    def checkpoint(self, at_least: int = 0) -> int:
        """The first number of fits, from there on, at which a cell may stop."""
        rule = self.replicates
        return rule if isinstance(rule, int) else rule.checkpoint(at_least)


class Extension(Settings):
    """More work for a study."""

    replicates: Repeats | None = None
    """The new total for each cell, which is `max` in a study with `until`; or a new rule."""
    grid: Grid = Field(default_factory=dict)
    """Further values for the grid's keys."""
