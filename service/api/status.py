"""What the ledger and the heartbeats say of a study, and of the service."""

from typing import Any

from service.api import models
from service.config import Config
from service.ledger import roles
from service.ledger.database import Database
from service.ledger.progress import Progress
from service.ledger.states import ACTIVE, State
from service.tracking.addresses import view_route
from service.tracking.tracker import RUN_SECONDS
from workers.versions import versions

DISK_FULL = "the disk is full: work goes on by itself once there is room"
_HELD_UP_SECONDS = 20
_NOT_STARTED = "waiting for the publisher and MLflow"


class Situation:
    """The service at one moment."""

    def __init__(self, config: Config, database: Database) -> None:
        self._mlflow, self._left = config.mlflow_page, config.studies_left
        reports = roles.reports(database)
        self._runner, self._publisher = reports.get("runner"), reports.get("publisher")
        self._processes = sorted(role for role in reports if "fault" not in reports[role])
        self._disk_full = database.disk_is_full()
        self._nodes: list[dict[str, Any]] = (self._runner or {}).get("nodes", [])
        self.cpus: int = (self._runner or {}).get("cpus", 0)

    def _refusals(self) -> list[str]:
        refused = (node for node in self._nodes if node["refused"])
        return [f"node {node['name']} is refused: {node['refused']}" for node in refused]

    def _fitting_problem(self) -> str:
        if self._disk_full:
            return DISK_FULL
        if self._runner is None:
            return "waiting for the runner"
        if fault := self._runner.get("fault"):
            return f"the runner has stopped, and is started again: {fault}"
        if problem := self._runner.get("problem"):
            return str(problem)
        if (age := self._runner.get("age", 0)) > _HELD_UP_SECONDS:
            return f"the runner has waited {age:.0f} s for Ray or for the ledger"
        return "" if self.cpus else "; ".join(["waiting for a worker", *self._refusals()])

    def _logging_problem(self, study: str = "") -> str:
        if self._disk_full:
            return DISK_FULL
        if not self._publisher or "problem" not in self._publisher:
            return _NOT_STARTED
        return str(self._publisher["problem"] or self._publisher["refused"].get(study, ""))

    def _logging_refusals(self) -> list[str]:
        refused = list((self._publisher or {}).get("refused", {}).items())
        return [f"study {study} cannot be logged: {reason}" for study, reason in refused[:5]]

    def _tracking(self, progress: Progress) -> models.TrackingCounts:
        problem = progress.runs_done < progress.runs and self._logging_problem(progress.study.id)
        remarks = [f"logging is behind: {problem}"] if problem else []
        if progress.study.state in (*ACTIVE, State.FINISHED) and progress.fit_runs < progress.fits:
            remarks.append(
                f"{progress.fit_runs:,} of the {progress.fits:,} fits get a run of their own "
                "(tracking.fit_runs); the cells' runs hold them all"
            )
        seconds = (self._publisher or {}).get("run_seconds", {}).get(progress.study.id, RUN_SECONDS)
        fits = progress.fit_runs - progress.fit_runs_done
        left = seconds["fits"] * fits + seconds["cells"] * (
            progress.runs - progress.runs_done - fits
        )
        return models.TrackingCounts(
            done=progress.runs_done,
            total=progress.runs,
            fit_runs=progress.fit_runs,
            behind=bool(problem),
            seconds_left=None if problem and problem != _NOT_STARTED else left,
            message="; ".join(remarks),
        )

    def study(self, progress: Progress) -> models.Study:
        row, fits = progress.study, progress.fits
        message, left = row.message, 0.0 if row.state == State.FINISHED else None
        if is_left_over := row.state in ACTIVE and self._left.get(row.id) == row.revision:
            message = f"an earlier service left it: `smclab resume {row.id}` goes on with it"
        elif row.state in ACTIVE:
            message = self._fitting_problem()
            left = (self._runner or {}).get("seconds_left", {}).get(row.id)
            message = message or (self._runner or {}).get("notices", {}).get(row.id, "")
        derived = {
            "message": message,
            "left_over": is_left_over,
            "cells": progress.cells,
            "fits": {"done": progress.fits_done, "total": fits, "failed": progress.fits_failed},
            "tracking": self._tracking(progress),
            "seconds_left": left,
            "mlflow_url": row.experiment_id and f"{self._mlflow}/{view_route(row.experiment_id)}",
        }
        return models.Study.model_validate(row._asdict() | derived)

    def health(self) -> models.Health:
        found = [self._fitting_problem(), self._logging_problem()]
        found += self._refusals() if self.cpus else []
        found += [*(self._runner or {}).get("hindrances", []), *self._logging_refusals()]
        problems = [problem for problem in dict.fromkeys(found) if problem]
        return models.Health(
            status="degraded" if problems else "ok",
            problems=problems,
            processes=self._processes,
            cpus=self.cpus,
            nodes=[models.Node(**node) for node in self._nodes],
            versions=versions(),
        )
