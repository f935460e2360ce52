"""A request's query: the filters of a table, and word of the parameters that meant nothing."""

from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from fastapi import Request, Response
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute

from experiments.fitting.seeds import digest
from experiments.planning.cell import Cell, in_words
from experiments.results.tables import COLUMNS, TableName
from service.results import Selection
from smclab.errors import InputError, shown, unknown
from smclab.files.documents import read_document
from smclab.limits import FITS

IGNORED_HEADER = "Smclab-Ignored-Parameters"
_TEXT_FILTERS = ("quantity", "curve")
_MOST_VALUES = 1_000


class Route(APIRoute):
    """Its answer names the parameters that it does not know."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            request.state.unread = dict.fromkeys(request.query_params)
            for known in get_flat_params(self.dependant) if request.state.unread else ():
                request.state.unread.pop(known.alias, None)
            response = await handle(request)
            if names := [quote(name[:100], safe="") for name in request.state.unread][:20]:
                response.headers[IGNORED_HEADER] = ", ".join(names)
            return response

        return answer


def documented_filters(table: TableName) -> dict[str, Any]:
    """For OpenAPI. They are read by hand, since a study's grid has its own keys."""
    kinds = {"method": "string", "replicate": "integer", **dict.fromkeys(_TEXT_FILTERS, "string")}
    parameters = [
        {
            "name": name,
            "in": "query",
            "description": "Only the rows with one of these. A key of the grid filters alike."
            if name == "method"
            else "Only the rows with one of these.",
            "schema": {"type": "array", "items": {"type": kind}},
        }
        for name, kind in kinds.items()
        if name == "method" or name in COLUMNS[table]
    ]
    return {"parameters": parameters}


def _replicate(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 10 and 1 <= int(text) <= FITS):
        raise InputError("replicate", f"must be a whole number from 1, not {shown(text)}")
    return int(text)


def _having(cells: Sequence[Cell], key: str, text: str) -> set[str]:
    """A value is written as in a study file, and is empty for the methods that lack the key."""
    values = {c.key: c.method if key == "method" else c.columns[key] for c in cells}
    found = {cell for cell, value in values.items() if text == in_words(value)}
    with suppress(InputError):
        meant = digest(read_document(f"value: {text}".encode(errors="replace"))["value"])
        found = found or {cell for cell, value in values.items() if digest(value) == meant}
    if not found:
        known = (in_words(value) for value in values.values() if value is not None)
        raise InputError(key, unknown("value", text, known))
    return found


def selection(request: Request, table: TableName, cells: Sequence[Cell]) -> Selection:
    """A parameter that is repeated takes the rows with any of its values. Raises InputError."""

    def take(name: str) -> list[str]:
        if name not in request.state.unread:
            return []
        del request.state.unread[name]
        if len(given := list(dict.fromkeys(request.query_params.getlist(name)))) > _MOST_VALUES:
            raise InputError(name, f"has more than {_MOST_VALUES:,} values")
        return given

    chosen = None
    for key in ("method", *cells[0].columns):
        if texts := take(key):
            having = set().union(*(_having(cells, key, text) for text in texts))
            chosen = having if chosen is None else chosen & having
    replicates = list(map(_replicate, take("replicate"))) if "replicate" in COLUMNS[table] else []
    texts_of = {name: take(name) for name in _TEXT_FILTERS if name in COLUMNS[table]}
    return Selection(chosen, replicates, {name: own for name, own in texts_of.items() if own})
