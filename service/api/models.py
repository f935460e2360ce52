"""The API's answers."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from service.ledger.states import State


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class FitCounts(Answer):
    done: int
    """Failed fits count as done."""
    total: int
    """With `until`, up to each cell's next checkpoint, so that it may rise."""
    failed: int


class TrackingCounts(Answer):
    done: int
    total: int
    """MLflow runs: one for each cell, and `fit_runs`."""
    fit_runs: int
    behind: bool
    """Whether something keeps the logging from going on."""
    seconds_left: float | None
    """A rough forecast, for when no fits are running. None while MLflow fails."""
    message: str


class Failure(Answer):
    message: str
    fits: int


class Study(Answer):
    id: str
    name: str
    state: State
    message: str
    """Why it failed, or what it waits for."""
    cells: int
    fits: FitCounts
    tracking: TrackingCounts
    seconds_left: float | None
    mlflow_url: str | None
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None
    numerics_version: int
    versions: dict[str, str]
    notes: list[str]
    """Choices that were made in reading its data."""
    spec: dict[str, Any]
    failures: list[Failure] = []
    """The commonest reasons why its fits failed, once it has ended. A list of studies has none."""
    left_over: bool = False
    """Whether an earlier service left it unfinished, and this one waits for a `resume`."""
    continued: bool = False
    """Whether a submission with `go_on` found this study."""


class StudyList(Answer):
    items: list[Study]
    total: int


class Preview(Answer):
    cells: int
    fits: int
    most_fits: int
    """With `until`, if every cell runs to `max`. The other figures are for `min`."""
    cpu_seconds: float
    """A rough estimate, from the sizes alone."""
    seconds: float | None
    """On the CPUs that the service has now."""
    notes: list[str]
    grid: list[dict[str, Any]]
    """Each cell's method and grid values."""


class DatasetColumn(Answer):
    name: str
    type: Literal["number", "text"]
    missing: int


class DatasetReading(Answer):
    id: str
    rows: int
    columns: list[DatasetColumn]
    notes: list[str]


class Node(Answer):
    name: str
    cpus: int
    refused: str | None
    """Why it gets no work."""


class Health(Answer):
    status: Literal["ok", "degraded"]
    problems: list[str]
    processes: list[str]
    """Those of the runner and the publisher that are alive."""
    cpus: int
    nodes: list[Node]
    versions: dict[str, str]


class FieldFault(Answer):
    field: str
    message: str


class Refusal(Answer):
    detail: str
    errors: list[FieldFault] = []
