"""Figures of profile likelihoods."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from experiments.fitting.outcome import Fit
from experiments.report.canvas import TRUTH, Panels, Plot, colour
from experiments.report.curves import curves_by, points, with_curves
from experiments.report.findings import Findings, left_out, spread_over
from experiments.results.cell_results import CellResults

_CUTOFF: Any = {"color": "0.45", "linestyle": ":", "linewidth": 1.0}


def _panels(findings: Findings, shown: list[tuple[CellResults, Fit, str]]) -> Figure:
    panels = Panels(len(shown), 2 if len(shown) in (2, 4) else 3, 2.1)
    for axes, (results, fit, name) in zip(panels.axes, shown, strict=True):
        curves, tint = curves_by(fit, name), colour(findings.methods, results.cell.method)
        axes.plot(*points(curves["profile.points"]), "o", color=tint, markersize=2.5, alpha=0.7)
        axes.plot(*points(curves["profile.smoothed"]), color=tint, linewidth=1.2)
        axes.plot(*points(curves["profile.cutoff"]), **_CUTOFF)
        panels.explain("95% cut-off", **_CUTOFF)
        low, high = curves["profile.cutoff"].x
        if low > 0 and high > 30 * low:
            axes.set_xscale("log")
        if (truth := results.cell.truths.get(name)) is not None and low < truth < high:
            axes.axvline(truth, **TRUTH)
            panels.explain("truth", **TRUTH)
        panels.name(axes, name, "Log-likelihood", results.cell.title)
    return panels.done()


def profile_plots(findings: Findings) -> Iterator[Plot]:
    every = [
        (results, fits[0], curve.axis)
        for results, fits in with_curves(findings).items()
        for curve in fits[0].outcome.curves
        if curve.name == "profile.cutoff"
    ]
    if shown := spread_over(every, 9):
        caption = (
            "Profile log-likelihoods of the first replicate: each point has the others at "
            "their best. The interval is where the smoothed line lies above the cut-off."
        )
        caption += left_out(len(shown), len(every), "profiles")
        yield Plot("profiles", "Likelihood curves", caption, partial(_panels, findings, shown))
