"""What routes take from a request, and how OpenAPI describes it."""

from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path, Request
from starlette.requests import ClientDisconnect

from service.api.models import Refusal
from service.api.status import Situation
from service.ledger.database import Database
from smclab import limits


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
