"""Writing a table as JSON, CSV or Parquet, piece by piece, so that its size does not matter."""

import io
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

Format = Literal["json", "csv", "parquet"]
MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
}


def _changed(
    batch: pa.RecordBatch, kind: pa.DataType, change: Callable[..., Any]
) -> pa.RecordBatch:
    columns = [change(column) if column.type == kind else column for column in batch.columns]
    return pa.record_batch(columns, schema=batch.schema)


def _null_if_not_finite(column: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_finite(column), column, None)


def _kept_as_text(column: pa.Array) -> pa.Array:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    return pc.replace_substring_regex(column, r"^([=+\-@\t\r])", r"'\1")


class _Pipe(io.RawIOBase):
    """A file that is emptied as it is written."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        return len(self._pieces[-1])

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _json(batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    yield b"["
    separator = ""
    for batch in batches:
        rows = _changed(batch, pa.float64(), _null_if_not_finite).to_pylist()
        yield (separator + json.dumps(rows, ensure_ascii=False)[1:-1]).encode()
        separator = ", "
    yield b"]"


def encode(schema: pa.Schema, batches: Iterable[pa.RecordBatch], format: Format) -> Iterator[bytes]:
    """The pieces of one file. No batch may be empty."""
    if format == "json":
        yield from _json(batches)
        return
    pipe = _Pipe()
    with (csv.CSVWriter if format == "csv" else parquet.ParquetWriter)(pipe, schema) as writer:
        for batch in batches:
            writer.write(_changed(batch, pa.string(), _kept_as_text) if format == "csv" else batch)
            yield pipe.drain()
    yield pipe.drain()
