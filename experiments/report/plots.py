"""Every figure that suits some results."""

import logging
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TypeVar

from experiments.report.canvas import FigureFormat, Plot, message_figure
from experiments.report.curves import likelihood_plots, other_plots, trace_plots
from experiments.report.findings import Findings
from experiments.report.fits import fit_plots
from experiments.report.markup import Sheet
from experiments.report.over_grid import measure_plots, time_plots
from experiments.report.profiles import profile_plots
from experiments.report.ranks import rank_plots
from experiments.report.series import series_plots
from experiments.report.single_fits import distribution_plots, zip_plots
from experiments.report.survival import survival_plots

log = logging.getLogger(__name__)

_KINDS = (
    fit_plots,
    survival_plots,
    measure_plots,
    distribution_plots,
    zip_plots,
    rank_plots,
    time_plots,
    likelihood_plots,
    profile_plots,
    trace_plots,
    series_plots,
    other_plots,
)
_LAST = {"Forecasts": 1, "Diagnostics": 2}
Exhibit = TypeVar("Exhibit", Plot, Sheet)


def with_file_names(exhibits: Iterable[Exhibit]) -> Iterator[Exhibit]:
    """Under names that are safe, and distinct, on any file system."""
    taken: set[str] = set()
    for exhibit in exhibits:
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", exhibit.name)[:80]
        while name.lower() in taken:
            name += f"-{len(taken)}"
        taken.add(name.lower())
        yield exhibit._replace(name=name)


def plots(findings: Findings) -> list[Plot]:
    found = list(with_file_names(plot for kind in _KINDS for plot in kind(findings)))
    return sorted(found, key=lambda plot: _LAST.get(plot.section, 0))


def drawn(
    findings: Findings, *formats: FigureFormat
) -> Iterator[tuple[Plot, dict[FigureFormat, bytes]]]:
    """One that cannot be drawn, as of values near 1e308, says so in its place."""
    for plot in plots(findings):
        try:
            yield plot, plot.files(*formats)
        except (ArithmeticError, ValueError) as error:
            log.warning("the figure %s cannot be drawn: %s", plot.name, error)
            excuse = partial(message_figure, f"This figure cannot be drawn: {error}")
            yield plot, plot._replace(draw=excuse).files(*formats)
