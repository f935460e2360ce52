"""Markdown from declarations: docstrings, tables, and JSON Schemas in words."""

import inspect
import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

Schema = Mapping[str, Any]

_KINDS = {
    "integer": "whole number",
    "number": "number",
    "string": "text",
    "boolean": "`true` or `false`",
    "array": "list",
    "object": "mapping",
}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_LIMITS |= {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}  # pydantic's, where they narrow those
_NO_REAL_LIMIT = 1e9


def prose(declared: Any) -> str:
    """Its own docstring, with a page of the manual as a link. One that Python made up is none."""
    text = inspect.cleandoc(declared.__doc__ or "")
    if text.startswith(f"{getattr(declared, '__name__', '')}("):
        return ""
    return re.sub(r"`docs/([\w-]+\.md)`", r"[\1](../\1)", text)


def names(items: Iterable[str]) -> str:
    return ", ".join(f"`{item}`" for item in items)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Without the columns that are empty; and nothing at all, without rows."""
    columns = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    lines = [
        " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in line)
        for line in zip(*columns, strict=True)
    ]
    if not lines:
        return ""
    return "\n".join(
        [f"| {lines[0]} |", "|---" * len(columns) + "|", *map("| {} |".format, lines[1:])]
    )


def literal(value: Any) -> str:
    """As a study file would have it."""
    if value is None or value in ("", [], {}):
        return ""
    text = value if isinstance(value, str) else json.dumps(value)
    # Markdown's dialects disagree on a bar inside a table's code.
    return "a vertical bar" if text == "|" else f"`{text}`"


def _choices(schema: Schema) -> list[str]:
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [choice for option in options for choice in _choices(option)]
    if "enum" in schema or "const" in schema:
        return [literal(value) for value in schema.get("enum") or [schema["const"]]]
    kind = "object" if "$ref" in schema else schema.get("type")
    if not isinstance(kind, str) or kind not in _KINDS:
        return []
    ends = {sign: schema[key] for key, sign in _LIMITS.items() if key in schema}
    limits = [f"{sign} {end:g}" for sign, end in ends.items() if abs(end) < _NO_REAL_LIMIT]
    return [f"{_KINDS[kind]} {' and '.join(limits)}".strip()]


def values(schema: Schema) -> str:
    """What a setting may be."""
    *others, last = list(dict.fromkeys(_choices(schema))) or [""]
    return f"{', '.join(others)} or {last}" if others else last


def settings(schema: Schema, without: Collection[str] = ()) -> str:
    """A table of an object's properties."""
    rows = [
        (
            f"`{name}`",
            "required" if name in schema.get("required", ()) else literal(field.get("default")),
            values(field),
            field.get("description", ""),
        )
        for name, field in schema["properties"].items()
        if name not in without
    ]
    return table(("Setting", "Default", "Values", "Meaning"), rows)
