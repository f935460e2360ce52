"""The publisher: it copies the ledger into MLflow, behind the computation, cells before fits."""

import logging
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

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
from service.ledger.studies import ACTIVE, active
from service.tracking import content
from service.tracking.figures import cell_figures
from service.tracking.tracker import Tracker, require_answer
from smclab.addresses import without_password

log = logging.getLogger(__name__)

_CELLS_A_TURN, _FITS_A_TURN, _CHECKS_A_TURN = 3, 50, 50
_LONGEST_SERIES = 10_000
_IDLE_SECONDS, _RETRY_SECONDS, _QUIET_SECONDS = 0.3, 3.0, 5.0
_ATTACHED: tuple[TableName, ...] = ("estimates", "curves")


def _brief(error: Exception) -> str:
    return without_password(str(error).strip() or type(error).__name__).splitlines()[0][:300]


class Publication:
    """One study's way into MLflow."""

    def __init__(self, database: Database, tracker: Tracker, study: Row[Any]) -> None:
        self._database, self._tracker, self._study = database, tracker, study
        self._experiment: str = study.experiment_id or ""

    def check(self) -> None:
        """Of a study that was logged: another store, or a new one, gets it all again."""
        found = self._tracker.experiment_of(self._study.id, self._experiment)
        if not found or found.experiment_id != self._experiment:
            outbox.start_afresh(self._database, self._study.id, None, claimed=False)

    def _open_experiment(self) -> None:
        database, study, tracker = self._database, self._study, self._tracker
        if found := tracker.experiment_of(study.id, self._experiment):
            tracker.restore_experiment(found)
            if found.experiment_id == self._experiment:
                return
            self._experiment = found.experiment_id
        else:
            if self._experiment:  # first, since the new experiment may get the very same id
                log.info("study %s: this MLflow lacks it, and gets it afresh", study.id)
                outbox.start_afresh(database, study.id, None, claimed=False)
            tags = {"mlflow.note.content": study.spec["description"]}
            name = f"{study.name} ({study.id})"
            self._experiment = tracker.create_experiment(study.id, name, tags)
        outbox.start_afresh(database, study.id, self._experiment, claimed=bool(found))

    def advance(self) -> bool:
        """Do one turn's work, and say whether there was any."""
        database, study = self._database, self._study
        if study.deleted:
            self._tracker.delete_experiment(study.id)
            outbox.purge(database, study.id)
            log.info("study %s: deleted", study.id)
            return True
        if self._experiment and not outbox.is_due(database, study):
            if study.state not in ACTIVE:
                outbox.close_if_tracked(database, study.id)
            return False
        self._open_experiment()
        if stale := outbox.stale_cells(database, study, _CELLS_A_TURN):
            for stored in stale:
                self._publish_cell(stored)
        elif claimed := outbox.claim(database, study.id, _FITS_A_TURN):
            self._publish_fits(*claimed)
        return True

    def _cell_run(self, stored: StoredCell) -> str:
        if stored.run_id and self._tracker.restore_run(stored.run_id):
            return stored.run_id
        run = self._tracker.open_run(
            self._experiment, content.cell_run(stored.cell), self._study.created_at, may_exist=True
        )
        outbox.note_cell(self._database, stored.id, run_id=run, published=0)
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
        moment, arrived = self._study.created_at, 0
        try:
            for count in self._tracker.add_runs(
                self._experiment, runs, moment, may_exist=any(claims.values())
            ):
                arrived = count
        finally:
            outbox.settle(self._database, stored.id, list(claims)[:arrived])


class Publisher:
    def __init__(self, config: Config, database: Database, role: Role) -> None:
        self._config, self._database, self._role = config, database, role
        self._tracker: Tracker | None = None
        self._answered = float("-inf")
        # For each study that MLflow refused: why, and when to try again.
        self._setbacks: dict[str, tuple[str, float]] = {}
        # Studies up to this number are known to be in the store. It may change while it is down.
        self._checked = 0
        self._unchecked = True
        # It yields to fits, but only then, or a busy machine would never let it log. On Linux
        # each thread has its own priority.
        self._behind_fits = ThreadPoolExecutor(1, initializer=os.nice, initargs=(19,))

    def run(self) -> None:
        problem = ""
        while True:
            try:
                tracker = self._connect()
                if active(self._database) and not self._unchecked:
                    busy = self._behind_fits.submit(self._take_turns, tracker).result()
                else:
                    busy = self._check_some(tracker) | self._take_turns(tracker)
                problem = ""
            except Exception as error:
                if not problem:
                    log.warning("logging to MLflow must wait: %s", _brief(error))
                busy, problem = False, _brief(error)
                self._answered, self._checked, self._unchecked = float("-inf"), 0, True
            refused = {study: reason for study, (reason, _) in self._setbacks.items()}
            self._role.tell(problem=problem, refused=refused)
            if not busy:
                time.sleep(_IDLE_SECONDS)

    def _connect(self) -> Tracker:
        # The server answers only once its store exists, which it alone may create.
        if time.monotonic() - self._answered > _QUIET_SECONDS or outbox.untracked(self._database):
            require_answer(self._config.mlflow_server)
            self._answered = time.monotonic()
        if self._tracker is None:
            self._tracker = Tracker(self._config.mlflow_server, self._config.mlflow_runs_uri)
        return self._tracker

    def _check_some(self, tracker: Tracker) -> bool:
        if self._unchecked:
            logged = outbox.logged_after(self._database, self._checked, _CHECKS_A_TURN)
            for study in logged:
                Publication(self._database, tracker, study).check()
                self._checked = study.number
            self._unchecked = len(logged) == _CHECKS_A_TURN
        return self._unchecked

    def _take_turns(self, tracker: Tracker) -> bool:
        busy, waiting = False, outbox.untracked(self._database)
        self._setbacks = {s.id: self._setbacks[s.id] for s in waiting if s.id in self._setbacks}
        for study in waiting:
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
                require_answer(self._config.mlflow_server)
        return busy
