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
ROWS_SEARCHED, _MOST_UNIT_ROWS = 200, 3
ROW_NAMES = "row names"

# Figures with letters in them: 1e5, 2020Q1, 01-Jun-2020, 2020-01-01T10:00, TRUE.
_DATA = (
    r"(?i)[-+]?[\d.]+e[-+]?\d+$|\d{4}[- ]?[QMW]\d|\d\d?[- /]?[a-z]{3}[- /]?\d"
    r"|\d{4}-\d\d|(true|false)$"
)
_FIGURE = re.compile(r"[-+−(]?[.,]?\d|(true|false)$", re.IGNORECASE)


class Cells(NamedTuple):
    """A file's table as text, before any cell is judged."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    rows: Integers  # each one's number in the file
    notes: list[str]
    separator: str = ","  # a typed file counts as one with commas: its numbers have points


class Header(NamedTuple):
    names: list[str]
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
    if words and all(word in ("-", "–", "—", "--") for word in words):
        return True
    bracketed = [word for word in words if word[0] + word[-1] in ("()", "[]")]
    if any(is_figure(word) for word in words if word not in bracketed):
        return False
    return len(words) > 1 or any(re.search(r"[^\W\d]|%", word) for word in bracketed)


def _require_names(rows: Sequence[Row], row: int, given: int | None) -> list[str]:
    """Refuse a first row of data. Returns a note where figures are taken for names."""
    cells = _filled(rows[row])
    words = [word for cell in cells for word in re.split("[;,\t]", cell)]
    if given or not all(is_missing(word) or is_figure(word) for word in words):
        return []
    below = [cell for other in rows[row + 1 :] for cell in other[-1:] if not is_missing(cell)]
    if cells == [str(k) for k in range(len(cells))] and (
        cells[1:] or not rows[row][0].strip() or (below and all("." in cell for cell in below))
    ):
        return [
            f"Row {row + 1} is taken for a header, as pandas numbers columns; "
            "`header_row: 0` reads it as data."
        ]
    if any(
        re.search(r"[^\W\d]", word) and not is_missing(word) and not re.match(_DATA, word.strip())
        for word in words
    ):
        return []  # names that start with a digit, as 10yr
    return refuse(
        f"row {row + 1} holds {', '.join(cells[:3])[:60]}, but must name the columns: "
        "add a header, or say "
        f"`header_row: 0` if there is none, or `header_row: {row + 1}` if these are the names"
    )


def find_header(rows: Sequence[Row], given: int | None) -> Header:
    """In a file's first rows. `given` is the user's word on it, counted from 1."""
    above = _above_the_data(rows)
    if not above:
        refuse("is empty")
    if given == 0:
        return Header([""] * max(map(len, rows)), 0, [])
    if given and not (given <= len(rows) and _filled(rows[given - 1])):
        refuse(f"row {given} is empty, but `header_row` says that it names the columns")
    row = given - 1 if given else _likeliest(rows, above)
    notes = _require_names(rows, row, given)
    if row > above[0] and not given:
        notes.append(f"The header is taken to be row {row + 1}; `header_row` chooses another.")
    names, body = [rows[row][0].removeprefix("# "), *rows[row][1:]], row + 1
    while body in above and _holds_units(rows[body]) and body - row <= _MOST_UNIT_ROWS:
        notes.append(f"Row {body + 1} holds words where numbers follow, and is skipped as units.")
        body += 1
    # Under a header of several rows, pandas gives the index's name a row of its own.
    is_last = body > row + 1 and body + 1 < len(rows) and len(_filled(rows[body])) == 1 < len(names)
    if is_last and re.search(r"^\D+$", rows[body][0]) and is_figure(rows[body + 1][0]):
        notes.append(f"Row {body + 1} is taken for the name of the first column.")
        names[0], body = rows[body][0], body + 1
    return Header(names, body, notes)
