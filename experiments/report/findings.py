"""What a report is made from, and which of it deserves a place."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from experiments.fitting.outcome import Curve, Fit
from experiments.fitting.seeds import digest
from experiments.planning.cell import keys_of_the_data
from experiments.results.cell_results import CellResults, Sample, varying_keys

# Plots of single fits stop here, so that a report's size does not grow with its study.
SAMPLED_FITS = 2_000
FITS_WITH_CURVES, CURVE_POINTS, _FIT_POINTS = 5, 500, 100_000
OF_FIT = {
    "aic": "AIC",
    "bic": "BIC",
    "ljung_box": "Ljung–Box Q",
    "ljung_box_lags": "Its lags",
    "ljung_box_p": "Its p-value",
}

Item = TypeVar("Item")


def spread_over(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, evenly from the first to the last. Of one, the last."""
    if len(items) <= most:
        return list(items)
    last = len(items) - 1
    return [items[round(k * last / (most - 1)) if most > 1 else last] for k in range(most)]


def some_of(cells: Sequence[CellResults], most: int) -> list[CellResults]:
    """At most so many cells, shared among the methods."""
    by_method: dict[str, list[CellResults]] = {}
    for results in cells:
        by_method.setdefault(results.cell.method, []).append(results)
    chosen: set[CellResults] = set()
    for rank, own in enumerate(sorted(by_method.values(), key=len)):
        share = (most - len(chosen)) // (len(by_method) - rank)
        chosen.update(spread_over(own, share))
    return [results for results in cells if results in chosen]


def left_out(shown: int, total: int, things: str) -> str:
    return f" It shows {shown} of the {total:,} {things}." if shown < total else ""


def distinct(items: Iterable[Item]) -> list[Item]:
    return list(dict.fromkeys(items))


def method_labels(spec: Mapping[str, Any]) -> list[str]:
    return [method.get("label") or method["name"] for method in spec["methods"]]


def _thinned(fit: Fit) -> Fit:
    """A series and its residuals stay whole, since their autocorrelations need every step."""
    curves = fit.outcome.curves
    total = sum(min(len(curve.x), CURVE_POINTS) for curve in curves)
    most = CURVE_POINTS if total <= _FIT_POINTS else max(_FIT_POINTS // len(curves), 2)

    def thin(curve: Curve) -> Curve:
        is_whole = curve.axis == "time" and curve.name.startswith(("fit.", "forecast."))
        kept = slice(None) if is_whole else spread_over(range(len(curve.x)), most)
        arrays: Any = (np.array(numbers, float)[kept] for numbers in (curve.x, curve.values))
        return Curve(curve.name, curve.axis, *arrays)

    return fit._replace(outcome=fit.outcome._replace(curves=list(map(thin, curves))))


class Findings:
    """`methods` are all the study's labels, in order. `others` are cells that are not shown, but
    may hold the exact answer to one that is."""

    def __init__(
        self,
        cells: Sequence[CellResults],
        methods: Sequence[str],
        others: Sequence[CellResults] = (),
    ) -> None:
        self.cells, self.methods, self.others = cells, methods, others
        self.varying = varying_keys([results.cell for results in cells])
        self.quantities = distinct(name for results in cells for name in results.rows)
        self._samples: dict[CellResults, dict[str, Sample]] = {}
        self._first_fits: dict[CellResults, list[Fit]] = {}
        targets = distinct(
            name for results in cells for name in results.cell.targets_among(results.rows)
        )
        # The quantities that the study is run for, and those that only describe its fits.
        self.main = [name for name in distinct(targets + self.quantities) if self.has(name, "bias")]
        self.main = distinct([name for name in targets if self.has(name, "mean")] + self.main)
        self.side = [n for n in self.quantities if n not in self.main and self.has(n, "mean")]
        self.of_fit = [name for name in self.side if name.partition(".")[0] in OF_FIT]
        self.side = [name for name in self.side if name not in self.of_fit]

    @cached_property
    def line_lengths(self) -> dict[str, int]:
        """For each key of numbers, the most cells that differ in it alone."""
        cells, lengths = [results.cell for results in self.cells], {}
        for key in cells[0].columns:
            if all(type(cell.columns[key]) in (int, float, type(None)) for cell in cells):
                lines = Counter((cell.method, digest(cell.columns | {key: None})) for cell in cells)
                lengths[key] = max(lines.values())
        return lengths

    @cached_property
    def keys_of_the_data(self) -> list[str]:
        return keys_of_the_data([results.cell for results in self.cells])

    def where(self, quantity: str, test: Callable[[Mapping[str, Any]], Any]) -> list[CellResults]:
        """The cells whose summary of the quantity passes."""
        return [r for r in self.cells if quantity in r.rows and test(r.rows[quantity])]

    def has(self, quantity: str, measure: str) -> bool:
        return bool(self.where(quantity, lambda row: row[measure] is not None))

    def sample(self, results: CellResults, quantity: str) -> Sample:
        if results not in self._samples:
            self._samples[results] = results.samples(SAMPLED_FITS)
        return self._samples[results][quantity]

    def first_fits(self, results: CellResults) -> list[Fit]:
        """With their curves, as far as a figure draws them."""
        if results not in self._first_fits:
            fits = results.fits(FITS_WITH_CURVES, curves=True)
            self._first_fits[results] = [_thinned(fit) for fit in fits if fit.outcome.curves]
        return self._first_fits[results]
