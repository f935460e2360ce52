"""Removing a deleted study from the ledger and from MLflow, and freeing its space."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sqlalchemy import Row
from sqlalchemy.exc import DBAPIError

from service.ledger import outbox, space
from service.ledger.database import Database
from service.tracking.tracker import Tracker

log = logging.getLogger(__name__)


def remove(
    database: Database, study: Row[Any], tracker: Callable[[], Tracker], *, is_sure: bool = True
) -> bool:
    """Unless `is_sure` of the MLflow that it was logged to, it is forgotten only if found there.

    Says whether it was.
    """
    with suppress(DBAPIError):  # on a full disk, MLflow's files may have to make the room
        outbox.purge(database, study.id)
    if found := (connected := tracker()).experiment_of(study.id, study.experiment_id):
        connected.delete_experiment(found)
    outbox.purge(database, study.id)
    if is_gone := bool(is_sure or found or not study.experiment_id):
        outbox.forget(database, study.id)
        log.info("study %s: deleted", study.id)
    space.keep_reserve(database)
    return is_gone
