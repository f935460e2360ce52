"""Laying a figure out and writing it as SVG, without measuring any text twice.

Each cell of a study has figures of its own, and matplotlib's own way takes twice as long.
"""

import io
from functools import cache, lru_cache
from typing import Any

from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_DPI = 72  # so lengths are in points
_EDGE, _GAP, _TICK, _LINE = 4.0, 4.0, 7.0, 1.25
_NO_METADATA: Any = dict.fromkeys(("Date", "Creator", "Type", "Format"))


@cache
def _ruler() -> Any:
    return RendererSVG(1, 1, io.StringIO())  # type: ignore[no-untyped-call]


@lru_cache(maxsize=10_000)
def _measured(text: str, font: FontProperties, is_math: Any) -> Any:
    return _ruler().get_text_width_height_descent(text, font, is_math)


class _Renderer(RendererSVG):
    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        return _measured(s, prop, ismath)


class _Canvas(FigureCanvasSVG):
    get_renderer = staticmethod(_ruler)


def _height(text: Text) -> float:
    return len(text.get_text().splitlines()) * _LINE * float(text.get_fontsize())


def _width(text: Text) -> float:
    font = text.get_fontproperties().copy()
    return max(
        (_measured(line, font, False)[0] for line in text.get_text().splitlines()), default=0
    )


def _lay_out_one_panel(figure: Figure) -> bool:
    """Its margins are the sums of its labels' sizes. Says whether it is so simple."""
    if len(figure.axes) != 1:
        return False
    (axes,), (width, height) = figure.axes, figure.get_size_inches() * _DPI
    across, down = axes.get_xticklabels(), axes.get_yticklabels()
    if any(axis.get_major_formatter().get_offset() for axis in (axes.xaxis, axes.yaxis)):
        return False
    overhang = max(map(_width, across), default=0) / 2
    beside = _TICK + max(map(_width, down), default=0) + _GAP
    below = _TICK + max(map(_height, across), default=0) + _GAP
    legend = sum(own.get_window_extent(_ruler()).height + _GAP for own in figure.legends)
    left = _EDGE + max(beside + _height(axes.yaxis.label), overhang)
    bottom = _EDGE + below + _height(axes.xaxis.label)
    right, top = width - _EDGE - overhang, height - 2 * _EDGE - legend - _height(axes.title)
    if right - left < width / 3 or top - bottom < height / 4:
        return False
    axes.set_position(
        (left / width, bottom / height, (right - left) / width, (top - bottom) / height)
    )
    axes.xaxis.set_label_coords(0.5, -below / (top - bottom))
    axes.yaxis.set_label_coords(-beside / (right - left), 0.5)
    axes.set_title(axes.get_title(), y=1.0)
    return True


def lay_out(figure: Figure) -> None:
    _Canvas(figure)
    figure.set_dpi(_DPI)
    if (engine := figure.get_layout_engine()) and not _lay_out_one_panel(figure):
        engine.execute(figure)
    figure.set_layout_engine(None)


def as_svg(figure: Figure) -> bytes:
    width, height = figure.get_size_inches() * _DPI
    sink = io.StringIO()
    renderer: Any = _Renderer(width, height, sink, metadata=_NO_METADATA)  # type: ignore[no-untyped-call]
    figure.draw(renderer)
    renderer.finalize()
    return sink.getvalue().encode()


def as_pdf(figure: Figure) -> bytes:
    figure.savefig(sink := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    return sink.getvalue()
