"""Calls to MLflow that can be repeated after a crash without leaving anything twice."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param

from service.tracking.content import Point
from service.tracking.server import store_uri

_KEY_TAG = "smclab.key"


class Tracker:
    """Runs go to `runs_uri`, which may be the server's own database; all else to the server."""

    def __init__(self, server: str, runs_uri: str) -> None:
        self._server = MlflowClient(server)
        self._runs = MlflowClient(store_uri(runs_uri))

    def find_experiment(self, name: str) -> str | None:
        found = self._server.get_experiment_by_name(name)
        return str(found.experiment_id) if found else None

    def open_experiment(self, name: str, tags: Mapping[str, str]) -> str:
        kind = {"mlflow.experimentKind": "custom_model_development"}
        return self.find_experiment(name) or self._server.create_experiment(
            name, tags=kind | dict(tags)
        )

    def delete_experiment(self, name: str) -> None:
        found = self._server.get_experiment_by_name(name)
        if found and found.lifecycle_stage == "active":
            self._server.delete_experiment(found.experiment_id)

    def open_run(
        self, experiment: str, key: str, name: str, tags: Mapping[str, str], *, may_exist: bool
    ) -> str:
        """`key` is ours, never a user's text: it stands in a query."""
        found = may_exist and self._runs.search_runs([experiment], f"tags.`{_KEY_TAG}` = '{key}'")
        if found:
            return str(found[0].info.run_id)
        run = self._runs.create_run(experiment, tags={**tags, _KEY_TAG: key}, run_name=name)
        return str(run.info.run_id)

    def log(
        self, run: str, parameters: Mapping[str, str], points: Iterable[Point], moment: float
    ) -> None:
        """A point that is logged again with the same `moment` is stored once."""
        metrics = [Metric(key, value, int(moment * 1000), step) for key, value, step in points]
        self._runs.log_batch(run, metrics, [Param(*pair) for pair in parameters.items()])

    def attach(self, run: str, folder: Path) -> None:
        self._server.log_artifacts(run, str(folder))

    def close_run(self, run: str, status: str) -> None:
        self._runs.set_terminated(run, status)
