"""The routes for datasets, the catalogue and the service's own state."""

from collections.abc import Iterator
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from experiments.catalogue import Catalogue
from experiments.planning.schema import study_schema
from experiments.reading.options import Reading
from service.api import models
from service.api.queries import Route
from service.api.requests import DatasetBody, Id, Ledger, refusals, situation
from service.ledger import datasets, progress
from service.ledger.database import Database
from service.ledger.states import State
from service.pages.rendering import render
from smclab.files.studies import ready_studies

router = APIRouter(route_class=Route)

_CSV = {"text/csv": {"schema": {"type": "string"}, "example": "year,flow\n1871,1120\n1872,1160\n"}}


@router.post(
    "/datasets",
    status_code=201,
    tags=["datasets"],
    responses=refusals(413, 415, 422),
    openapi_extra={"requestBody": {"required": True, "content": _CSV}},
)
def upload(
    body: DatasetBody, database: Ledger, response: Response, how: Annotated[Reading, Query()]
) -> models.DatasetReading:
    """Store a CSV, TSV, xlsx or Parquet file. A study names it as `data: {dataset: ID}`."""
    reading = models.DatasetReading(**datasets.store(database, body, how))
    response.headers["Location"] = f"/datasets/{reading.id}"
    return reading


@router.get("/datasets/{id}", tags=["datasets"], responses=refusals(404, 422))
def dataset(id: Id, database: Ledger) -> models.DatasetReading:
    """How a file was read."""
    return models.DatasetReading(**datasets.describe(database, id))


@router.delete(
    "/datasets/{id}", status_code=204, tags=["datasets"], responses=refusals(404, 409, 422)
)
def delete_dataset(id: Id, database: Ledger) -> None:
    """Remove a dataset that no study uses."""
    datasets.delete(database, id)


@router.get("/catalogue", tags=["service"])
def catalogue(request: Request) -> dict[str, Any]:
    """The models, methods, generators and quantities, and the names of the ready studies."""
    loaded: Catalogue = request.app.state.catalogue
    return loaded.describe() | {"studies": list(ready_studies())}


@router.get("/schema", tags=["service"])
def schema(request: Request) -> dict[str, Any]:
    """The JSON Schema of a study file, for editors."""
    return study_schema(request.app.state.catalogue)


@router.get("/health", tags=["service"])
async def health(request: Request) -> models.Health:
    """It answers 200 while studies can be accepted, and lists whatever holds them up."""
    # On threads of its own, since slow requests may hold all the others.
    threads = request.app.state.health_threads
    return await to_thread.run_sync(lambda: situation(request).health(), limiter=threads)


class _Metrics(Collector):
    def __init__(self, database: Database, health: models.Health) -> None:
        self._database, self._health = database, health

    def collect(self) -> Iterator[GaugeMetricFamily]:
        states, sums = progress.totals(self._database)
        by_state = GaugeMetricFamily("smclab_studies", "Studies in each state.", labels=["state"])
        for state in State:
            by_state.add_metric([state], states.get(state, 0))
        yield by_state
        refused = sum(bool(node.refused) for node in self._health.nodes)
        for name, meaning, value in (
            ("fits", "Fits in the ledger.", sums.done),
            ("fits_failed", "Failed fits in the ledger.", sums.failed),
            ("fit_seconds", "Compute time of the fits in the ledger.", sums.seconds),
            ("runs_waiting", "Fits that wait for their MLflow run.", sums.runs_waiting),
            ("cpus", "CPUs that take fits.", self._health.cpus),
            ("nodes_refused", "Nodes that run other code.", refused),
            ("problems", "Problems that /health lists.", len(self._health.problems)),
        ):
            yield GaugeMetricFamily(f"smclab_{name}", meaning, value=float(value))


@router.get("/metrics", tags=["service"], response_class=Response)
def metrics(database: Ledger, request: Request) -> Response:
    """For Prometheus."""
    text = generate_latest(_Metrics(database, situation(request).health()))
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
def front_page() -> Response:
    return HTMLResponse(render("studies"))
