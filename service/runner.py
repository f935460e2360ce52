"""The runner: it takes studies from the ledger, has Ray fit them, and records the fits."""

import gc
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from sqlalchemy.exc import DBAPIError

from experiments.loading.sources import read_sources
from service.ledger import datasets, fits, states, studies
from service.ledger.cells import read_cells
from service.ledger.database import Database, cause
from service.ledger.errors import NotFound
from service.ledger.roles import Role
from service.ledger.schema import cells
from workers.dispatch import Cluster, Ending, Finished, Refused, Returned
from workers.packing import Packed
from workers.schedule import Backlog, Schedule

log = logging.getLogger(__name__)

_POLL_SECONDS, _BUSY_POLL_SECONDS = 0.05, 0.25
_REFRESH_SECONDS = 0.5
# Then it listens again, since the first answers say how large the next batches should be.
_BATCHES_A_TURN = 100


class Runner:
    """It keeps nothing that the ledger cannot give back, so it may be killed at any moment."""

    def __init__(
        self,
        database: Database,
        role: Role,
        places: Sequence[str] = (),
        shared: bool = True,
        left: Mapping[str, int] = {},
    ) -> None:
        self._left = left
        self._database, self._role, self._places = database, role, places
        self._refused: dict[str, str] = {}
        self._cluster = Cluster(partial(datasets.parsed, database), shared)
        self._schedule = Schedule()
        self._revisions: dict[str, int] = {}
        self._unsaved: dict[str, dict[int, list[Packed]]] = defaultdict(lambda: defaultdict(list))
        self._polled = self._refreshed = 0.0
        self._problem = ""

    def run(self) -> None:
        gc.set_threshold(200_000)  # or it would search through the fits in hand again and again
        self._cluster.refresh()
        while True:
            try:
                if self._database.disk_is_full():  # what is left of it is kept for deleting
                    self._active_studies()
                else:
                    self._save()
                    if time.monotonic() - self._polled > _POLL_SECONDS:
                        self._follow_ledger()
                    self._dispatch()
                self._problem = ""
            except DBAPIError as error:
                # The fits in hand are kept, and nothing new starts until they are stored.
                if not self._problem:
                    log.error("the ledger cannot be used; waiting for it: %s", cause(error))
                self._problem = cause(error)
                time.sleep(_REFRESH_SECONDS)
            if time.monotonic() - self._refreshed > _REFRESH_SECONDS:
                self._take(self._cluster.refresh())
                self._schedule.pace(self._cluster.nodes.cpus)
                self._report()
            # While every CPU has its next batch, a new study could not start any sooner.
            pause = _POLL_SECONDS if self._cluster.has_room else _BUSY_POLL_SECONDS
            self._take(self._cluster.collect(pause))

    def _save(self) -> None:
        for study in list(self._unsaved):
            stored = fits.store(self._database, study, self._unsaved[study])
            for cell, replicates in stored.further.items():
                self._schedule.add(study, cell, replicates)
            if stored.finished:
                log.info("study %s: finished", study)
            del self._unsaved[study]
        for study, reason in list(self._refused.items()):
            log.error("study %s: %s", study, reason)
            with suppress(NotFound):
                states.cancel(self._database, study, reason, states.State.FAILED)
            del self._refused[study]
            # At once, or another batch's refusal could end the study again after it is resumed.
            self._forget(study)

    def _forget(self, study: str) -> None:
        self._cluster.cancel(study)
        self._schedule.drop(study)
        self._revisions.pop(study, None)

    def _active_studies(self) -> dict[str, int]:
        """Their revisions. The fits of any other are stopped."""
        active = states.active(self._database, self._left)
        for study in self._revisions.keys() - active.keys():
            self._forget(study)
        return active

    def _follow_ledger(self) -> None:
        for study, revision in self._active_studies().items():
            # Drained but unfinished: fits were turned away while it was briefly cancelled.
            if self._revisions.get(study) != revision or self._schedule.is_drained(study):
                self._load(study, revision)
        self._polled = time.monotonic()

    def _load(self, study: str, revision: int) -> None:
        used = studies.begin(self._database, study, partial(read_sources, self._places))
        if used is None:
            return
        backlogs = [
            Backlog(
                row.id, row.cell, fits.missing(self._database, row), row.done, row.seconds, used
            )
            for row in read_cells(self._database, study, cells.c.done < cells.c.replicates)
        ]
        self._schedule.load(study, backlogs)
        if study not in self._revisions:
            self._cluster.reconsider()
        self._revisions[study] = revision
        needed = sum(len(part) for backlog in backlogs for part in backlog.pending)
        log.info("study %s: %d fits to run", study, needed)

    def _dispatch(self) -> None:
        for _ in range(_BATCHES_A_TURN):
            if not (self._cluster.has_room and (batch := self._schedule.next_batch())):
                return
            try:
                self._cluster.submit(batch)
            except NotFound:  # its study was deleted a moment ago, and then its dataset
                self._forget(batch.study)
            except DBAPIError:
                self._schedule.finish(batch, [])
                raise

    def _take(self, endings: Iterable[Ending]) -> None:
        for ending in endings:
            batch = ending.batch
            if isinstance(ending, Finished):
                self._schedule.finish(batch, ending.fits.rows)
                self._unsaved[batch.study][batch.backlog.id].append(ending.fits)
            elif isinstance(ending, Returned | Refused):
                self._schedule.finish(batch, [])
                if isinstance(ending, Refused):
                    self._refused[batch.study] = ending.reason
            else:
                if failed := self._schedule.lose(batch, ending.reason, ending.blame):
                    self._unsaved[batch.study][batch.backlog.id].append(Packed.of(failed))
                fate = "is recorded as failed" if failed else "will run again"
                title = batch.backlog.cell.title
                log.warning(
                    "study %s: a batch of %r %s: %s", batch.study, title, fate, ending.reason
                )

    def _report(self) -> None:
        nodes = self._cluster.nodes
        self._role.tell(
            problem=self._problem and f"waiting for the ledger: {self._problem}",
            cpus=nodes.cpus,
            nodes=[
                {"name": node.name, "cpus": node.cpus, "refused": node.refusal or None}
                for node in nodes.values()
            ],
            hindrances=self._cluster.hindrances(),
            notices=self._cluster.notices(self._revisions),
            seconds_left=self._schedule.seconds_left(nodes.cpus) if nodes.cpus else {},
        )
        self._refreshed = time.monotonic()
