"""Figures of the first fit's curves by time: states with their bands, and lone series."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.fitting.outcome import SURVIVAL_CURVES, Curve
from experiments.report.canvas import TRUTH, Panels, Plot, colour
from experiments.report.curves import curves_by, points, with_curves
from experiments.report.findings import Findings, distinct, left_out, some_of
from experiments.results.cell_results import CellResults

Series = Mapping[str, Curve]

_MEANS = ("smoothed", "posterior", "filtered")
_COMPANIONS = ("lower", "upper", "true", "exact", "static")
_EXACT: dict[str, Any] = {"color": "#555555", "linewidth": 0.9, "linestyle": "--"}
_DOTS: dict[str, Any] = {"color": "#555555", "marker": ".", "markersize": 3, "linestyle": ""}
_DASHES = ("-", "--", ":", "-.")
_MOST_STATES, _MOST_LONE = 3, 6


def _states(series: Series) -> list[str]:
    parts = (name.partition(".") for name in series)
    return distinct(state for kind, _, state in parts if kind in _MEANS and state)


def _lone(series: Series) -> list[str]:
    return [
        name
        for name in series
        if name.partition(".")[0]
        not in (*_MEANS, *_COMPANIONS, *SURVIVAL_CURVES, "fit", "forecast")
    ]


def _draw_references(panels: Panels, axes: Axes, series: Series, name: str) -> None:
    for kind, label, style in (("true", "truth", TRUTH), ("exact", "exact mean", _EXACT)):
        if curve := series.get(f"{kind}.{name}"):
            axes.plot(*points(curve), **style)
            panels.explain(label, **style)
    if curve := series.get(f"static.{name}"):
        is_constant = len(set(curve.values)) == 1
        axes.plot(*points(curve), **(style := _EXACT if is_constant else _DOTS))
        panels.explain("static fit" if is_constant else "static fit, period by period", **style)


def _draw_band(axes: Axes, series: Series, name: str, tint: str) -> None:
    if (lower := series.get(f"lower.{name}")) and (upper := series.get(f"upper.{name}")):
        axes.fill_between(*points(lower), points(upper)[1], color=tint, alpha=0.25, linewidth=0)


def _state_panels(
    findings: Findings, series: Mapping[CellResults, Series], names: list[str]
) -> Figure:
    shown = [(r, name) for r in series for name in names if name in _states(series[r])]
    panels = Panels(len(shown), max(len(names), 2), 2.0 if len(shown) > 1 else 2.6)
    for axes, (results, name) in zip(panels.axes, shown, strict=True):
        own, tint = series[results], colour(findings.methods, results.cell.method)
        _draw_band(axes, own, name, tint)
        kinds = [kind for kind in _MEANS if f"{kind}.{name}" in own]
        for kind, dashes in zip(kinds, _DASHES, strict=False):
            axes.plot(*points(own[f"{kind}.{name}"]), color=tint, linestyle=dashes)
            panels.explain(f"{results.cell.method}, {kind} mean", color=tint, linestyle=dashes)
        _draw_references(panels, axes, own, name)
        panels.name(axes, "Time", name, results.cell.title)
    return panels.done()


def _lone_panels(
    findings: Findings, series: Mapping[CellResults, Series], names: list[str]
) -> Figure:
    panels = Panels(len(names), 2, 2.0 if len(names) > 1 else 2.6)
    for axes, name in zip(panels.axes, names, strict=True):
        subject = name.partition(".")[2] if name.startswith("estimate.") else name
        for results in (results for results in series if name in series[results]):
            kin = [other for other in series if other.cell.method == results.cell.method]
            style: Any = {
                "color": colour(findings.methods, results.cell.method),
                "linestyle": _DASHES[kin.index(results) % len(_DASHES)],
                "linewidth": 0.9,
            }
            axes.plot(*points(series[results][name]), **style)
            panels.explain(results.cell.title, **style)
            _draw_references(panels, axes, series[results], subject)
        panels.name(axes, "Time", name)
    return panels.done()


def series_plots(findings: Findings) -> Iterator[Plot]:
    found = {results: curves_by(fits[0], "time") for results, fits in with_curves(findings).items()}
    if having := [results for results in found if _states(found[results])]:
        every = distinct(name for results in having for name in _states(found[results]))
        names = every[:_MOST_STATES]
        series = {
            results: found[results] for results in some_of(having, 6 if len(names) == 1 else 4)
        }
        learnt = any(f"posterior.{names[0]}" in own for own in series.values())
        subject = "posterior means after each observation" if learnt else "states"
        caption = f"The first replicate's {subject}, with their 95% bands."
        caption += left_out(len(series), len(findings.cells), "cells")
        caption += left_out(len(names), len(every), "states")
        draw = partial(_state_panels, findings, series, names)
        yield Plot("states", "Learning" if learnt else "States", caption, draw)
    if having := [results for results in found if _lone(found[results])]:
        methods = distinct(results.cell.method for results in having)
        series = {r: found[r] for r in some_of(having, min(max(len(methods), len(_DASHES)), 8))}
        every = distinct(name for own in series.values() for name in _lone(own))
        names = every[:_MOST_LONE]
        caption = f"The first replicate's {', '.join(names)}, by time."
        caption += left_out(len(series), len(findings.cells), "cells")
        caption += left_out(len(names), len(every), "series")
        yield Plot("series", "Diagnostics", caption, partial(_lone_panels, findings, series, names))
