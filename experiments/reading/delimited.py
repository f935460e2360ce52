"""CSV and its kin, with commas, semicolons, tabs or spaces."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from experiments.reading import spaced
from experiments.reading.header import ROW_NAMES, ROWS_SEARCHED, Cells, find_header, is_figure
from experiments.reading.options import Reading, refuse
from smclab import limits
from smclab.files.text import decode

# In a tie the first wins: a comma is the likeliest to stand inside a cell.
_SEPARATORS = "\t;,|"
ONE_COLUMN = "\x1f"
_UNREADABLE = "is not a CSV file: a quote is left open, or a row is over 1 MB long"


def _first_rows(text: str, separator: str, count: int) -> Iterator[tuple[list[str], int]]:
    """Each row, with the place in the text where it ends."""
    end = 0

    def lines() -> Iterator[str]:
        nonlocal end
        for line in re.finditer(r".*\n", text):
            end = line.end()
            yield line[0]

    try:
        for row in islice(csv.reader(lines(), delimiter=separator, skipinitialspace=True), count):
            yield row, end
    except csv.Error:
        return


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if "".join(row).strip())
    return max(widths, key=widths.__getitem__, default=1)


def _separator(text: str) -> str:
    """The one that parts the most rows evenly, with a row of names among them."""

    def evenness(separator: str) -> float:
        rows = [row for row, _ in _first_rows(text, separator, ROWS_SEARCHED)]
        rows = [row for row in rows if "".join(row).strip()]
        width = _usual_width(rows)
        named = any(len(row) > 1 and not all(map(is_figure, row)) for row in rows)
        return sum(len(row) == width for row in rows) / len(rows) if width > 1 and named else 0

    best = max(_SEPARATORS, key=evenness)
    return best if evenness(best) else ONE_COLUMN


def _unwrapped(text: str) -> tuple[str, str | None]:
    """Without a code fence, or Excel's `sep=` line. Their lines stay, to keep the rows' numbers."""
    if text.startswith("```"):
        text = re.sub(r"(?m)^```.*$", "", text)
    declared = re.match(r'"?sep=([\t -/:-@|])"?\n', text)
    if declared and declared[1] != '"':
        return text[declared.end() - 1 :], declared[1]
    return text, None


def _body(text: str, separator: str, width: int) -> tuple[pa.Table, list[Any]]:
    """The rows of this width, and the others."""
    ragged: list[Any] = []

    def set_aside(row: Any) -> str:
        ragged.append(row)
        return "skip" if len(ragged) <= ROWS_SEARCHED else "error"

    mark = re.escape(separator)
    text = re.sub(rf"(?m)^[ \t\xa0{mark}]+$", "", text)
    if f'{separator} "' in text:
        # A quote counts only at a cell's very start. Quoted cells are matched to be left alone.
        text = re.sub(rf'("[^"]*")|(?<={mark}) +(?=")', r"\1", text)
    names = [str(index) for index in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode() + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        if not ragged:
            refuse(_UNREADABLE)
        table = None
    return table, ragged


def _is_footnote(row: Any, table: pa.Table | None, earlier: int) -> bool:
    """Whether it is words, with no data below."""
    if table is None or row.actual_columns > row.expected_columns or is_figure(row.text):
        return False
    below = table.slice(row.number - 1 - earlier, ROWS_SEARCHED)
    is_words = row.actual_columns == 1 and " " in row.text.strip()
    return is_words and not any(cell for column in below.columns for cell in column.to_pylist())


def _parted(text: str, declared: str | None, reading: Reading) -> tuple[str, str, bool]:
    """The text with tabs for spaces that part cells, its separator, and whether rows are named."""
    words = {"tab": "\t", "none": ONE_COLUMN}
    given = words.get(reading.separator or "", reading.separator) or declared
    separator = given or _separator(text)
    if given == "space" or (not given and spaced.is_spaced(text, separator != ONE_COLUMN)):
        return spaced.with_tabs(text), "\t", False
    if not given and separator == ONE_COLUMN and spaced.are_named_counts(text, reading):
        return text, ",", True
    return text, separator, False


def read_delimited(content: bytes, reading: Reading) -> Cells:
    try:
        text, assumed = decode(content, reading.encoding)
    except ValueError as error:
        refuse(str(error))
    if "\x00" in text:
        refuse("is neither text, xlsx nor Parquet: save it as one of them")
    text, declared = _unwrapped(text + "\n")
    text, separator, told = _parted(text, declared, reading)
    first = list(_first_rows(text, separator, ROWS_SEARCHED + (reading.header_row or 0)))
    if not first:
        refuse(_UNREADABLE)
    header = find_header([row for row, _ in first], reading.header_row)
    names, below = header.names, [row for row, _ in first[header.body :]]
    start = first[header.body - 1][1] if header.body else 0
    by_r = reading.model_copy(update={"row_names": True}) if told else reading
    if spaced.has_row_names(names, below, text[start : start + 100].lstrip("\n"), separator, by_r):
        names = [ROW_NAMES, *names]
        header.notes.append(
            "Each row starts with a name that has no heading, as R writes it; `row_names` chooses."
        )
    # There may be separators at the end of the header alone, or of the other rows alone.
    width = _usual_width(below)
    if not any("".join(row[min(width, len(names)) :]).strip() for row in [names, *below]):
        names = (names + [""] * width)[:width]
    if len(names) > limits.DATASET_COLUMNS:
        refuse(f"has more than {limits.DATASET_COLUMNS:,} columns")

    table, ragged = _body(text[start:], separator, len(names))
    notes = [f"The file's {assumed}. `encoding` names another code page."] if assumed else []
    notes += header.notes
    for earlier, row in enumerate(ragged):
        number = header.body + row.number
        if not _is_footnote(row, table, earlier):
            cause = "a quote is left open" if row.text.count('"') % 2 else ""
            if not cause and width == len(names) + 1:
                cause = "if the first holds R's row names, say `row_names: true`"
                cause += f"; a cell with {separator!r} in it needs quotes"
            refuse(
                f"row {number} has {row.actual_columns} cells, but the header has {len(names)}: "
                + (
                    cause
                    or f"cells are parted by {separator!r}, and one that holds it needs quotes"
                )
            )
        notes.append(f"Row {number} is skipped as a footnote.")
    # An open quote in the last column swallows the rest of the file without a ragged row.
    if table.columns[-1][-1].as_py().endswith("\n"):
        refuse(f"row {header.body + table.num_rows}: a quote is left open")
    rows = np.arange(table.num_rows, dtype=np.int64) + header.body + 1
    return Cells(list(names), table.columns, rows, notes, separator)
