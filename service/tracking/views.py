"""A study's saved views in MLflow, and the description that links to them.

A view is the state of MLflow's page of runs, kept as JSON in a tag of the experiment.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.fitting.seeds import digest
from experiments.planning.cell import Cell, keys_of_the_data, settings_in_words
from service.tracking import content
from service.tracking.addresses import CELLS_VIEW, STUDIES_VIEW, VIEW_TAG, view_route

NOTE_TAG = "mlflow.note.content"
_LINKS = "**Open:**"
_MOST_KEYS, _MOST_CHARTS = 12, 6
_CELLS = f"tags.`{content.KIND_TAG}` = 'cell'"
_RUN_NAME = "tags.`mlflow.runName`"

State = dict[str, Any]


def _width(*texts: str) -> int:
    """In pixels, with room for the arrow of a sorted column."""
    return min(7 * max(map(len, texts)) + 46, 320)


def _labels(cells: Sequence[Cell]) -> dict[str, int]:
    """The method and the grid's keys, each with its column's width."""
    values = {"method": [cell.method for cell in cells]}
    for name in list(cells[0].columns)[:_MOST_KEYS]:
        values[content.key(name)] = [content.text(cell.columns[name]) for cell in cells]
    return {f"params.`{key}`": _width(key, *texts) for key, texts in values.items()}


def _measures(quantity: str | None) -> dict[str, int]:
    keys = (content.short_key(measure, quantity) for measure in content.SHORT_NAMES)
    return {f"metrics.`{key}`": _width(key, "-0.0000") for key in keys}


def _table(where: str, columns: Mapping[str, int], order: str, name_width: int = 190) -> State:
    # MLflow always shows these three.
    first, last = {"attributes.`Run Name`": name_width, "runDateAndNestInfo": 76}, {"duration": 80}
    return {
        "searchFilter": where,
        "orderByKey": order,
        "orderByAsc": True,
        "selectedColumns": list(columns),
        "columnOrder": [*first, *columns, *last],
        "columnWidths": {**first, **columns, **last},
    }


def _cells(labels: Mapping[str, int], quantity: str | None, name_width: int = 190) -> State:
    """The least MSE comes first."""
    columns = {**labels, **_measures(quantity)}
    return _table(_CELLS, columns, f"metrics.`{content.short_key('mse', quantity)}`", name_width)


def _has_value(name: str, value: Any) -> str:
    """A user's text may not stand in a query, so `_` stands for each of its odd characters."""
    whole = content.text(value)
    plain = re.sub(r"[^A-Za-z0-9_.+\- ]", "_", whole[:200]) + "%" * (len(whole) > 200)
    return f"params.`{content.key(name)}` {'=' if plain == whole else 'LIKE'} '{plain}'"


def _chart(name: str, axis: str) -> State:
    key = content.key("curve", name, axis)
    return {
        "uuid": key,
        "type": "LINE",
        "displayName": f"{name} by {axis}"[:100],
        "metricSectionId": "curves",
        "metricKey": key,
        "selectedMetricKeys": [key],
        "xAxisKey": "metric",
        "selectedXAxisMetricKey": content.key("curve_x", name, axis),
        "useGlobalXaxisKey": False,
        "lineSmoothness": 0,
        "scaleType": "linear",
        "xAxisScaleType": "linear",
    }


def _curves(cells: Sequence[Cell], curves: Sequence[tuple[str, str]]) -> tuple[str, State]:
    """Of the fits that saw the same data as the study's first."""
    data = {key: cells[0].columns[key] for key in keys_of_the_data(cells)}
    data = {key: value for key, value in list(data.items())[:_MOST_KEYS] if value is not None}
    where = " and ".join(["params.replicate = '1'", *map(_has_value, data, data.values())])
    charts = [_chart(*curve) for curve in curves[:_MOST_CHARTS]]
    section = {"uuid": "curves", "name": "Curves", "display": True, "isReordered": True}
    state = _table(where, _labels(cells), _RUN_NAME) | {
        "compareRunCharts": charts,
        "compareRunSections": [section | {"columns": min(len(charts), 2), "cardHeight": 420}],
        "isAccordionReordered": True,
        "runsHiddenMode": "FIRST_20_RUNS",
        # MLflow adds a chart for every other metric.
        "chartsSearchFilter": "^curve/",
    }
    return " ".join(["Curves of replicate 1", *settings_in_words(data)])[:100], state


def _views(
    cells: Sequence[Cell], quantities: Sequence[str], curves: Sequence[tuple[str, str]]
) -> Iterator[tuple[str, str, State]]:
    labels = _labels(cells)
    which = {f"tags.`{content.QUANTITY_TAG}`": _width(content.QUANTITY_TAG, *quantities[:1])}
    if len(quantities) == 1:
        yield CELLS_VIEW, f"Cells: {quantities[0]}"[:100], _cells(labels, None)
    else:
        yield CELLS_VIEW, "Cells", _cells(labels | which, None)
        for quantity in quantities[: content.MOST_QUANTITIES]:
            yield (
                f"cells-{digest(quantity)[:8]}",
                f"Cells: {quantity}"[:100],
                _cells(labels, quantity),
            )
    if curves:
        yield "curves", *_curves(cells, curves)
    why = {"params.`replicate`": 110, "tags.`smclab.message`": 700}
    yield (
        "failed",
        "Failed fits",
        _table("tags.`smclab.status` = 'failed'", labels | why, _RUN_NAME),
    )
    # Another study has another grid, whose values stand in each run's name.
    study = {"attributes.`Experiment Name`": 230}
    yield STUDIES_VIEW, "Cells of several studies", _cells(study | which, None, 260)


def view_tags(
    cells: Sequence[Cell],
    quantities: Sequence[str],
    curves: Sequence[tuple[str, str]],
    moment: float,
) -> dict[str, str]:
    """`curves` are the names and axes of those that the first replicate has."""
    tags = {}
    for rank, (key, name, state) in enumerate(_views(cells, quantities, curves)):
        made = int(moment * 1000) - rank  # the menu lists the newest first
        view = {"name": name, "createdAt": made, "state": json.dumps(state, separators=(",", ":"))}
        tags[VIEW_TAG + key] = json.dumps(view)
    return tags


def description(before: str, experiment: str, study: str, report: str, has_curves: bool) -> str:
    """A line of links, in place of any that it had, and then its text. MLflow shows one line."""
    pages = {
        "the cells": view_route(experiment, CELLS_VIEW),
        "one replicate's curves": has_curves and view_route(experiment, "curves", charts=True),
        "the failed fits": view_route(experiment, "failed"),
        "the report": report,
    }
    links = " · ".join(f"[{name}]({url})" for name, url in pages.items() if url)
    text = "\n".join(line for line in before.split("\n") if not line.startswith(_LINKS)).strip()
    return f"{_LINKS} {links}, which `smclab results {study}` also writes.\n\n{text}".strip()
