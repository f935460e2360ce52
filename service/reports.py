"""A study's report, from the ledger."""

import io
import threading
import zipfile
from collections.abc import Mapping
from functools import lru_cache

from experiments.results.comparisons import compare, pairs
from service import results
from service.ledger import fits, progress, sources
from service.ledger.cells import read_cells
from service.ledger.database import Database
from service.pages.report import EXCERPT, Subject, report_files

# Whoever asks while a report is being drawn waits for it, and does not draw it again.
_TURN = threading.Lock()


@lru_cache(maxsize=4)
def _files(database: Database, study: str, reference: str, stage: object) -> dict[str, bytes]:
    now = progress.of_study(database, study)
    row, cells = now.study, [results.of_cell(database, s) for s in read_cells(database, study)]
    subject = Subject(
        row.id,
        row.name,
        row.state,
        row.spec,
        row.notes,
        [row.versions, *fits.versions_used(database, study)],
        now.fits,
        now.fits_done,
        row.created_at,
        fits.commonest_failures(database, study) if now.fits_failed else [],
        sources.texts(database, study),
    )
    compared = compare(pairs(cells, reference))
    return report_files(
        subject, cells, [(cell, line) for cell, lines in compared for line in lines]
    )


def files(database: Database, study: str, reference: str = "") -> dict[str, bytes]:
    now = progress.of_study(database, study)
    stage = now.fits_done, now.fits, now.study.state, repr(now.study.spec)
    with _TURN:
        return _files(database, study, reference, stage)


def zipped(files: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(sink := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            if name != EXCERPT:
                archive.writestr(name, content)
    return sink.getvalue()
