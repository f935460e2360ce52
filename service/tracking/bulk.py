"""Whole runs written straight into MLflow's tables, many in one transaction.

Its client takes three calls and several transactions for each. A test holds the two ways equal.
"""

import math
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

from mlflow.entities import Experiment
from mlflow.store.tracking.dbmodels.models import (
    SqlLatestMetric,
    SqlMetric,
    SqlParam,
    SqlRun,
    SqlTag,
)
from sqlalchemy import insert

from service.ledger.database import Database
from service.tracking.content import Point, Run

_TABLES: tuple[Any, ...] = (SqlRun, SqlTag, SqlParam, SqlMetric, SqlLatestMetric)
_LARGEST = sys.float_info.max


def _metric(point: Point, moment: float) -> dict[str, Any]:
    is_nan = math.isnan(point.value)
    value = 0.0 if is_nan else max(-_LARGEST, min(float(point.value), _LARGEST))
    return point._asdict() | {"value": value, "is_nan": is_nan, "timestamp": int(moment * 1000)}


def _rows(experiment: Experiment, run: Run, moment: float) -> Iterator[tuple[Any, dict[str, Any]]]:
    own, now = {"run_uuid": uuid.uuid4().hex}, int(time.time() * 1000)
    about = {
        "name": run.name,
        "experiment_id": int(experiment.experiment_id),
        "artifact_uri": f"{experiment.artifact_location}/{own['run_uuid']}/artifacts",
        "status": run.status,
        "user_id": "unknown",
        "source_type": "UNKNOWN",
        **dict.fromkeys(("start_time", "end_time"), now),
        **dict.fromkeys(("source_name", "entry_point_name", "source_version"), ""),
    }
    yield SqlRun, own | about
    tags = run.tags | {"mlflow.runName": run.name}
    for table, pairs in ((SqlTag, tags), (SqlParam, run.parameters)):
        yield from ((table, own | {"key": key, "value": value}) for key, value in pairs.items())
    points = sorted(dict.fromkeys(run.points), key=lambda point: (point.step, point.value))
    metrics = [own | _metric(point, moment) for point in points]
    yield from ((SqlMetric, row) for row in metrics)
    yield from ((SqlLatestMetric, row) for row in {row["key"]: row for row in metrics}.values())


def insert_runs(
    store: Database, experiment: Experiment, runs: Iterable[Run], moment: float
) -> None:
    """All of them or none."""
    rows: dict[Any, list[dict[str, Any]]] = {table: [] for table in _TABLES}
    for run in runs:
        for table, row in _rows(experiment, run, moment):
            rows[table].append(row)
    with store.write() as connection:
        for table in filter(rows.get, _TABLES):
            connection.execute(insert(table.__table__), rows[table])
