"""Files whose cells have types: xlsx and Parquet."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from experiments.reading.header import ROWS_SEARCHED, Cells, find_header
from experiments.reading.options import Reading, refuse
from smclab import limits
from smclab.errors import InputError, shown, unknown


def _require_room(cells: int, columns: int, unpacked: int = 0) -> None:
    if columns > limits.DATASET_COLUMNS:
        refuse(f"has more than {limits.DATASET_COLUMNS:,} columns")
    if cells > limits.PACKED_CELLS or unpacked > limits.UNPACKED_BYTES:
        refuse(
            f"unpacks to more than {limits.PACKED_CELLS:,} cells or {limits.UNPACKED_BYTES:,} bytes"
        )


def read_parquet(content: bytes) -> Cells:
    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        _require_room(about.num_rows * about.num_columns, about.num_columns, unpacked)
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        refuse(f"is a damaged Parquet file: {error}")
    names, columns, notes = [], [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name.startswith("__index_level_"):  # pandas' row labels
            continue
        try:
            text = pc.cast(column, pa.string())
        except pa.ArrowException:
            notes.append(f"The column {shown(name)} is left out: it holds {column.type}.")
            continue
        names.append(name)
        text = pc.utf8_upper(text) if column.type == pa.bool_() else text
        columns.append(pc.fill_null(text, "NA"))
    return Cells(names, columns, np.arange(table.num_rows, dtype=np.int64) + 1, notes)


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).upper() if isinstance(value, bool) else str(value)


def _rows(values: Any, formulas: Any) -> Iterator[list[str]]:
    """A formula that was never computed stays as it is written, and is no missing value."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    widest = 0
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (cells, written) in enumerate(pairs, start=1):
        row = [
            _text(source if cell.value is None and cell.data_type != "str" else cell.value)
            for cell, source in zip(cells, written, strict=True)
        ]
        while row and not row[-1]:
            row.pop()
        widest = max(widest, len(row))
        _require_room(number * max(widest, 1), widest)
        yield row


def _sheet(content: bytes, wanted: str | None) -> tuple[list[list[str]], list[str]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _require_room(0, 0, sum(entry.file_size for entry in archive.infolist()))
    values, formulas = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    titles = [sheet.title for sheet in values.worksheets]
    if wanted and wanted not in titles:
        refuse(f"has an {unknown('sheet', wanted, titles)}")
    visible = [title for title in titles if values[title].sheet_state == "visible"]
    for title in [wanted] if wanted else visible:
        if any(rows := list(_rows(values[title], formulas[title]))):
            note = f"Of {len(titles)} sheets, {shown(title)} is read; `sheet` chooses another."
            return rows, [note] if len(titles) > 1 and not wanted else []
    return refuse("is empty")


def read_workbook(content: bytes, reading: Reading) -> Cells:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            rows, notes = _sheet(content, reading.sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of zipfile, XML and openpyxl
        refuse(f"is an archive, but no xlsx workbook that can be read ({shown(str(error))})")
    width = max(map(len, rows))
    first = rows[: ROWS_SEARCHED + (reading.header_row or 0)]
    first = [row + [""] * (width - len(row)) for row in first]
    header = find_header(first, reading.header_row)
    body = zip_longest(header.names, *rows[header.body :], fillvalue="")
    columns = [pa.chunked_array([column[1:]], pa.string()) for column in body]
    numbers = np.arange(header.body, len(rows), dtype=np.int64) + 1
    return Cells(header.names, columns, numbers, notes + header.notes)
