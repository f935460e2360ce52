"""Figures of the single estimates: their distributions, and their intervals."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.report.canvas import TRUTH, Panels, Plot, colour, height_of_rows, list_cells
from experiments.report.findings import SAMPLED_FITS, Findings, left_out, some_of, spread_over
from experiments.results.cell_results import CellResults, Sample
from experiments.results.measures import intervals
from smc_core.arrays import Floats

_MOST_ROWS, _MOST_ZIPS, _MOST_INTERVALS = 40, 12, 150
_FEWEST_FITS, _FEWEST_FOR_A_DENSITY = 5, 30


def _has_spread(row: Any) -> bool:
    return row["n"] >= _FEWEST_FITS and bool(row["empirical_se"])


def _first_only(cells: Sequence[CellResults]) -> str:
    many = any(row["n"] > SAMPLED_FITS for results in cells for row in results.summary)
    return f" It draws on each cell's first {SAMPLED_FITS:,} replicates." if many else ""


def _draw_spread(axes: Axes, row: int, values: Floats, tint: str) -> None:
    low, first, middle, third, high = np.quantile(values, [0.005, 0.25, 0.5, 0.75, 0.995])
    inner = values[(low <= values) & (values <= high)]
    if values.size < _FEWEST_FOR_A_DENSITY:
        axes.plot(values, np.full(values.size, row), "|", color=tint, markersize=7, alpha=0.7)
    elif np.ptp(inner) > 1e-9 * abs(middle):
        options: Any = {"orientation": "horizontal", "showextrema": False, "points": 40}
        bodies: Any = axes.violinplot(inner, [row], widths=0.85, **options)["bodies"]
        bodies[0].set(facecolor=tint, alpha=0.4, linewidth=0)
    axes.plot([first, third], [row, row], color=tint, linewidth=2.2, solid_capstyle="butt")
    axes.plot(middle, row, "o", color=tint, markerfacecolor="white")


def _distributions(findings: Findings, names: Sequence[str], cells: list[CellResults]) -> Figure:
    titles = [results.cell.title for results in cells]
    panels = Panels(len(names), len(names), max(height_of_rows(titles), 1.2), sharey=True)
    for axes, name in zip(panels.axes, names, strict=True):
        samples = {k: findings.sample(r, name) for k, r in enumerate(cells) if name in r.rows}
        samples = {row: sample for row, sample in samples.items() if sample.estimates.size}
        truths = np.concatenate([[], *(sample.truths for sample in samples.values())])
        known = bool(truths.size) and not np.isnan(truths).any()
        as_errors = known and bool(np.ptp(truths))
        for row, sample in samples.items():
            values = sample.errors if as_errors else sample.estimates
            _draw_spread(axes, row, values, colour(findings.methods, cells[row].cell.method))
        if known:
            axes.axvline(0 if as_errors else truths[0], **TRUTH)
            panels.explain("truth", **TRUTH)
        list_cells(axes, titles)
        panels.name(axes, f"{name} − truth" if as_errors else name, rows_named=True)
    return panels.done()


def distribution_plots(findings: Findings) -> Iterator[Plot]:
    varied = [name for name in findings.main if findings.where(name, _has_spread)][:9]
    for start in range(0, len(varied), 3):
        names = varied[start : start + 3]
        having = [r for r in findings.cells if any(r.rows.get(name, {}).get("n") for name in names)]
        cells = some_of(having, _MOST_ROWS)
        caption = (
            f"The estimates of {', '.join(names)}, with their median and quartiles: the density of "
            f"the middle 99%, or each one if there are fewer than {_FEWEST_FOR_A_DENSITY}."
        )
        caption += left_out(len(cells), len(having), "cells") + _first_only(cells)
        draw = partial(_distributions, findings, names, cells)
        yield Plot(f"distributions-{start // 3 + 1}", "Distributions", caption, draw)


def ranked_intervals(sample: Sample) -> tuple[Floats, Floats]:
    """The intervals' ends minus the truth, from the one that holds it best to the worst miss."""
    ends = intervals(sample.estimates, sample.ses, sample.lowers, sample.uppers)
    lows, highs = (end[np.isfinite(ends[0] + ends[1])] for end in np.array(ends) - sample.truths)
    with np.errstate(all="ignore"):
        order = np.argsort(np.abs(lows + highs) / (highs - lows), kind="stable")
    return lows[order], highs[order]


def _draw_zip(axes: Axes, lows: Floats, highs: Floats, tint: str) -> None:
    kept = np.array(spread_over(range(lows.size), _MOST_INTERVALS), int)
    centiles, lows, highs = 100 * (kept + 0.5) / lows.size, lows[kept], highs[kept]
    covers = (lows <= 0) & (highs >= 0)
    for chosen, shade, alpha in ((covers, tint, 0.6), (~covers, "black", 1.0)):
        # One broken line is a fraction of the size of so many lines.
        gaps = np.full(chosen.sum(), np.nan)
        x = np.column_stack([lows[chosen], highs[chosen], gaps]).ravel()
        width = min(75 / max(kept.size, 1), 2)
        y = np.repeat(centiles[chosen], 3)
        axes.plot(x, y, color=shade, alpha=alpha, linewidth=width, solid_capstyle="butt")
    axes.axvline(0, **TRUTH)
    axes.axhline(95, color="#555555", linewidth=0.6, linestyle="--")
    axes.set_ylim(0, 101)
    axes.set_yticks([5, 50, 95])
    if kept.size:  # a few huge intervals would flatten the others
        reach = 4 * np.median(np.maximum(-lows, highs))
        left, right = axes.get_xlim()
        axes.set_xlim(max(left, -reach) if reach else left, min(right, reach) if reach else right)


def _zips(findings: Findings, name: str, cells: list[CellResults]) -> Figure:
    panels = Panels(len(cells), 2 if len(cells) in (2, 4) else 3)
    for axes, results in zip(panels.axes, cells, strict=True):
        tint = colour(findings.methods, results.cell.method)
        _draw_zip(axes, *ranked_intervals(findings.sample(results, name)), tint)
        row = results.rows[name]
        title = f"{results.cell.title}: {row['coverage']:.0%} of {row['intervals']:,} cover"
        panels.name(axes, f"{name} − truth", "Centile of |z|", title)
    panels.explain("misses the truth", color="black")
    panels.explain("nominal 95%", color="#555555", linewidth=0.6, linestyle="--")
    return panels.done()


def zip_plots(findings: Findings) -> Iterator[Plot]:
    def has_intervals(row: Any) -> bool:
        return row["coverage"] is not None and row["intervals"] >= _FEWEST_FITS

    def cells_of(name: str) -> list[CellResults]:
        """Coverage is over samples, so on one sample it says nothing."""
        return [r for r in findings.where(name, has_intervals) if not r.cell.has_one_sample]

    for name in list(filter(cells_of, findings.main))[:4]:
        having = cells_of(name)
        cells = some_of(having, _MOST_ZIPS)
        caption = (
            f"Zip plot of the 95% intervals of {name}, ranked by how far the truth lies from their "
            "middle. With nominal coverage, the misses start at the dashed line."
        )
        caption += left_out(len(cells), len(having), "cells") + _first_only(cells)
        yield Plot(f"zip-{name}", "Coverage", caption, partial(_zips, findings, name, cells))
