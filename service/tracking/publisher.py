"""The publisher: it copies the ledger into MLflow, behind the computation, cells before fits."""

import logging
import tempfile
import time
from pathlib import Path
from typing import Any

import httpx
from sqlalchemy import Row

from experiments.results.tables import TableName
from service import results
from service.config import Config
from service.ledger import outbox
from service.ledger.cells import StoredCell
from service.ledger.database import Database
from service.ledger.fits import read_fits
from service.ledger.roles import Role
from service.ledger.schema import fits
from service.ledger.studies import ACTIVE
from service.tracking import content
from service.tracking.figures import cell_figures
from service.tracking.tracker import Tracker

log = logging.getLogger(__name__)

_CELLS_A_TURN, _FITS_A_TURN = 10, 50
_LONGEST_SERIES = 10_000
_IDLE_SECONDS, _RETRY_SECONDS = 0.3, 3.0
_ATTACHED: tuple[TableName, ...] = ("estimates", "curves")


def _brief(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:300]


class Publication:
    """One study's way into MLflow."""

    def __init__(self, database: Database, tracker: Tracker, study: Row[Any]) -> None:
        self._database, self._tracker, self._study = database, tracker, study
        self._name = f"{study.name} ({study.id})"
        self._experiment: str = study.experiment_id or ""

    def advance(self) -> bool:
        """Do one turn's work, and say whether there was any."""
        database, study = self._database, self._study
        if study.deleted:
            self._tracker.delete_experiment(self._name)
            outbox.purge(database, study.id)
            log.info("study %s: deleted", study.id)
            return True
        if not self._experiment:
            tags = {"smclab.study": study.id, "mlflow.note.content": study.spec["description"]}
            self._experiment = self._tracker.open_experiment(self._name, tags)
            outbox.set_experiment(database, study.id, self._experiment)
        if stale := outbox.stale_cells(database, study, _CELLS_A_TURN):
            for stored in stale:
                self._publish_cell(stored)
            return True
        if claimed := outbox.claim(database, study.id, _FITS_A_TURN):
            self._publish_fits(*claimed)
            return True
        if study.state not in ACTIVE:
            outbox.close_if_tracked(database, study.id)
        return False

    def _cell_run(self, stored: StoredCell) -> str:
        if stored.run_id:
            return stored.run_id
        run = self._tracker.open_run(
            self._experiment, content.cell_run(stored.cell), self._study.created_at, may_exist=True
        )
        outbox.note_cell(self._database, stored.id, run_id=run)
        return run

    def _publish_cell(self, stored: StoredCell) -> None:
        database, run = self._database, self._cell_run(stored)
        points = content.measure_points(results.summary(database, stored), stored.done)
        first_fits = read_fits(database, stored.id, fits.c.replicate <= _LONGEST_SERIES)
        points += content.estimate_points(first_fits)
        self._tracker.log(run, points, self._study.created_at)
        with tempfile.TemporaryDirectory(prefix="smclab-") as folder:
            for name in _ATTACHED:
                with Path(folder, f"{name}.parquet").open("wb") as file:
                    file.writelines(results.table_file(database, name, [stored], "parquet"))
            for file_name, figure in cell_figures(database, self._study, stored).items():
                Path(folder, file_name).write_bytes(figure)
            self._tracker.attach(run, Path(folder))
        self._tracker.close_run(run, "FINISHED" if stored.done == stored.replicates else "KILLED")
        outbox.note_cell(database, stored.id, published=stored.done)

    def _publish_fits(self, stored: StoredCell, claims: dict[int, bool]) -> None:
        parent = content.cell_run(stored.cell), self._cell_run(stored)
        made = read_fits(self._database, stored.id, fits.c.replicate.in_(claims), curves=True)
        runs = [content.fit_run(*parent, fit) for fit in made]
        self._tracker.add_runs(
            self._experiment, runs, self._study.created_at, may_exist=any(claims.values())
        )
        outbox.settle(self._database, stored.id, list(claims))


class Publisher:
    def __init__(self, config: Config, database: Database, role: Role) -> None:
        self._config, self._database, self._role = config, database, role
        self._http = httpx.Client(timeout=10)
        self._tracker: Tracker | None = None
        # For each study that MLflow refused: why, and when to try again.
        self._setbacks: dict[str, tuple[str, float]] = {}

    def run(self) -> None:
        problem = ""
        while True:
            try:
                busy, problem = self._take_turns(), ""
            except Exception as error:
                if not problem:
                    log.warning("logging to MLflow must wait: %s", _brief(error))
                busy, problem = False, _brief(error)
            refused = {study: reason for study, (reason, _) in self._setbacks.items()}
            self._role.report = {"problem": problem, "refused": refused}
            if not busy:
                time.sleep(_IDLE_SECONDS)

    def _connect(self) -> Tracker:
        # The server answers only once its store exists, which it alone may create.
        try:
            self._http.get(f"{self._config.mlflow_server}/health")
        except httpx.TransportError as error:
            raise ConnectionError(f"MLflow does not answer ({_brief(error)})") from None
        if self._tracker is None:
            self._tracker = Tracker(self._config.mlflow_server, self._config.mlflow_runs_uri)
        return self._tracker

    def _take_turns(self) -> bool:
        tracker, busy = self._connect(), False
        for study in outbox.untracked(self._database):
            before, retry_at = self._setbacks.get(study.id, ("", 0.0))
            if time.monotonic() < retry_at:
                continue
            try:
                busy |= Publication(self._database, tracker, study).advance()
                self._setbacks.pop(study.id, None)
            except Exception as error:  # one study's trouble must not hold up the others
                if not before:
                    log.warning("study %s: logging is behind: %s", study.id, _brief(error))
                self._setbacks[study.id] = _brief(error), time.monotonic() + _RETRY_SECONDS
        return busy
