"""Files whose columns are parted by spaces, and the row names that R writes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from experiments.reading.header import ROWS_SEARCHED, is_figure
from experiments.reading.numbers import is_missing
from experiments.reading.options import Reading, refuse

# A quoted cell, a date with its clock, or anything up to a space.
_CELL = re.compile(r'"(?:[^"\n]|"")*"(?=\s|$)|\d{4}-\d\d-\d\d \d\d?:\d\d\S*|[^ \t\n]+')
_ONE_NUMBER = re.compile(r"[-+−]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_SURE = 5  # so many rows that count 1, 2, 3 are no chance


def _cells(line: str) -> list[str]:
    return _CELL.findall(line.removeprefix("# "))


def _counts_up(cells: Sequence[str], least: int) -> bool:
    numbers = [
        int(cell) for cell in cells if cell.isascii() and cell.isdecimal() and len(cell) < 10
    ]
    return len(numbers) == len(cells) >= least and numbers == list(
        range(numbers[0], numbers[0] + len(cells))
    )


def is_spaced(text: str, separator_found: bool) -> bool:
    """Whether spaces part its columns. Refuses a file in which they may as well part thousands."""
    lines = [m[0].strip() for m in islice(re.finditer(r".*\S.*", text), ROWS_SEARCHED)]
    data = [
        line
        for line in lines
        if any(is_figure(c.strip('"')) or is_missing(c) for c in _cells(line))
    ]
    data = [line for line in data if not line.startswith("#")]
    width, count = Counter(len(_cells(line)) for line in data).most_common(1)[0] if data else (1, 0)
    rows = [line for line in data if len(_cells(line)) == width]
    above = [_cells(line) for line in lines[: lines.index(rows[0])]] if rows else []
    if separator_found or width < 2 or count < 0.8 * len(data):
        return False
    firsts = [_cells(line)[0] for line in rows]
    has_names = all(first.startswith('"') for first in firsts) or _counts_up(firsts, 3)
    if above and not any(
        len(cells) == width or (len(cells) == width - 1 and has_names) for cells in above
    ):
        return False
    if not all(map(_ONE_NUMBER.fullmatch, rows)):
        return True
    if _counts_up(firsts, 3) and (len(rows) >= _SURE or (above and len(above[-1]) == width)):
        return True
    if count < len(data) or not above or len(above[-1]) != width:
        return False
    return refuse(
        f"{rows[0]!r} may be {width} columns or one number: say `separator: space` for columns, "
        "or `separator: none` for one number"
    )


def with_tabs(text: str) -> str:
    """A title, which has no figures and another number of words, stays one cell."""
    rows = [_cells(line) for line in text.split("\n")]
    width = (
        Counter(len(row) for row in rows[:ROWS_SEARCHED] if row).most_common(1)[0][0]
        if any(rows[:ROWS_SEARCHED])
        else 1
    )

    def joined(row: list[str]) -> str:
        is_words = len(row) not in (width, width - 1) and not (
            row and is_figure(row[-1].strip('"')) and is_figure(row[0].strip('"'))
        )
        return (" " if is_words else "\t").join(row)

    return "\n".join(map(joined, rows))


def has_row_names(
    names: Sequence[str],
    below: Sequence[Sequence[str]],
    line: str,
    separator: str,
    reading: Reading,
) -> bool:
    """Whether each row has one more cell than the header, as R writes it. `line` is the first."""
    rows = [row for row in below if "".join(row).strip()]
    if reading.row_names is False or not rows or any(len(row) != len(names) + 1 for row in rows):
        return False
    firsts = [row[0].strip() for row in rows]
    if reading.row_names or (line.lstrip().startswith('"') and len(set(firsts)) == len(firsts)):
        return True
    if not any(row[-1].strip() for row in rows):  # a separator ends each row
        return False
    is_labels = len(set(firsts)) == len(firsts) and not any(map(is_figure, firsts))
    return separator != "," and (is_labels or _counts_up(firsts, 2))


def are_named_counts(text: str, reading: Reading) -> bool:
    """Of one column like `1,42`, `2,45`: R's row names, where decimal commas would be the rule."""
    lines = [m[0].strip() for m in islice(re.finditer(r".*\S.*", text), ROWS_SEARCHED)]
    pairs = [re.fullmatch(r'"?(\d+)"?,([^,]+)', line) for line in lines[1:]]
    if reading.row_names is False or reading.decimal == "," or not (pairs and all(pairs)):
        return False
    firsts = [pair[1] for pair in pairs if pair]
    if (
        reading.row_names
        or lines[1].startswith('"')
        or (firsts[0] == "1" and _counts_up(firsts, _SURE))
    ):
        return True
    if firsts[0] == "1" and _counts_up(firsts, 3):
        number, count = lines[1].replace(",", "."), lines[1].partition(",")[2]
        refuse(
            f"{lines[1]!r} may be {number}, or R's row name and {count}: "
            "say `decimal: ','` or `row_names: true`"
        )
    return False
