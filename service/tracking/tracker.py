"""Calls to MLflow that can be repeated after a crash without leaving anything twice."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param

from service.ledger.database import Database
from service.tracking.bulk import insert_runs
from service.tracking.content import KEY_TAG, Point, Run
from service.tracking.server import store_uri


class Tracker:
    """Runs go to `runs_uri`, which may be the server's own database; all else to the server."""

    def __init__(self, server: str, runs_uri: str) -> None:
        self._server = MlflowClient(server)
        self._runs = MlflowClient(store_uri(runs_uri))
        self._store = None if runs_uri.startswith("http") else Database(runs_uri)

    def open_experiment(self, name: str, tags: Mapping[str, str]) -> str:
        if found := self._server.get_experiment_by_name(name):
            return str(found.experiment_id)
        kind = {"mlflow.experimentKind": "custom_model_development"}
        return self._server.create_experiment(name, tags=kind | dict(tags))

    def delete_experiment(self, name: str) -> None:
        found = self._server.get_experiment_by_name(name)
        if found and found.lifecycle_stage == "active":
            self._server.delete_experiment(found.experiment_id)

    def open_run(self, experiment: str, run: Run, moment: float, *, may_exist: bool) -> str:
        """Give it all that it holds so far, and return its id."""
        # The key is ours, never a user's text, so it may stand in a query.
        query = f"tags.`{KEY_TAG}` = '{run.tags[KEY_TAG]}'"
        if found := may_exist and self._runs.search_runs([experiment], query):
            opened = found[0]
        else:
            opened = self._runs.create_run(experiment, tags=run.tags, run_name=run.name)
        self.log(opened.info.run_id, run.points, moment, run.parameters)
        return str(opened.info.run_id)

    def log(
        self, run: str, points: Iterable[Point], moment: float, parameters: Mapping[str, str] = {}
    ) -> None:
        """A point that is logged again with the same `moment` is stored once."""
        metrics = [Metric(key, value, int(moment * 1000), step) for key, value, step in points]
        self._runs.log_batch(run, metrics, [Param(*pair) for pair in parameters.items()])

    def attach(self, run: str, folder: Path) -> None:
        self._server.log_artifacts(run, str(folder))

    def close_run(self, run: str, status: str) -> None:
        self._runs.set_terminated(run, status)

    def add_runs(
        self, experiment: str, runs: Sequence[Run], moment: float, *, may_exist: bool
    ) -> None:
        """Runs that have ended."""
        if self._store and not may_exist:
            found = self._runs.get_experiment(experiment)
            if found.lifecycle_stage == "active":  # or else the client says why it cannot
                insert_runs(self._store, found, runs, moment)
                return
        for run in runs:
            self.close_run(self.open_run(experiment, run, moment, may_exist=may_exist), run.status)
