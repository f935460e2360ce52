"""The totals and summaries that a spreadsheet has below its data."""

import math
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from experiments.reading.numbers import all_numbers, matches
from smc_core.arrays import Floats, Integers

_LABEL = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|median|sd|st(d\.? ?)?dev|std|variance"
    r"|min(imum)?|max(imum)?|n|count):?",
    re.IGNORECASE,
)
_FEWEST_TERMS = 5


def labelled_summaries(table: pa.Table, filled: Integers) -> Integers:
    """The last of the filled rows that say what they are, in a column with figures above them."""
    for column in table.columns:
        first = filled.size
        while first > 1 and _LABEL.fullmatch(column[filled[first - 1]].as_py() or ""):
            first -= 1
        above = column[: filled[first]] if first < filled.size else None
        if above and pc.all(matches(above, r"^[-+]?\.?[0-9]")).as_py():
            return filled[first:]
    return filled[:0]


def ends_in_its_sum(values: Floats) -> bool:
    terms = values[:-1][np.isfinite(values[:-1])]
    if np.count_nonzero(terms) < _FEWEST_TERMS:
        return False
    total = math.fsum(terms / terms.size) * terms.size
    return math.isclose(values[-1], total, rel_tol=1e-6) and abs(total) > np.abs(terms).max()


def ends_in_a_bare_total(table: pa.Table) -> bool:
    """Whether the last row sums a column, and leaves empty one that all other rows fill."""
    unlabelled = any(c.null_count == 1 and not c[-1].is_valid for c in table.columns)
    numeric = (pc.cast(c, pa.float64()).to_numpy() for c in table.columns if all_numbers(c))
    return unlabelled and any(map(ends_in_its_sum, numeric))
