"""What routes take from a request, and how OpenAPI describes it."""

import json
import threading
from itertools import groupby
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path, Query, Request
from starlette.requests import ClientDisconnect

from experiments.catalogue import Catalogue
from experiments.loading.sources import Source, read_sources
from service.api.models import Refusal
from service.api.status import Situation
from service.ledger.database import Database
from smclab import limits
from smclab.errors import InputError
from smclab.home import CODE_FOLDER

_LOADING = threading.Lock()


async def _body(request: Request, limit: int) -> bytes:
    too_large = HTTPException(413, f"the body is larger than the limit of {limit:,} bytes")
    if int(request.headers.get("content-length") or 0) > limit:
        raise too_large
    body = bytearray()
    try:
        async for piece in request.stream():
            body += piece
            if len(body) > limit:
                raise too_large
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut short") from None
    return bytes(body)


async def _study_body(request: Request) -> bytes:
    return await _body(request, limits.STUDY_BYTES)


async def _dataset_body(request: Request) -> bytes:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as with curl --data-binary")
    return await _body(request, limits.DATASET_BYTES)


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


def situation(request: Request) -> Situation:
    return Situation(request.app.state.config, request.app.state.database)


def _catalogue(
    request: Request,
    code: Annotated[str, Query(pattern="^([0-9a-f]{32})?$", include_in_schema=False)] = "",
) -> Catalogue:
    """`code` is the key of what a command or a notebook on this home has left in it."""
    loaded: Catalogue = request.app.state.catalogue
    if not code:
        return loaded
    try:
        left = json.loads(
            (request.app.state.config.home / CODE_FOLDER / f"{code}.json").read_text()
        )
    except OSError:
        raise InputError("code", "this service's home folder holds no such code") from None
    with _LOADING:
        for kind, group in groupby(left, type):
            items = list(group)
            found = read_sources(items) if kind is str else [Source(**item) for item in items]
            loaded = loaded.with_sources(found)
    return loaded


Loaded = Annotated[Catalogue, Depends(_catalogue)]
Ledger = Annotated[Database, Depends(_database)]
StudyBody = Annotated[bytes, Depends(_study_body)]
DatasetBody = Annotated[bytes, Depends(_dataset_body)]
Id = Annotated[str, Path(pattern=r"^[^\x00]*$")]


def refusals(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Refusal} for code in codes}


def document_body(schema: str, examples: dict[str, Any]) -> dict[str, Any]:
    """Bodies are read by hand, so that JSON and YAML share their limits and their errors."""
    content = {
        "schema": {"$ref": f"#/components/schemas/{schema}"},
        "examples": {name: {"value": example} for name, example in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}
