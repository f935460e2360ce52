"""Calls to MLflow that can be repeated after a crash without leaving anything twice."""

import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mlflow import MlflowClient
from mlflow.entities import Experiment, Metric, Param, ViewType
from mlflow.exceptions import MlflowException
from mlflow.utils.credentials import get_default_host_creds
from mlflow.utils.rest_utils import http_request
from mlflow.utils.validation import MAX_METRICS_PER_BATCH

from service.ledger.database import Database
from service.tracking.bulk import insert_runs
from service.tracking.content import KEY_TAG, Point, Run
from service.tracking.server import store_uri

Answer = TypeVar("Answer")

_STUDY_TAG = "smclab.study"
_PATIENCE_SECONDS = 5.0


def _patiently(call: Callable[[], Answer], again: Callable[[], Answer] | None = None) -> Answer:
    """Ride out a busy server's refusals, or one now and then would undo every long turn."""
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.1
    while True:
        try:
            return call()
        except (MlflowException, OSError) as error:
            code = error.get_http_status_code() if isinstance(error, MlflowException) else 500  # type: ignore[no-untyped-call]
            if (code < 500 and code != 429) or time.monotonic() + pause > deadline:
                raise
        time.sleep(pause)
        call, pause = again or call, 2 * pause


def _if_it_exists(get: Callable[[str], Answer], key: str) -> Answer | None:
    try:
        return _patiently(partial(get, key))
    except MlflowException as error:
        # An id from another store may be malformed here, or another user's.
        absent = ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE", "PERMISSION_DENIED")
        if error.error_code not in absent:
            raise
    return None


def require_answer(server: str) -> None:
    """Through MLflow's own client, which knows its variables for TLS."""
    login = get_default_host_creds(server)  # type: ignore[no-untyped-call]
    try:
        http_request(login, "/health", "GET", retry_codes=(), timeout=10)  # type: ignore[no-untyped-call]
    except MlflowException as error:
        cause: BaseException = error
        while deeper := cause.__cause__ or cause.__context__:
            cause = deeper
        raise ConnectionError(f"MLflow does not answer at {server} ({cause})") from None


class Tracker:
    """Runs go to `runs_uri`, which may be the server's own database; all else to the server."""

    def __init__(self, server: str, runs_uri: str) -> None:
        self._server = MlflowClient(server)
        self._runs = MlflowClient(store_uri(runs_uri))
        self._store = None if runs_uri.startswith("http") else Database(runs_uri)

    def experiment_of(self, study: str, known_as: str | None = None) -> Experiment | None:
        """Even a deleted one. An id means nothing on another store, so only the tag counts."""
        found = _if_it_exists(self._server.get_experiment, known_as) if known_as else None
        if found and found.tags.get(_STUDY_TAG) == study:
            return found
        # A study's id and a run's key are ours, never a user's text, so they may stand in a query.
        query = f"tags.`{_STUDY_TAG}` = '{study}'"
        search = partial(self._server.search_experiments, ViewType.ALL, filter_string=query)
        return next(iter(_patiently(search)), None)

    def create_experiment(self, study: str, name: str, tags: Mapping[str, str]) -> str:
        if _patiently(partial(self._server.get_experiment_by_name, name)):
            name = f"{name} {secrets.token_hex(2)}"
        own = {"mlflow.experimentKind": "custom_model_development", _STUDY_TAG: study}
        return self._server.create_experiment(name, tags=own | dict(tags))

    def restore_experiment(self, experiment: Experiment) -> None:
        if experiment.lifecycle_stage != "active":
            self._server.restore_experiment(experiment.experiment_id)

    def delete_experiment(self, study: str) -> None:
        if (found := self.experiment_of(study)) and found.lifecycle_stage == "active":
            self._server.delete_experiment(found.experiment_id)

    def restore_run(self, run: str) -> bool:
        """Says whether it still exists."""
        found = _if_it_exists(self._runs.get_run, run)
        if found and found.info.lifecycle_stage != "active":
            self._runs.restore_run(run)
        return found is not None

    def open_run(self, experiment: str, run: Run, moment: float, *, may_exist: bool) -> str:
        """Give it all that it holds so far, and return its id."""

        def create() -> Any:
            return self._runs.create_run(experiment, tags=run.tags, run_name=run.name)

        def find_or_create() -> Any:
            query = f"tags.`{KEY_TAG}` = '{run.tags[KEY_TAG]}'"
            return next(iter(self._runs.search_runs([experiment], query)), None) or create()

        opened = _patiently(find_or_create if may_exist else create, find_or_create).info.run_id
        self.log(opened, run.points, moment, run.parameters)
        return str(opened)

    def log(
        self, run: str, points: Iterable[Point], moment: float, parameters: Mapping[str, str] = {}
    ) -> None:
        """A point that is logged again with the same `moment` is stored once."""
        metrics = [Metric(key, value, int(moment * 1000), step) for key, value, step in points]
        pairs = [Param(*pair) for pair in parameters.items()]
        for start in range(0, max(len(metrics), 1), MAX_METRICS_PER_BATCH):
            part = metrics[start : start + MAX_METRICS_PER_BATCH]
            _patiently(partial(self._runs.log_batch, run, part, [] if start else pairs))

    def attach(self, run: str, folder: Path) -> None:
        for file in sorted(folder.iterdir()):
            _patiently(partial(self._server.log_artifact, run, str(file)))

    def close_run(self, run: str, status: str) -> None:
        _patiently(partial(self._runs.set_terminated, run, status))

    def add_runs(
        self, experiment: str, runs: Sequence[Run], moment: float, *, may_exist: bool
    ) -> Iterator[int]:
        """Runs that have ended. Yields how many of them have arrived so far."""
        if self._store and not may_exist:
            insert_runs(self._store, self._runs.get_experiment(experiment), runs, moment)
            yield len(runs)
            return
        for count, run in enumerate(runs, 1):
            self.close_run(self.open_run(experiment, run, moment, may_exist=may_exist), run.status)
            yield count
