"""A cell with its results, wherever its fits are kept."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from experiments.fitting.outcome import Fit
from experiments.planning.cell import Cell
from smc_core.arrays import Floats


class FitSource(Protocol):
    def __call__(self, last: int | None, *, curves: bool) -> Iterable[Fit]:
        """The fits up to this replicate, in order. They need their curves only if asked."""


class Sample(NamedTuple):
    """One quantity, over the fits that have it. NaN is what a fit lacks."""

    replicates: Floats
    seconds: Floats
    estimates: Floats
    ses: Floats
    truths: Floats
    lowers: Floats
    uppers: Floats

    @property
    def has_truth(self) -> bool:
        return not np.isnan(self.truths).any()

    @property
    def errors(self) -> Floats:
        return self.estimates - self.truths

    def take(self, chosen: Any) -> "Sample":
        return Sample(*(values[chosen] for values in self))


@dataclass(frozen=True, eq=False)
class CellResults:
    cell: Cell
    summary: Sequence[dict[str, Any]]
    fits: FitSource

    @cached_property
    def rows(self) -> dict[str, dict[str, Any]]:
        """The summary, by quantity, with `variance_seconds`."""
        return {row["quantity"]: row | self._variance_seconds(row) for row in self.summary}

    def _variance_seconds(self, row: dict[str, Any]) -> dict[str, float | None]:
        """A filter's price of precision, where the spread is its own and not the data's.

        The error is the variance's alone, since a fit's time varies far less.
        """
        spread, value, error = row["empirical_se"], None, None
        is_filter = [row["quantity"]] == self.cell.targets == ["log_likelihood"]
        is_own = row["bias"] is not None or self.cell.has_one_sample
        if is_filter and is_own and spread and spread > 1e-9 * abs(row["mean"]):
            value = spread * spread * row["seconds"]
            error = 2 * spread * row["empirical_se_mcse"] * row["seconds"]
        return {"variance_seconds": value, "variance_seconds_mcse": error}

    def samples(self, last: int | None = None) -> dict[str, Sample]:
        """Of each quantity in the summary."""
        found: dict[str, array[float]] = defaultdict(lambda: array("d"))
        for fit in self.fits(last, curves=False):
            for name, quantity in fit.outcome.quantities.items():
                values = (math.nan if value is None else value for value in quantity)
                found[name].extend([fit.replicate, fit.seconds, *values])
        width = len(Sample._fields)
        return {name: Sample(*np.array(found[name]).reshape(-1, width).T) for name in self.rows}


def varying_keys(cells: Sequence[Cell]) -> dict[str, set[str]]:
    """For each method, the grid's keys in which its cells differ."""
    firsts: dict[str, Cell] = {}
    varying: dict[str, set[str]] = {}
    for cell in cells:
        first = firsts.setdefault(cell.method, cell)
        differing = (key for key, value in cell.columns.items() if value != first.columns[key])
        varying.setdefault(cell.method, set()).update(differing)
    return varying
