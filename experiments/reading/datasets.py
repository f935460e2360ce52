"""A user's table of data. Cells stay text until a model says what it needs of a column."""

import io
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from experiments.reading import footer, order
from experiments.reading.delimited import read_delimited
from experiments.reading.header import Cells
from experiments.reading.numbers import MISSING, NUMBER, all_numbers, matches, respell, without_code
from experiments.reading.options import Reading, refuse
from experiments.reading.typed import read_parquet, read_workbook
from smc_core.arrays import Floats, Integers
from smclab.errors import InputError, shown, unknown
from smclab.files.text import misreadings

# No column of a file can have this name, since names are stripped.
_ROW = " row"
_TOTALS = "Row {} is skipped as a row of totals."
_TRUE, _FALSE = "(?i)^(true|t|yes|wahr|vrai)$", "(?i)^(false|f|no|falsch|faux)$"


def _folded(name: str) -> str:
    return re.sub(r"[\s_.]+|^#", "", unicodedata.normalize("NFKC", name).casefold())


def _with_digits_for_truth(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if all_numbers(column):
        return column
    digits = pc.replace_substring_regex(pc.replace_substring_regex(column, _TRUE, "1"), _FALSE, "0")
    return digits if pc.mean(matches(digits, "^[01]$")).as_py() >= 0.5 else column


@dataclass(frozen=True)
class Dataset:
    """Columns of text, in which null is a missing value, and each row's number in the file."""

    table: pa.Table
    rows: Integers
    notes: Sequence[str] = ()  # on each choice that was made in reading it
    doubts: Mapping[str, str] = field(default_factory=dict)  # why a column is no use as numbers

    def name_of(self, name: str, field: str) -> str:
        known: list[str] = self.table.column_names
        if name in known:
            return name
        for spellings in ({name}, misreadings(name)):
            wanted = set(map(_folded, spellings))
            if len(found := [ours for ours in known if _folded(ours) in wanted]) > 1:
                raise InputError(field, f"{shown(name)} could be any of {', '.join(found)}")
            if found:
                return found[0]
        hint = " If spaces part its columns, say `separator: space`." * (
            " " in known[0] and not known[1:]
        )
        raise InputError(field, unknown("column", name, known) + hint)

    def has(self, name: str) -> bool:
        return _folded(name) in map(_folded, self.table.column_names)

    def column(self, name: str, field: str) -> pa.ChunkedArray:
        """The column that the study's `field` names, whatever its letter case and spaces."""
        return self.table[self.name_of(name, field)]

    def numeric_share(self, name: str, field: str) -> float:
        """The share of numbers among a column's values."""
        if self.name_of(name, field) in self.doubts:
            return 1.0
        column = self.column(name, field)
        # As one of the model's covariates, TRUE and FALSE are a factor's levels.
        if not field.startswith("model."):
            column = _with_digits_for_truth(column)
        share = pc.mean(matches(column, NUMBER)).as_py()
        return 1.0 if share is None else float(share)

    def numbers(self, name: str, field: str) -> Floats:
        """A column as floats, with NaN for a missing value, and 1 and 0 for TRUE and FALSE."""
        if doubt := self.doubts.get(self.name_of(name, field)):
            raise InputError(field, doubt)
        column = _with_digits_for_truth(self.column(name, field))
        first = pc.index(matches(column, NUMBER), False).as_py()
        if first < 0:
            values: Floats = pc.cast(column, pa.float64()).to_numpy()
            if not np.isinf(values).any():
                return values
            first = int(np.isinf(values).argmax())
        found = shown(column[first].as_py())
        raise InputError(field, f"row {self.rows[first]}: {name} is {found}, not a finite number")

    @cached_property
    def frame(self) -> Any:
        """A DataFrame, in which a column of numbers is floats, and any other is text."""
        columns = {
            name: pc.cast(column, pa.float64())
            if all_numbers(column) and name not in self.doubts
            else column
            for name, column in zip(self.table.column_names, self.table.columns, strict=True)
        }
        return pa.table(columns).to_pandas()

    def time_notes(self) -> list[str]:
        """What whoever reads the rows as a series should know."""
        return order.time_notes(self.table, self.rows)

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "type": "number" if all_numbers(column) and name not in self.doubts else "text",
                "missing": column.null_count,
            }
            for name, column in zip(self.table.column_names, self.table.columns, strict=True)
        ]

    def to_parquet(self) -> bytes:
        sink, table = io.BytesIO(), self.table.append_column(_ROW, pa.array(self.rows))
        about = {"smclab": json.dumps({"notes": self.notes, "doubts": self.doubts})}
        parquet.write_table(table.replace_schema_metadata(about), sink)
        return sink.getvalue()

    @classmethod
    def from_parquet(cls, content: bytes) -> "Dataset":
        table = parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        about = json.loads((table.schema.metadata or {}).get(b"smclab", "{}"))
        return cls(table.drop_columns(_ROW), table[_ROW].to_numpy(), **about)


def _cells(content: bytes, reading: Reading) -> Cells:
    if content.startswith(b"PAR1") and b"\x00" in content:
        return read_parquet(content)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, reading)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        refuse("is an xls workbook, or one with a password: save it as plain xlsx or as CSV")
    return read_delimited(content, reading)


def _named_columns(cells: Cells) -> dict[str, pa.ChunkedArray]:
    """Trimmed, and without those that have neither a name nor a value."""
    trimmed = map(pc.utf8_trim_whitespace, cells.columns)
    named = [
        (name.strip() or f"column {index + 1}", column)
        for index, (name, column) in enumerate(zip(cells.names, trimmed, strict=True))
        if name.strip() or pc.any(pc.not_equal(column, "")).as_py()
    ]
    if not named:
        refuse("is empty")
    for name, uses in Counter(name for name, _ in named).most_common(1):
        if uses > 1:
            refuse(f"the header names the column {shown(name)} twice")
    return dict(named)


def _without_idle_rows(dataset: Dataset, filled: Any, blank_rows: str | None) -> Dataset:
    table, rows, notes = dataset.table, dataset.rows, list(dataset.notes)
    if not filled.any():
        refuse("has no rows below its header")
    for last in footer.labelled_summaries(table, np.flatnonzero(filled)):
        filled[last] = False
        notes.append(_TOTALS.format(rows[last]))
    kept = np.arange(np.flatnonzero(filled)[-1] + 1)
    if (blank := kept[~filled[kept]]).size:
        skip = blank_rows == "skip" if blank_rows else order.has_index(table.filter(filled))
        kept = kept[filled[kept]] if skip else kept
        fate = "skipped" if skip else "read as missing values"
        notes.append(f"Blank rows are {fate}: {blank.size}, the first in row {rows[blank[0]]}.")
    return Dataset(table.take(kept), rows[kept], notes)


def _sorted(dataset: Dataset, name: str) -> Dataset:
    if (key := order.sort_key(dataset.column(name, "sort_by"))) is None:
        raise InputError(
            "sort_by",
            f"{name} must hold a number, or a date that can be read one way only, in each row",
        )
    places = np.argsort(key, kind="stable")
    return replace(dataset, table=dataset.table.take(places), rows=dataset.rows[places])


def read_dataset(content: bytes, reading: Reading | None = None) -> Dataset:
    """The table in a CSV, TSV, xlsx or Parquet file. Raises InputError."""
    reading = reading or Reading()
    cells = _cells(content, reading)
    columns, filled = _named_columns(cells), np.zeros(len(cells.rows), bool)
    for name, column in columns.items():
        filled |= pc.not_equal(column, "").to_numpy()
        columns[name] = pc.if_else(pc.is_in(column, pa.array(MISSING)), None, column)
    whole = Dataset(pa.table(columns), cells.rows, cells.notes)
    kept = _without_idle_rows(whole, filled, reading.blank_rows)
    columns = dict(zip(columns, kept.table.columns, strict=True))
    columns, notes, doubts = respell(columns, kept.rows, cells.separator, reading.decimal)
    if reading.missing_code is not None:
        columns = {name: without_code(c, reading.missing_code) for name, c in columns.items()}
    dataset = Dataset(pa.table(columns), kept.rows, [*kept.notes, *notes[:5]], doubts)
    if footer.ends_in_a_bare_total(dataset.table):
        notes = [*dataset.notes, _TOTALS.format(dataset.rows[-1])]
        dataset = Dataset(dataset.table[:-1], dataset.rows[:-1], notes, doubts)
    return _sorted(dataset, reading.sort_by) if reading.sort_by else dataset


def read_csv(content: bytes) -> tuple[Dataset, list[str]]:
    """`read_dataset`, with the notes beside it."""
    dataset = read_dataset(content)
    return dataset, list(dataset.notes)
