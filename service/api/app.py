"""The application: routes, the guard, and one shape for every refusal."""

import logging
import sys
from functools import cache, partial
from typing import Any

from anyio import CapacityLimiter
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from experiments.catalogue import load
from experiments.spec.settings import faults
from experiments.spec.study import Extension, StudySpec
from service.api import service_routes, study_routes
from service.api.drawing import Reports
from service.api.guard import STATIC_PATH, Guard
from service.config import Config
from service.ledger.database import Database, cause
from service.ledger.errors import Busy, Conflict, NotFound
from smclab.errors import InputError
from workers.versions import versions

log = logging.getLogger(__name__)


def _refuse(code: int, request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        error = InputError.of(faults([{**e, "loc": e["loc"][1:]} for e in error.errors()]))  # type: ignore[typeddict-item]
    found = [fault._asdict() for fault in error.faults] if isinstance(error, InputError) else []
    return JSONResponse({"detail": str(error), "errors": found}, code)


def _ledger_trouble(request: Request, error: Exception) -> JSONResponse:
    reason = cause(error) if isinstance(error, DBAPIError) else "all its connections are busy"
    log.error("the ledger cannot be used: %s", reason)
    if request.app.state.database.disk_is_full() or "No space left" in reason:
        return JSONResponse({"detail": "the disk is full, so nothing was stored"}, 507)
    return JSONResponse(
        {"detail": f"the ledger cannot be used: {reason}"}, 503, {"Retry-After": "2"}
    )


def _complete_openapi(app: FastAPI, with_token: bool) -> dict[str, Any]:
    document: dict[str, Any] = FastAPI.openapi(app)
    bodies = [(StudySpec, "validation"), (Extension, "validation")]
    _, found = models_json_schema(bodies, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
    document["components"]["schemas"] |= found["$defs"]
    if with_token:
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
    return document


def create_app(config: Config, database: Database, *, fork: bool = False) -> FastAPI:
    """With `fork`, the processes that draw reports start now, and share this one's libraries."""
    reports = Reports(config.ledger_url, database)
    if fork and sys.platform == "linux":
        reports.fork()
    app = FastAPIOffline(
        title="smclab",
        summary="Monte Carlo studies of state-space estimators",
        version=versions()["smclab"],
        static_url=STATIC_PATH,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.catalogue = load(config.places)
    app.state.config, app.state.database, app.state.reports = config, database, reports
    app.state.health_threads = CapacityLimiter(4)
    app.include_router(study_routes.router)
    app.include_router(service_routes.router)
    app.add_middleware(Guard, config=config)
    codes = {InputError: 422, RequestValidationError: 422, NotFound: 404, Conflict: 409, Busy: 429}
    for kind, code in codes.items():
        app.add_exception_handler(kind, partial(_refuse, code))
    for trouble in (DBAPIError, PoolTimeout):
        app.add_exception_handler(trouble, _ledger_trouble)
    app.openapi = cache(partial(_complete_openapi, app, bool(config.token)))  # type: ignore[method-assign]
    return app
