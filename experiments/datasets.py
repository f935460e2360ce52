"""A user's table of data. Cells stay text until a model says what it needs of a column."""

import io
from collections import Counter
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from experiments import limits
from experiments.errors import InputError, shown, unknown
from smc_core.arrays import Floats, Integers

_MISSING = ("", "NA", "NaN", "nan", "N/A")
_NUMBER = r"^[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?$"
# No column of a file can have this name, since names are stripped.
_ROW = " row"


@dataclass(frozen=True)
class Dataset:
    """Columns of text, in which null is a missing value, and each row's number in the file."""

    table: pa.Table
    rows: Integers

    def column(self, name: str, field: str) -> pa.ChunkedArray:
        """The column that the study's `field` names."""
        if name not in self.table.column_names:
            raise InputError(field, unknown("column", name, self.table.column_names))
        return self.table[name]

    def numeric_share(self, name: str, field: str) -> float:
        """The share of numbers among a column's values."""
        share = pc.mean(pc.match_substring_regex(self.column(name, field), _NUMBER)).as_py()
        return 1.0 if share is None else float(share)

    def numbers(self, name: str, field: str) -> Floats:
        """A column as floats, with NaN for a missing value."""
        column = self.column(name, field)
        first = pc.index(pc.match_substring_regex(column, _NUMBER), False).as_py()
        if first < 0:
            values: Floats = pc.cast(column, pa.float64()).to_numpy()
            if not np.isinf(values).any():
                return values
            first = int(np.isinf(values).argmax())
        found = shown(column[first].as_py())
        raise InputError(field, f"row {self.rows[first]}: {name} is {found}, not a finite number")

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "type": "number" if self.numeric_share(name, "dataset") == 1.0 else "text",
                "missing": self.table[name].null_count,
            }
            for name in self.table.column_names
        ]

    def to_parquet(self) -> bytes:
        sink = io.BytesIO()
        parquet.write_table(self.table.append_column(_ROW, pa.array(self.rows)), sink)
        return sink.getvalue()

    @classmethod
    def from_parquet(cls, content: bytes) -> "Dataset":
        table = parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        return cls(table.drop_columns(_ROW), table[_ROW].to_numpy())


def _refuse(message: str) -> NoReturn:
    raise InputError("dataset", message)


def _cells(content: bytes) -> pa.Table:
    """Every row of the file as text, the header included."""
    ragged: list[Any] = []

    def note_ragged(row: Any) -> str:
        ragged.append(row)
        return "error"

    text_columns = {f"f{index}": pa.string() for index in range(limits.DATASET_COLUMNS)}
    try:
        return csv.read_csv(
            pa.BufferReader(content + b"\n"),
            csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
            csv.ParseOptions(
                newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=note_ragged
            ),
            csv.ConvertOptions(column_types=text_columns),
        )
    except pa.ArrowException:
        if not ragged:
            _refuse("is not a CSV file: a quote is left open, or a row is over 1 MB long")
        row = ragged[0]
        _refuse(
            f"row {row.number} has {row.actual_columns} cells, but the header has "
            f"{row.expected_columns}: cells are parted by commas, and decimals by a point"
        )


def _names(header: list[str]) -> list[str]:
    names = [name.strip() or f"column {index + 1}" for index, name in enumerate(header)]
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        _refuse(f"row 1 names the column {shown(name)} twice")
    if pc.all(pc.match_substring_regex(pa.array(names), _NUMBER)).as_py():
        _refuse("row 1 holds numbers, but must name the columns")
    return names


def _has_index(table: pa.Table) -> bool:
    """Whether, beside others, a column like time or id is filled and in order in every row."""

    def in_order(column: pa.ChunkedArray) -> bool:
        if pc.all(pc.match_substring_regex(column, _NUMBER)).as_py():
            column = pc.cast(column, pa.float64())
        return pc.all(pc.less_equal(column[:-1], column[1:])).as_py() is not False

    complete = (column for column in table.columns if not column.null_count)
    return table.num_columns > 1 and any(map(in_order, complete))


def read_csv(content: bytes) -> tuple[Dataset, list[str]]:
    """The table in a file, and notes on each choice that was made. Raises InputError."""
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        _refuse(f"row {line} is not UTF-8 text: save the file as CSV in UTF-8")
    if "\x00" in text:
        _refuse("is not UTF-8 text: save the file as CSV in UTF-8")
    if not text[:10_000].partition("\n")[0].strip():
        _refuse("row 1 is empty, but must name the columns")
    del text
    cells = _cells(content)
    if cells.num_columns > limits.DATASET_COLUMNS:
        _refuse(f"has more than {limits.DATASET_COLUMNS:,} columns")
    trimmed = [pc.utf8_trim_whitespace(column[1:]) for column in cells.columns]
    columns = [pc.if_else(pc.is_in(column, pa.array(_MISSING)), None, column) for column in trimmed]
    table = pa.table(columns, names=_names([column[0].as_py() for column in cells.columns]))

    filled = np.zeros(table.num_rows, bool)
    for column in trimmed:
        filled |= pc.not_equal(column, "").to_numpy()
    if not filled.any():
        _refuse("has no rows below its header")
    kept = np.arange(np.flatnonzero(filled)[-1] + 1)
    notes = []
    if (blank := kept[~filled[kept]]).size:
        skip = _has_index(table.filter(filled))
        kept = kept[filled[kept]] if skip else kept
        fate = "skipped" if skip else "read as missing values"
        notes.append(f"Blank rows are {fate}: {blank.size}, the first in row {blank[0] + 2}.")
    return Dataset(table.take(kept), kept + 2), notes
