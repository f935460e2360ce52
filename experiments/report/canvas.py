"""What all figures share: style, colours, panels, legends and files."""

import math
import re
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from experiments.report.layout import as_pdf, as_svg, lay_out
from smclab.errors import printable

FigureFormat = Literal["svg", "pdf"]

# Okabe and Ito's colours, then some of Paul Tol's. Black is kept for the truth.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#777777"),
)
_MARKERS = "os^DvPX<>"
TRUTH: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": (0, (1.5, 1.5))}
_STEPS = (1, 2, 5, 10)
WIDTH = 8.0  # inches

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label may hold dollar signs
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # journals refuse type 3
}
_WRITERS = {"svg": as_svg, "pdf": as_pdf}
# Matplotlib's settings and fonts are global.
_DRAWING = threading.Lock()


@cache
def _style() -> dict[Any, Any]:
    """All the settings, whatever a user's own are, checked once."""
    defaults = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    return dict(matplotlib.RcParams(defaults | _STYLE))


class Plot(NamedTuple):
    name: str
    section: str
    caption: str
    draw: Callable[[], Figure]

    def files(self, *formats: FigureFormat) -> dict[FigureFormat, bytes]:
        """The same results give the same bytes."""
        with _DRAWING, matplotlib.rc_context(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has other fonts
            settings: Any = matplotlib.rcParams
            dict.update(settings, _style() | {"svg.hashsalt": self.name})
            lay_out(figure := self.draw())
            return {format: _WRITERS[format](figure) for format in formats}


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """Broken between words, and inside a long one after a dot or an equals sign."""
    found = [""]
    for word in printable(text).split():
        pieces = re.findall(r"[^.=]+[.=]*|[.=]+", word) if len(word) > width else [word]
        gap = " "
        for piece in (part for whole in pieces for part in textwrap.wrap(whole, width)):
            if found[-1] and len(found[-1] + gap + piece) > width:
                found.append("")
            found[-1] += (gap if found[-1] else "") + piece
            gap = ""
    return "\n".join(found[:lines]) + ("…" if len(found) > lines else "")


def look(methods: Sequence[str], method: str, variant: int | None = None) -> dict[str, Any]:
    """A method's colour and marker, from its place in the study. A `variant` has its own marker."""
    index = methods.index(method)
    shape = index if variant is None else variant
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[shape % len(_MARKERS)]}


def colour(methods: Sequence[str], method: str) -> str:
    return str(look(methods, method)["color"])


class Panels:
    """So many panels, in rows. Each has its own title and axis names."""

    def __init__(self, count: int, columns: int, height: float = 2.0, **shared: Any) -> None:
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        size = WIDTH if columns > 1 else 0.7 * WIDTH, rows * height + 0.5
        self.figure = Figure(size, layout="constrained")
        grid = self.figure.subplots(rows, columns, squeeze=False, **shared).ravel()
        for unused in grid[count:]:
            unused.remove()
        self.axes: list[Axes] = list(grid[:count])
        self._letters, self._height = int(13 * size[0] / columns) - 3, height
        self._legend: dict[str, Line2D] = {}
        for axes in self.axes:
            axes.xaxis.set_major_locator(MaxNLocator(4 if columns > 2 else 5, steps=_STEPS))
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=_STEPS))

    def name(
        self, axes: Axes, x: str, y: str = "", title: str = "", rows_named: bool = False
    ) -> None:
        """The names of rows take about a third of the width."""
        axes.set_xlabel(wrapped(x, self._letters * 3 // 4 if rows_named else self._letters))
        axes.set_ylabel(wrapped(y, min(int(17 * self._height) - 10, 40), 3))
        axes.set_title(wrapped(title, self._letters))

    def explain(self, label: str, **style: Any) -> None:
        """Add an entry to the figure's one legend."""
        self._legend.setdefault(wrapped(label, 45, 2), Line2D([], [], **style))

    def done(self) -> Figure:
        if labels := list(self._legend)[:24]:
            longest = max(len(line) for label in labels for line in label.split("\n"))
            if len(labels) > 6:
                self.figure.set_figwidth(WIDTH)
            columns = max(int(14 * self.figure.get_figwidth() / (longest + 9)), 1)
            handles = [self._legend[label] for label in labels]
            legend = self.figure.legend(
                handles, ["label"] * len(labels), loc="outside upper center", ncols=columns
            )
            # Matplotlib would leave out a label that starts with an underscore.
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)
            rows = math.ceil(len(labels) / columns)
            self.figure.set_figheight(self.figure.get_figheight() + 0.18 * (rows - 1))
        return self.figure


def message_figure(text: str) -> Figure:
    figure = Figure((WIDTH, 0.6))
    figure.text(0, 0.5, wrapped(text, 120), verticalalignment="center")
    return figure


def log_scale(axes: Axes, which: str, values: Iterable[float | None], span: float = 30) -> bool:
    """Take logarithms if the values are positive and differ by this factor, and say so."""
    known = [value for value in values if value is not None]
    if not known or min(known) <= 0 or max(known) < span * min(known):
        return False
    axis = axes.xaxis if which == "x" else axes.yaxis
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    steps = (1.0, 3.0) if max(known) < 50 * min(known) else (1.0,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=5))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(NullFormatter())
    return True


def list_cells(axes: Axes, titles: Sequence[str]) -> None:
    """One row for each, from the top."""
    axes.set_yticks(range(len(titles)), [wrapped(title, 44, 2) for title in titles])
    axes.set_ylim(len(titles) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color="#e8e8e8", linewidth=0.5)
    axes.set_axisbelow(True)


def height_of_rows(titles: Sequence[str]) -> float:
    return 0.5 + len(titles) * (0.28 if max(map(len, titles)) > 44 else 0.19)
