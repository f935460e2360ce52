"""The routes under /studies."""

import logging
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from experiments.planning.plan import plan_study
from experiments.results.formats import MEDIA_TYPES, Format
from experiments.results.tables import TableName
from experiments.spec.study import Extension
from service import results
from service.api import models
from service.api.drawing import ReportFormat
from service.api.queries import Route, documented_filters, selection
from service.api.requests import Id, Ledger, Loaded, StudyBody, document_body, refusals, situation
from service.ledger import datasets, fits, progress, sources, states, studies
from service.ledger.cells import read_cells
from service.ledger.database import Database
from smclab.files.documents import encoding_notes, read_document
from smclab.files.studies import open_study

log = logging.getLogger(__name__)
router = APIRouter(
    prefix="/studies", tags=["studies"], responses=refusals(404, 422), route_class=Route
)

_QUICK_STUDY = {
    "name": "quick",
    "seed": 1,
    "replicates": 20,
    "model": {"name": "local_level", "state_variance": 1.4, "noise_variance": 1.0},
    "estimate": {"state_variance": {"bounds": [0.1, 5.0]}},
    "methods": [{"name": "kalman"}, {"name": "csir", "particles": 200}],
    "grid": {"T": [50, 100]},
}
_STUDY_BODY = document_body(
    "StudySpec",
    {"quick": _QUICK_STUDY, "local-level": open_study("local-level", ready_only=True)[0]},
)
_EXTENSION_BODY = document_body(
    "Extension", {"replicates": {"replicates": 200}, "grid": {"grid": {"T": [1000]}}}
)
_TABLE_FORMATS: dict[int | str, dict[str, Any]] = {
    200: {"content": {media: {} for media in MEDIA_TYPES.values()}}
}
Reference = Annotated[
    str, Query(description="The method to compare with; by default the first that is not exact.")
]
Force = Annotated[bool, Query(description="Go on under other numerics, or changed code.")]
GoOn = Annotated[bool, Query(description="Go on with the same study, if one is unfinished.")]


@router.post("", status_code=202, responses=refusals(409, 413, 429), openapi_extra=_STUDY_BODY)
def submit(
    body: StudyBody,
    database: Ledger,
    request: Request,
    response: Response,
    catalogue: Loaded,
    idempotency_key: Annotated[str, Header(max_length=255)] = "",
    go_on: GoOn = False,
) -> models.Study:
    """Submit a study, as JSON or YAML. Sent again with its `Idempotency-Key`, it runs once."""
    study, continued = studies.admit(
        database, read_document(body), idempotency_key, encoding_notes(body), catalogue, go_on=go_on
    )
    log.info("study %s: submitted", study)
    response.headers["Location"] = f"/studies/{study}"
    return status(study, database, request).model_copy(update={"continued": continued})


@router.post("/preview", responses=refusals(413), openapi_extra=_STUDY_BODY)
def preview(
    body: StudyBody, database: Ledger, request: Request, catalogue: Loaded
) -> models.Preview:
    """Check a study, and count its work. Nothing is stored or run."""
    plan = plan_study(read_document(body), partial(datasets.load, database), catalogue)
    work = plan.spec.checkpoint() * sum(cell.expected_seconds * cell.threads for cell in plan.cells)
    cpus = situation(request).cpus
    return models.Preview(
        cells=len(plan.cells),
        fits=plan.fits,
        most_fits=plan.most_fits,
        cpu_seconds=work,
        seconds=work / cpus if cpus else None,
        notes=plan.notes,
        grid=[{"method": cell.method, **cell.columns} for cell in plan.cells],
    )


@router.get("")
def list_studies(
    database: Ledger,
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> models.StudyList:
    """Newest first."""
    page, total = progress.of_studies(database, limit, offset)
    return models.StudyList(items=list(map(situation(request).study, page)), total=total)


@router.get("/{id}")
def status(id: Id, database: Ledger, request: Request) -> models.Study:
    """A study's state, progress and spec, and what holds it up."""
    found = situation(request).study(progress.of_study(database, id))
    if found.fits.failed and found.state not in states.ACTIVE:
        commonest = fits.commonest_failures(database, id)
        found.failures = [models.Failure(message=text, fits=count) for text, count in commonest]
    return found


@router.delete("/{id}", status_code=204)
def delete(id: Id, database: Ledger) -> None:
    """Stop the study, and remove it with its fits and its MLflow experiment."""
    states.delete(database, id)


@router.post("/{id}/cancel")
def cancel(id: Id, database: Ledger, request: Request, interrupted: bool = False) -> models.Study:
    """Stop the study. Its finished fits are kept, and `go_on` finds one that was `interrupted`."""
    states.cancel(database, id, states.INTERRUPTED * interrupted)
    log.info("study %s: asked to cancel", id)
    return status(id, database, request)


@router.post("/{id}/resume", responses=refusals(409, 429))
def resume(
    id: Id, database: Ledger, request: Request, catalogue: Loaded, force: Force = False
) -> models.Study:
    """Run the fits that a cancelled or failed study lacks."""
    studies.resume(database, id, force, catalogue)
    return status(id, database, request)


@router.post("/{id}/extend", responses=refusals(409, 413, 429), openapi_extra=_EXTENSION_BODY)
def extend(
    id: Id,
    body: StudyBody,
    database: Ledger,
    request: Request,
    catalogue: Loaded,
    force: Force = False,
) -> models.Study:
    """Add replicates, grid values or both. Only what is new is computed."""
    studies.extend(database, id, Extension.read(read_document(body)), force, catalogue)
    return status(id, database, request)


def _table(
    request: Request,
    database: Database,
    study: str,
    name: TableName,
    format: Format,
    reference: str = "",
) -> Response:
    with database.read() as connection:
        states.find(connection, study)
    cells = read_cells(database, study)
    chosen = selection(request, name, [stored.cell for stored in cells])
    pieces = results.table_file(database, name, cells, format, reference, chosen)
    download = {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
    headers = None if format == "json" else download
    return StreamingResponse(pieces, media_type=MEDIA_TYPES[format], headers=headers)


def _add_table(name: TableName, description: str) -> None:
    @router.get(
        f"/{{id}}/{name}",
        name=name,
        description=description,
        responses=_TABLE_FORMATS,
        openapi_extra=documented_filters(name),
    )
    def table(id: Id, database: Ledger, request: Request, format: Format = "json") -> Response:
        return _table(request, database, id, name, format)


_add_table("summary", "The performance measures of each cell and quantity, so far.")
_add_table("estimates", "A row for each fit and quantity.")
_add_table("curves", "A row for each point of each fit's curves.")
_add_table("fits", "A row for each fit: its seed, and the node and versions that made it.")


@router.get("/{id}/source")
def source(id: Id, database: Ledger) -> dict[str, str]:
    """The text of each of the user's own files that the study has run."""
    with database.read() as connection:
        states.find(connection, id)
    return sources.texts(database, id)


@router.get(
    "/{id}/comparisons", responses=_TABLE_FORMATS, openapi_extra=documented_filters("comparisons")
)
def comparisons(
    id: Id, database: Ledger, request: Request, format: Format = "json", reference: Reference = ""
) -> Response:
    """Each method against a reference, paired by replicate."""
    return _table(request, database, id, "comparisons", format, reference)


@router.get(
    "/{id}/report",
    response_class=HTMLResponse,
    responses={200: {"content": {"application/zip": {}}}},
)
async def report(
    id: Id, request: Request, format: ReportFormat = "html", reference: Reference = ""
) -> Response:
    """One self-contained page. The zip adds its parts as files; the excerpt suits a notebook."""
    content = (await request.app.state.reports.of(id, reference))[format]
    if format != "zip":
        return HTMLResponse(content)
    download = {"Content-Disposition": 'attachment; filename="report.zip"'}
    return Response(content, media_type="application/zip", headers=download)
