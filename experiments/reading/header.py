"""Finding the header among the titles, export details and units that stand above the data."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import pyarrow as pa

from experiments.reading.numbers import is_missing
from experiments.reading.options import refuse
from smc_core.arrays import Integers

Row = Sequence[str]
ROWS_SEARCHED = 200

_FIGURE = re.compile(r"[-+−(]?[.,]?\d|(true|false)$", re.IGNORECASE)


class Cells(NamedTuple):
    """A file's table as text, before any cell is judged."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    rows: Integers  # each one's number in the file
    notes: list[str]
    separator: str = ","  # a typed file counts as one with commas: its numbers have points


class Header(NamedTuple):
    row: int  # from 0
    body: int  # the first row below it and its units
    notes: list[str]


def is_figure(cell: str) -> bool:
    """Whether it starts as numbers and dates do, and names do not."""
    return bool(_FIGURE.match(cell.strip()))


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _above_the_data(rows: Sequence[Row]) -> list[int]:
    """The rows with anything in them, up to the first that has figures where most rows do."""
    filled = [index for index, row in enumerate(rows) if _filled(row)]
    lower = [rows[index] for index in filled[len(filled) // 2 :]]
    numeric = []
    for column in range(max(map(len, lower), default=0)):
        cells = [row[column] for row in lower if column < len(row) and not is_missing(row[column])]
        if 2 * sum(map(is_figure, cells)) > len(cells):
            numeric.append(column)

    def is_above(index: int) -> bool:
        cells = [rows[index][column] for column in numeric if column < len(rows[index])]
        return len(cells) < len(numeric) or any(
            not (is_figure(cell) or is_missing(cell)) for cell in cells
        )

    return list(takewhile(is_above, filled)) or filled[:1]


def _is_comment(row: Row) -> bool:
    return row[0].startswith("# ")


def _likeliest(rows: Sequence[Row], candidates: list[int]) -> int:
    def merit(index: int) -> tuple[bool, int, int, bool]:
        cells = _filled(rows[index])
        block = sum(not _filled(row) for row in rows[:index])
        is_title = len(cells) == 1 and " " in cells[0]
        return not all(map(is_figure, cells)), len(set(cells)), block, not is_title

    widest = max(len(_filled(rows[index])) for index in candidates)
    # numpy writes its header as a comment, so one gives way only to a full row of names below it.
    plain = [i for i in candidates if not _is_comment(rows[i]) and len(_filled(rows[i])) == widest]
    plain = [i for i in plain if not any(map(is_figure, rows[i]))]
    candidates = [i for i in candidates if not (plain and _is_comment(rows[i]) and i < plain[0])]
    # A row with one slip of the pen in it is data still.
    worded = [index for index in candidates if not any(map(is_figure, rows[index]))]
    full = [
        index for index in worded if len(_filled(rows[index])) >= max(widest - 1, min(widest, 2))
    ]
    return max(full or candidates, key=merit)


def _holds_units(row: Row) -> bool:
    words = [cell for cell in _filled(row) if not is_missing(cell)]
    bracketed = [word for word in words if word[0] + word[-1] in ("()", "[]")]
    if any(is_figure(word) for word in words if word not in bracketed):
        return False
    return len(words) > 1 or any(re.search(r"[^\W\d]|%", word) for word in bracketed)


def find_header(rows: Sequence[Row], given: int | None) -> Header:
    """In a file's first rows. `given` is the user's word on it, counted from 1."""
    above = _above_the_data(rows)
    if not above:
        refuse("is empty")
    if given and not (given <= len(rows) and _filled(rows[given - 1])):
        refuse(f"row {given} is empty, but `header_row` says that it names the columns")
    row = given - 1 if given else _likeliest(rows, above)
    notes = []
    if row > above[0] and not given:
        notes.append(f"The header is taken to be row {row + 1}; `header_row` chooses another.")
    if units := row + 1 in above and _holds_units(rows[row + 1]):
        notes.append(f"Row {row + 2} holds words where numbers follow, and is skipped as units.")
    return Header(row, row + 1 + units, notes)
