"""One study's way into MLflow: its experiment and views, then its cells, then its fits."""

import logging
import secrets
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import Row

from experiments.report.curves import NOT_PARAMETERS
from experiments.report.findings import distinct, method_labels
from experiments.results.tables import TableName
from service import results
from service.config import Config
from service.ledger import outbox
from service.ledger.cells import StoredCell, read_cells
from service.ledger.database import Database
from service.ledger.fits import read_fits
from service.ledger.schema import cells, fits
from service.ledger.states import ACTIVE
from service.tracking import content, views
from service.tracking.addresses import REPORT_ROUTE, report_page
from service.tracking.figures import cell_figures
from service.tracking.tracker import STUDY_TAG, Experiment, Tracker

log = logging.getLogger(__name__)

_TURN_SECONDS, _POINTS_A_TURN = 0.25, 100_000
_LONGEST_SERIES, _METHODS_SEARCHED = 10_000, 20
_ATTACHED: tuple[TableName, ...] = ("estimates", "curves")
# An experiment without it was logged before there were views and short keys.
_LAYOUT = {"smclab.layout": "2"}


class Turn(NamedTuple):
    """The runs that it logged."""

    cells: int = 0
    fits: int = 0


@lru_cache(maxsize=4)
def _planned(database: Database, study: str, revision: int) -> list[StoredCell]:
    return read_cells(database, study)


@lru_cache(maxsize=256)
def _first_curves(database: Database, cell: int) -> list[tuple[str, str]]:
    first = read_fits(database, cell, fits.c.replicate == 1, curves=True)
    return [(curve.name, curve.axis) for fit in first for curve in fit.outcome.curves][:100]


class Publication:
    def __init__(
        self, config: Config, database: Database, tracker: Tracker, study: Row[Any]
    ) -> None:
        self._database, self._tracker, self._study = database, tracker, study
        self._experiment: str = study.experiment_id or ""
        is_foreign = config.mlflow_uri and not config.mlflow_store
        self._report = (
            report_page(config.api_page, study.id) if is_foreign else f"/{REPORT_ROUTE}{study.id}"
        )

    def check(self) -> None:
        """Of a study that was logged: another store, or a new one, gets it all again."""
        found = self._tracker.experiment_of(self._study.id, self._experiment)
        if not found or found.id != self._experiment:
            outbox.start_afresh(self._database, self._study.id, None, claimed=False)
        elif found.is_active:
            self._upgrade(found)

    def _upgrade(self, experiment: Experiment) -> None:
        if _LAYOUT.items() <= experiment.tags.items():
            return
        for stored in read_cells(self._database, self._study.id, cells.c.published == cells.c.done):
            if stored.run_id and self._tracker.is_run_active(stored.run_id):
                self._log_measures(stored, stored.run_id)
        self._describe(experiment)
        self._tracker.tag_experiment(experiment.id, _LAYOUT)

    def _describe(self, experiment: Experiment) -> None:
        """The views follow what each method's first cell has given."""
        database, study = self._database, self._study
        planned = _planned(database, study.id, study.revision)
        firsts = {stored.cell.method: stored.id for stored in reversed(planned)}
        chosen = cells.c.id.in_(sorted(firsts.values())[:_METHODS_SEARCHED])
        quantities, curves = list[str](), list[tuple[str, str]]()
        for stored in read_cells(database, study.id, chosen, cells.c.done > 0):
            if stored.done == stored.replicates or study.state not in ACTIVE:
                given = [row["quantity"] for row in results.summary(database, stored)]
                quantities += stored.cell.targets_among(given)
                curves += _first_curves(database, stored.id) if stored.runs_wanted else []
        curves = [c for c in curves if c[1] not in NOT_PARAMETERS] or curves
        grid = [stored.cell for stored in planned]
        tags = views.view_tags(grid, distinct(quantities), distinct(curves), study.created_at)
        before = experiment.tags.get(views.NOTE_TAG, study.spec["description"])
        note = views.description(before, experiment.id, study.id, self._report, bool(curves))
        tags |= {views.NOTE_TAG: note}
        if changed := {key: text for key, text in tags.items() if experiment.tags.get(key) != text}:
            self._tracker.tag_experiment(experiment.id, changed)

    def _open_experiment(self) -> Experiment:
        database, study, tracker = self._database, self._study, self._tracker
        if found := tracker.experiment_of(study.id, self._experiment):
            if not found.is_active:
                tracker.restore_experiment(found.id)
            self._upgrade(experiment := found)
            if found.id == self._experiment:
                return found
        else:
            if self._experiment:  # first, since the new experiment may get the very same id
                log.info("study %s: this MLflow lacks it, and gets it afresh", study.id)
                outbox.start_afresh(database, study.id, None, claimed=False)
            name = f"{study.name} ({study.id})"
            name += f" {secrets.token_hex(2)}" * tracker.has_name(name)
            tags = {"mlflow.experimentKind": "custom_model_development", STUDY_TAG: study.id}
            experiment = Experiment(tracker.create_experiment(name, tags | _LAYOUT), True, tags)
        self._describe(experiment)
        self._experiment = experiment.id
        outbox.start_afresh(database, study.id, self._experiment, claimed=bool(found))
        return experiment

    def advance(self, fit_seconds: float) -> Turn | None:
        """Do one turn's work, if there is any, given what a fit's run is taking."""
        database, study = self._database, self._study
        if self._experiment and not outbox.is_due(database, study):
            if study.state not in ACTIVE:
                outbox.close_if_tracked(database, study.id)
            return None
        experiment = self._open_experiment()
        if stale := outbox.stale_cells(database, study, 2):
            self._publish_cell(stale[0])
            if len(stale) == 1:
                self._describe(experiment)
            outbox.note_cell(database, stale[0].id, published=stale[0].done)
            return Turn(cells=1)
        if claimed := outbox.claim(database, study.id, int(_TURN_SECONDS / fit_seconds) + 1):
            return Turn(fits=self._publish_fits(*claimed))
        return Turn()

    def _cell_run(self, stored: StoredCell) -> str:
        if stored.run_id and (is_active := self._tracker.is_run_active(stored.run_id)) is not None:
            if not is_active:
                self._tracker.restore_run(stored.run_id)
            return stored.run_id
        opened = content.cell_run(stored.cell, method_labels(self._study.spec))
        run = self._tracker.open_run(self._experiment, opened, self._study.created_at)
        outbox.note_cell(self._database, stored.id, run_id=run, published=0)
        return run

    def _log_measures(self, stored: StoredCell, run: str) -> None:
        summary = results.summary(self._database, stored)
        points, tags = content.measures(stored.cell, summary, stored.done)
        self._tracker.log(run, points, self._study.created_at, tags)

    def _publish_cell(self, stored: StoredCell) -> None:
        database, tracker, run = self._database, self._tracker, self._cell_run(stored)
        self._log_measures(stored, run)
        first_fits = read_fits(database, stored.id, fits.c.replicate <= _LONGEST_SERIES)
        for points in content.estimate_points(first_fits, _POINTS_A_TURN):
            tracker.log(run, points, self._study.created_at, {})
        for name in _ATTACHED:
            table = results.table_file(database, name, [stored], "parquet")
            tracker.attach(self._experiment, run, f"{name}.parquet", table)
        for file_name, figure in cell_figures(database, self._study, stored).items():
            tracker.attach(self._experiment, run, file_name, [figure])
        tracker.close_run(run, "FINISHED" if stored.done == stored.replicates else "KILLED")

    def _fit_runs(self, stored: StoredCell, replicates: Sequence[int]) -> list[content.Run]:
        """Of the first of them, as far as a turn has room for their points."""
        parent = (
            content.cell_run(stored.cell, method_labels(self._study.spec)),
            self._cell_run(stored),
        )
        runs, room = [], _POINTS_A_TURN
        for fit in read_fits(
            self._database, stored.id, fits.c.replicate.in_(replicates), curves=True
        ):
            runs.append(content.fit_run(*parent, fit))
            if (room := room - len(runs[-1].points)) < 0:
                break
        return runs

    def _publish_fits(self, stored: StoredCell, claims: dict[int, bool]) -> int:
        runs, arrived = self._fit_runs(stored, list(claims)), 0
        try:
            for count in self._tracker.add_runs(
                self._experiment, runs, self._study.created_at, may_exist=any(claims.values())
            ):
                arrived = count
        finally:
            outbox.settle(self._database, stored.id, list(claims)[:arrived])
        return arrived
