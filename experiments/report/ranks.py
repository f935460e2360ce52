"""Histograms of the truth's rank among the posterior draws."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.special import bdtr, chdtrc

from experiments.report.canvas import Panels, Plot, colour
from experiments.report.findings import Findings, left_out, some_of
from experiments.results.cell_results import CellResults
from smc_core.arrays import Floats, Integers

_MOST_PANELS, _MOST_BINS, _FITS_A_BIN = 12, 20, 10
_BAND = (0.005, 0.995)


def histogram(ranks: Floats) -> tuple[Integers, float]:
    """The counts, and the p-value of the χ² test that the ranks are uniform."""
    bins = min(max(ranks.size // _FITS_A_BIN, 2), _MOST_BINS)
    counts, expected = np.histogram(ranks, bins, (0, 1))[0], ranks.size / bins
    return counts, float(chdtrc(bins - 1, ((counts - expected) ** 2).sum() / expected))


def _histograms(findings: Findings, name: str, cells: list[CellResults]) -> Figure:
    panels = Panels(len(cells), 2 if len(cells) in (2, 4) else 3)
    for axes, results in zip(panels.axes, cells, strict=True):
        counts, p = histogram(findings.sample(results, name).estimates)
        n, edges = int(counts.sum()), np.linspace(0, 1, counts.size + 1)
        low, high = np.searchsorted(bdtr(np.arange(n + 1), n, 1 / counts.size), _BAND)
        axes.axhspan(low, high, color="#dddddd", linewidth=0)
        tint = colour(findings.methods, results.cell.method)
        axes.stairs(counts, edges, fill=True, color=tint, alpha=0.7)
        axes.set_xlim(0, 1)
        title = f"{results.cell.title}: p{'<0.001' if p < 0.001 else f'={p:.2g}'}"
        panels.name(axes, f"Rank of the true {name.removeprefix('rank.')}", "Fits", title)
    panels.explain("where 99% of the bars of an exact method end", color="#dddddd", linewidth=6)
    return panels.done()


def rank_plots(findings: Findings) -> Iterator[Plot]:
    drawn = [r for r in findings.cells if r.cell.definition["data"].get("parameters") == "prior"]
    names = [name for name in findings.quantities if name.startswith("rank.")]
    for name in names[:6]:
        if having := [r for r in findings.where(name, lambda row: row["n"] > 1) if r in drawn]:
            cells = some_of(having, _MOST_PANELS)
            caption = (
                f"The rank of the true {name.removeprefix('rank.')} among the posterior draws, "
                "with the p-value of a χ² test of uniformity. A ∪ means that the posteriors are "
                "too narrow, a ∩ that they are too wide, and a slope that they are biased."
            )
            caption += left_out(len(cells), len(having), "cells")
            yield Plot(name, "Calibration", caption, partial(_histograms, findings, name, cells))
