"""A study's report, from the ledger."""

import io
import zipfile

from experiments.results.comparisons import compare, pairs
from service import results
from service.ledger import fits, progress, sources
from service.ledger.cells import read_cells
from service.ledger.database import Database
from service.pages.report import EXCERPT, Subject, report_files


def files(database: Database, study: str, reference: str = "") -> dict[str, bytes]:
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


def in_each_format(database: Database, study: str, reference: str) -> dict[str, bytes]:
    made = files(database, study, reference)
    excerpt = made.pop(EXCERPT)
    with zipfile.ZipFile(sink := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in made.items():
            archive.writestr(name, content)
    return {"html": made["report.html"], "excerpt": excerpt, "zip": sink.getvalue()}
