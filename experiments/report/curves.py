"""Figures of the first fits' curves: likelihoods by parameter, and traces by iteration."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.fitting.outcome import Curve, Fit
from experiments.planning.cell import Cell
from experiments.report.canvas import TRUTH, Panels, Plot, colour
from experiments.report.findings import (
    CURVE_POINTS,
    Findings,
    distinct,
    left_out,
    some_of,
    spread_over,
)
from experiments.results.cell_results import CellResults
from smc_core.arrays import Floats

EXACT_METHODS = ("kalman", "quadrature")
NOT_PARAMETERS = ("iteration", "time", "x")
_MOST_SEARCHED = 36
_CHAIN_SHADES = (0.9, 0.6, 0.4, 0.25)


def points(curve: Curve) -> tuple[Floats, Floats]:
    """Thinned, and with a gap where the value is not finite."""
    kept = spread_over(range(len(curve.x)), CURVE_POINTS)
    x, values = np.array(curve.x, float)[kept], np.array(curve.values, float)[kept]
    return x, np.where(np.isfinite(values), values, np.nan)


def curves_by(fit: Fit, axis: str) -> dict[str, Curve]:
    return {curve.name: curve for curve in fit.outcome.curves if curve.axis == axis}


def with_curves(findings: Findings) -> dict[CellResults, list[Fit]]:
    """The first fits of some cells of each method."""
    found = {r: findings.first_fits(r) for r in some_of(findings.cells, _MOST_SEARCHED)}
    return {results: fits for results, fits in found.items() if fits}


def is_exact(cell: Cell) -> bool:
    return cell.definition["method"]["name"] in EXACT_METHODS


def _exact_twin(findings: Findings, results: CellResults) -> CellResults | None:
    """A cell with the same data and the same assumed model, and an exact likelihood."""

    def problem(cell: Cell) -> Any:
        return cell.setting, cell.definition["method"].get("model")

    exact = (other for other in (*findings.cells, *findings.others) if is_exact(other.cell))
    return next((other for other in exact if problem(other.cell) == problem(results.cell)), None)


def _on_one_sample(results: CellResults, fits: list[Fit]) -> list[Fit]:
    """Several fits belong in one panel only if they share their data."""
    return fits if results.cell.has_one_sample and not is_exact(results.cell) else fits[:1]


def _focus_on_the_top(axes: Axes) -> None:
    """A log-likelihood plunges near a bound, which would flatten the part that matters."""
    lines = [np.asarray(line.get_ydata(), float) for line in axes.get_lines()]
    lines = [values[np.isfinite(values)] for values in lines if np.isfinite(values).any()]
    if lines:
        top = max(values.max() for values in lines)
        bottom = min(min(np.quantile(values, 0.3), values.max() - 15) for values in lines)
        if bottom > min(values.min() for values in lines):
            axes.set_ylim(bottom, top + 0.06 * (top - bottom))


def _likelihoods(findings: Findings, name: str, axis: str, cells: list[CellResults]) -> Figure:
    panels = Panels(len(cells), 2 if len(cells) in (2, 4) else 3, 2.0 if len(cells) > 3 else 2.4)
    for axes, results in zip(panels.axes, cells, strict=True):
        fits = _on_one_sample(results, findings.first_fits(results))
        tint = colour(findings.methods, results.cell.method)
        for curve in filter(None, (curves_by(fit, axis).get(name) for fit in fits)):
            axes.plot(*points(curve), color=tint, linewidth=1.2 if len(fits) == 1 else 0.7)
        panels.explain(results.cell.method, color=tint)
        if not is_exact(results.cell) and (twin := _exact_twin(findings, results)):
            same = (fit for fit in findings.first_fits(twin) if fit.replicate == fits[0].replicate)
            for curve in filter(None, (curves_by(fit, axis).get(name) for fit in same)):
                style: Any = {"color": colour(findings.methods, twin.cell.method), "ls": "--"}
                axes.plot(*points(curve), **style, linewidth=1.4)
                panels.explain(f"{twin.cell.method} (exact)", **style)
        _focus_on_the_top(axes)
        left, right = axes.get_xlim()
        if (truth := results.cell.truths.get(axis)) is not None and left < truth < right:
            axes.axvline(truth, **TRUTH)
            panels.explain("truth", **TRUTH)
        panels.name(axes, axis, "Log-likelihood", results.cell.title)
    return panels.done()


def likelihood_plots(findings: Findings) -> Iterator[Plot]:
    kinds: dict[tuple[str, str], list[CellResults]] = {}
    for results, fits in with_curves(findings).items():
        for curve in fits[0].outcome.curves:
            if curve.axis not in NOT_PARAMETERS and not curve.name.startswith("profile."):
                kinds.setdefault((curve.name, curve.axis), []).append(results)
    for (name, axis), having in list(kinds.items())[:4]:
        overlaid = {_exact_twin(findings, r) for r in having if not is_exact(r.cell)}
        cells = some_of([results for results in having if results not in overlaid], 9)
        caption = (
            f"The curve {name} over {axis}, with any other free parameters at their estimates: "
            "the first replicate's, or the first few where they share their data."
        )
        caption += left_out(len(overlaid.union(cells) - {None}), len(findings.cells), "cells")
        draw = partial(_likelihoods, findings, name, axis, cells)
        yield Plot(f"likelihood-{name}-{axis}", "Likelihood curves", caption, draw)


def _traces(fit: Fit) -> dict[str, list[Curve]]:
    """For each quantity, its one trace or its chains."""
    traces: dict[str, list[Curve]] = {}
    for name, curve in curves_by(fit, "iteration").items():
        traces.setdefault(name.partition(".chain.")[0], []).append(curve)
    return traces


def _draw_traces(axes: Axes, fits: Sequence[Fit], name: str, tint: str) -> None:
    first = _traces(fits[0])[name]
    if ".chain." in first[0].name:
        for chain, shade in zip(first, _CHAIN_SHADES, strict=False):
            axes.plot(*points(chain), color=tint, alpha=shade, linewidth=0.5)
    else:
        for curve in (curve for fit in fits for curve in _traces(fit).get(name, ())):
            axes.plot(*points(curve), color=tint, alpha=0.8, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=True))


def _trace_panels(findings: Findings, shown: list[tuple[CellResults, str]], across: int) -> Figure:
    panels = Panels(len(shown), across, 1.8)
    for axes, (results, name) in zip(panels.axes, shown, strict=True):
        fits = findings.first_fits(results)
        # Other data put the log-likelihood at another level.
        fits = _on_one_sample(results, fits) if name == "log_likelihood" else fits
        _draw_traces(axes, fits, name, colour(findings.methods, results.cell.method))
        if (truth := results.cell.truths.get(name)) is not None:
            axes.axhline(truth, **TRUTH)
            panels.explain("truth", **TRUTH)
        panels.name(axes, "Iteration", name, results.cell.title)
    return panels.done()


def trace_plots(findings: Findings) -> Iterator[Plot]:
    names = {results: list(_traces(fits[0])) for results, fits in with_curves(findings).items()}
    cells = some_of([results for results in names if names[results]], 4)
    # What was estimated comes first, then the log-likelihood.
    every = distinct(name for results in cells for name in names[results])
    every.sort(key=lambda name: (name not in findings.main, name != "log_likelihood"))
    for start in range(0, min(len(every), 6), 3):
        part = every[start : start + 3]
        shown = [(results, name) for results in cells for name in part if name in names[results]]
        caption = (
            f"Traces of {', '.join(part)}: a line for each of the first few fits, or for each "
            "chain or start of the first."
        )
        caption += left_out(len(cells), len(findings.cells), "cells")
        draw = partial(_trace_panels, findings, shown, max(len(part), 2))
        yield Plot(f"traces-{start // 3 + 1}", "Traces", caption, draw)


def _other_panels(findings: Findings, shown: list[tuple[CellResults, str]]) -> Figure:
    panels = Panels(len(shown), 3)
    for axes, (results, name) in zip(panels.axes, shown, strict=True):
        tint = colour(findings.methods, results.cell.method)
        for fit in findings.first_fits(results):
            if curve := curves_by(fit, "x").get(name):
                axes.plot(*points(curve), color=tint, alpha=0.8, linewidth=0.8)
        panels.name(axes, "x", name, results.cell.title)
    return panels.done()


def other_plots(findings: Findings) -> Iterator[Plot]:
    every = [
        (r, name) for r, fits in with_curves(findings).items() for name in curves_by(fits[0], "x")
    ]
    if shown := spread_over(every, 9):
        caption = "The methods' own curves: a line for each of the first few fits."
        caption += left_out(len(shown), len(every), "curves")
        yield Plot("curves", "Curves", caption, partial(_other_panels, findings, shown))
