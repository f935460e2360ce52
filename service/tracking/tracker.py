"""What the publisher asks of MLflow. Each call may be repeated after a crash."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from service.config import Config
from service.tracking import environment

if TYPE_CHECKING:
    from service.tracking.content import Point, Run

STUDY_TAG = "smclab.study"
# What a cell's run and a fit's are expected to take in smclab's own store, until they are timed.
RUN_SECONDS: Mapping[str, float] = {"cells": 0.1, "fits": 0.0005}


class Experiment(NamedTuple):
    id: str
    is_active: bool
    tags: Mapping[str, str]


class Tracker(Protocol):
    run_seconds: Mapping[str, float]

    def require_answer(self) -> None:
        """Raises ConnectionError."""

    def experiment_of(self, study: str, known_as: str | None = None) -> Experiment | None:
        """Even a deleted one. An id means nothing on another store, so only the tag counts."""

    def has_name(self, name: str) -> bool: ...

    def create_experiment(self, name: str, tags: Mapping[str, str]) -> str: ...

    def tag_experiment(self, experiment: str, tags: Mapping[str, str]) -> None: ...

    def restore_experiment(self, experiment: str) -> None: ...

    def delete_experiment(self, experiment: Experiment) -> None: ...

    def is_run_active(self, run: str) -> bool | None:
        """None if there is no such run."""

    def restore_run(self, run: str) -> None: ...

    def open_run(self, experiment: str, run: Run, moment: float) -> str:
        """Find or create it, and return its id."""

    def log(
        self, run: str, points: Iterable[Point], moment: float, tags: Mapping[str, str]
    ) -> None:
        """A point that is logged again with the same `moment` is stored once."""

    def attach(self, experiment: str, run: str, name: str, content: Iterable[bytes]) -> None: ...

    def close_run(self, run: str, status: str) -> None: ...

    def add_runs(
        self, experiment: str, runs: Sequence[Run], moment: float, *, may_exist: bool
    ) -> Iterator[int]:
        """Runs that have ended. Yields how many of them have arrived so far."""


class Artifacts(Protocol):
    def attach(self, experiment: str, run: str, name: str, content: Iterable[bytes]) -> None: ...

    def remove(self, experiment: str, run: str) -> None: ...

    def require_answer(self) -> None: ...


def artifact_folder(config: Config) -> Path:
    return config.home / "artifacts"


def connect(config: Config) -> Tracker:
    """MLflow's library takes a second to load, and the home's own store does without it."""
    from service.tracking.direct import Direct, Folder
    from service.tracking.store import prepare_store

    environment.prepare(config)
    if not (config.mlflow_uri or config.mlflow_store):
        prepare_store(config.own_mlflow_store)
        return Direct(config.own_mlflow_store, Folder(artifact_folder(config)))
    from service.tracking.remote import Remote

    # The server answers only once its store exists, and it alone has the artifacts' folder.
    (server := Remote(config.mlflow_server)).require_answer()
    return Direct(config.mlflow_store, server) if config.mlflow_store else server
