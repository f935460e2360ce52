"""Numbers and missing values as they are written, turned into one spelling."""

from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from smc_core.arrays import Integers
from smclab.errors import shown

NUMBER = r"^[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?$"
MISSING = ("", "NA", "NaN", "nan", "N/A", ".")
# Among words these could be words.
_MISSING_NUMBER = ("na", "nan", "n/a", "#n/a", "n.a.", "<na>", "null")

_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_SPACE = r"[ \x{a0}\x{202f}\x{2009}'’]"
_TWO_WAYS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def is_missing(cell: str) -> bool:
    return cell.strip() in MISSING or cell.strip().lower() in _MISSING_NUMBER


def matches(column: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    """Null where the value is missing."""
    return pc.match_substring_regex(column, pattern)


def all_numbers(column: pa.ChunkedArray) -> bool:
    return pc.all(matches(column, NUMBER)).as_py() is not False


def without_code(column: pa.ChunkedArray, code: float) -> pa.ChunkedArray:
    """Missing wherever it holds this number."""
    values = pc.cast(pc.if_else(matches(column, NUMBER), column, None), pa.float64())
    return pc.if_else(pc.fill_null(pc.equal(values, code), False), None, column)


def _written_with(mark: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}((\{_OTHER[mark]}|{_SPACE})[0-9]{{3}})+)"
    return rf"^[-+]?(\{mark}[0-9]+|{whole}(\{mark}[0-9]*)?)([eE][-+]?[0-9]+)?$"


class _Column(NamedTuple):
    """One that is mostly numbers."""

    cells: pa.ChunkedArray
    proofs: dict[str, int]  # for each decimal mark, the first cell that no other can explain
    two_ways: int  # the first cell like 1,234, or −1


def _examined(column: pa.ChunkedArray, points_are_decimal: bool) -> _Column | None:
    cells = column
    if not all_numbers(column):
        gaps = pc.is_in(pc.utf8_lower(column), pa.array(_MISSING_NUMBER))
        cells = pc.if_else(gaps, None, pc.replace_substring_regex(column, "^[−–]", "-"))
        # Not the whole of NFKC, which would turn 10² into 102.
        wide = matches(cells, r"^[-+.,0-9\x{ff0b}-\x{ff0e}\x{ff10}-\x{ff19}]+$")
        cells = pc.if_else(wide, pc.utf8_normalize(cells, "NFKC"), cells)
    elif points_are_decimal:
        first = pc.index(matches(cells, r"\."), True).as_py()
        return _Column(cells, {".": first} if first >= 0 else {}, -1)
    fits = {mark: matches(cells, _written_with(mark)) for mark in _OTHER}
    if points_are_decimal:
        fits[","] = pc.and_not(fits[","], matches(cells, r"^[^,]*\.[^,]*$"))
    if (pc.mean(pc.or_(*fits.values())).as_py() or 0) < 0.5:
        return None
    firsts = {
        mark: pc.index(pc.and_not(fits[mark], fits[other]), True).as_py()
        for mark, other in _OTHER.items()
    }
    two_ways = pc.and_(pc.and_(*fits.values()), matches(cells, _TWO_WAYS))
    proofs = {mark: first for mark, first in firsts.items() if first >= 0}
    return _Column(cells, proofs, pc.index(two_ways, True).as_py())


def _by_custom(column: _Column, custom: str | None) -> str | None:
    """The mark that goes with the file's separator, if the column's look bears it out."""
    written = "," if "," in column.cells[column.two_ways].as_py() else "."
    # Three decimals would be in every cell, and a thousands mark in the large ones alone.
    in_every_cell = pc.all(pc.match_substring(column.cells, written)).as_py()
    return custom if custom and (written == custom) == in_every_cell else None


def _respelt(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    bare = pc.replace_substring_regex(cells, rf"\{_OTHER[mark]}|{_SPACE}", "")
    return pc.if_else(
        matches(cells, _written_with(mark)), pc.replace_substring(bare, mark, "."), cells
    )


class Respelt(NamedTuple):
    columns: dict[str, pa.ChunkedArray]
    notes: list[str]
    doubts: dict[str, str]  # why a column cannot be used


def respell(
    columns: Mapping[str, pa.ChunkedArray], rows: Integers, separator: str, decimal: str | None
) -> Respelt:
    """The decimal mark is the user's, else the column's own, else the other columns'."""
    points_are_decimal = separator not in ";\t|" and decimal != ","
    examined = {name: _examined(column, points_are_decimal) for name, column in columns.items()}
    numeric = {name: column for name, column in examined.items() if column}
    proven = {mark for column in numeric.values() for mark in column.proofs}
    custom = {";": ",", ",": ".", "\t": ".", "|": "."}.get(separator)
    result = Respelt(dict(columns), [], {})
    for name, column in numeric.items():

        def cell(index: int, cells: pa.ChunkedArray = column.cells, name: str = name) -> str:
            return f"row {rows[index]}: {name} is {shown(cells[index].as_py())}"

        marks = {decimal} if decimal else set(column.proofs)
        if decimal and (against := column.proofs.get(_OTHER[decimal])) is not None:
            result.doubts[name] = f"{cell(against)}, but `decimal` is {decimal!r}"
        elif len(marks) > 1:
            point, comma = (cell(column.proofs[mark]) for mark in ".,")
            result.doubts[name] = f"decimal points and commas are mixed ({point}; {comma})"
        elif marks or column.two_ways < 0:
            mark = marks.pop() if marks else "."
            is_plain = mark == "." and all_numbers(column.cells)
            result.columns[name] = column.cells if is_plain else _respelt(column.cells, mark)
        elif guess := min(proven) if len(proven) == 1 else _by_custom(column, custom):
            result.columns[name] = _respelt(column.cells, guess)
            result.notes.append(
                f"The decimal mark is taken to be a {_MARK_NAMES[guess]}, so in "
                f"{cell(column.two_ways)}, read as {result.columns[name][column.two_ways]}; "
                "`decimal` chooses the other."
            )
        else:
            result.doubts[name] = (
                f"{cell(column.two_ways)}, where the mark may part decimals or thousands: "
                "say `decimal: '.'` or `decimal: ','`"
            )
    return result
