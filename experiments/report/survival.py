"""The first fit's survival curves."""

from collections.abc import Iterator, Mapping
from functools import partial

from matplotlib.figure import Figure

from experiments.fitting.outcome import SURVIVAL_CURVES, Curve
from experiments.report.canvas import Panels, Plot, colour
from experiments.report.curves import curves_by, points, with_curves
from experiments.report.findings import Findings, distinct, left_out, some_of
from experiments.results.cell_results import CellResults


def _profiles(curves: Mapping[str, Curve]) -> list[str]:
    names = (name.removeprefix("survival.") for name in curves if name.startswith("survival."))
    return [name for name in names if all(f"{kind}.{name}" in curves for kind in SURVIVAL_CURVES)]


def _figure(found: Mapping[CellResults, Mapping[str, Curve]]) -> Figure:
    panels = Panels(len(found), 2, 2.3 if len(found) > 1 else 2.8)
    every = distinct(name for curves in found.values() for name in _profiles(curves))
    for axes, (results, curves) in zip(panels.axes, found.items(), strict=True):
        for name in _profiles(curves):
            mean, lower, upper = (points(curves[f"{kind}.{name}"]) for kind in SURVIVAL_CURVES)
            axes.fill_between(*lower, upper[1], color=colour(every, name), alpha=0.2, linewidth=0)
            axes.plot(*mean, color=colour(every, name))
            panels.explain(name, color=colour(every, name))
        if (fitted := curves.get("ess.smoother")) and fitted.x[-1] < mean[0][-1]:
            axes.axvline(fitted.x[-1], color="#555555", linewidth=0.7, linestyle="--")
            panels.explain("the data end", color="#555555", linewidth=0.7, linestyle="--")
        axes.set_ylim(0, 1.02)
        panels.name(axes, "Time", "Survival", results.cell.title)
    return panels.done()


def survival_plots(findings: Findings) -> Iterator[Plot]:
    found = {results: curves_by(fits[0], "time") for results, fits in with_curves(findings).items()}
    if cells := some_of([results for results in found if _profiles(found[results])], 4):
        caption = (
            "The first fit's survival curves, with pointwise 95% bands. A covariate that a profile "
            "leaves out is at its median, or at its commonest level."
        )
        caption += left_out(len(cells), len(findings.cells), "cells")
        yield Plot("survival", "Survival", caption, partial(_figure, {r: found[r] for r in cells}))
