"""Which setting each key of a grid means."""

import re
from contextlib import suppress
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

from experiments.catalogue import Catalogue
from experiments.fitting.job import Definition, data_settings
from experiments.fitting.seeds import digest
from experiments.results.tables import RESULT_COLUMNS
from experiments.spec.study import FreeParameter, Grid, StudySpec
from smclab.errors import InputError, shown, unknown

Path = tuple[str, ...]


class Axis(NamedTuple):
    key: str
    path: Path  # into a cell's definition
    values: list[Any]


def _setting_names(spec: StudySpec, catalogue: Catalogue) -> dict[str, list[str]]:
    """By section, in the order in which a bare key is looked up."""
    model = catalogue.model(spec.model.name)
    real = bool(
        {"dataset", "data.dataset"} & set(spec.data).union(*spec.grids) or "file" in spec.data
    )
    methods = [
        catalogue.method(method.name, model, f"methods[{index}]")
        for index, method in enumerate(spec.methods)
    ]
    return {
        "model": list(model.values.model_fields),
        "data": list(data_settings(model, real).model_fields),
        "method": [name for method in methods for name in method.settings.model_fields],
    }


def _path(key: str, spec: StudySpec, names: dict[str, list[str]]) -> Path:
    prefix, _, rest = key.partition(".")
    if prefix == "estimate":
        known = [
            f"estimate.{name}.{part}"
            for name in spec.estimate
            for part in FreeParameter.model_fields
        ]
        if key not in known:
            raise InputError(f"grid.{key}", unknown("setting", key, known))
        return "estimate", *rest.rsplit(".", 1)
    section = {"model": "model", "data": "data", "methods": "method"}.get(prefix) if rest else None
    sections = [section] if section else list(names)
    # Only the first dot parts a path: what follows is a key, and a column's name may hold dots.
    setting, *entry = (rest if section else key).split(".", 1)
    for candidate in sections:
        if setting in names[candidate]:
            return candidate, setting, *entry
    known = [name for candidate in sections for name in names[candidate]]
    raise InputError(f"grid.{key}", f"nothing takes it: {unknown('setting', setting, known)}")


def read_grids(spec: StudySpec, catalogue: Catalogue) -> list[list[Axis]]:
    names = _setting_names(spec, catalogue)
    grids = [_read_axes(grid, spec, names) for grid in spec.grids]
    keys: dict[Path, str] = {}
    for key, path, _ in (axis for axes in grids for axis in axes):
        if keys.setdefault(path, key) != key:
            raise InputError(f"grid.{key}", f"is {keys[path]} in another grid: write it alike")
    return grids


def _read_axes(grid: Grid, spec: StudySpec, names: dict[str, list[str]]) -> list[Axis]:
    axes: list[Axis] = []
    for key, values in grid.items():
        path = _path(key, spec, names)
        if key in RESULT_COLUMNS:
            dotted = ".".join(path).replace("method.", "methods.", 1)
            raise InputError(f"grid.{key}", f"is a column of the results: write {dotted}")
        for other in axes:
            if path[: len(other.path)] == other.path[: len(path)]:
                raise InputError(f"grid.{key}", f"sets what {other.key} sets already")
        seen = set()
        for value in values:
            if (mark := digest(value)) in seen:
                raise InputError(f"grid.{key}", f"lists {shown(value)} twice")
            seen.add(mark)
        axes.append(Axis(key, path, values))
    return axes


def is_entry(path: Path) -> bool:
    """As `state_variances.1` is, of a vector or a matrix."""
    return path[0] == "model" and bool(re.fullmatch(r"\d+(\.\d+)*", "".join(path[2:])))


def lookup(definition: Definition, path: Path) -> tuple[bool, Any]:
    """Whether the definition sets the path, and to what."""
    value: Any = definition
    for step in path:
        if isinstance(value, list) and is_entry(path):
            with suppress(IndexError, TypeError):
                return True, reduce(getitem, (int(k) - 1 for k in step.split(".")), value)
        if not isinstance(value, dict) or step not in value:
            return False, None
        value = value[step]
    return True, value


def assigned(section: dict[str, Any], path: Path, value: Any) -> dict[str, Any]:
    """A copy with the value at the path. Raises ValueError if the path runs through a number."""
    step, *rest = path
    if rest:
        inner = section.get(step)
        if not isinstance(inner, dict | None):
            raise ValueError(f"needs {step} to be a mapping, not {shown(inner)}")
        value = assigned(inner or {}, tuple(rest), value)
    return section | {step: value}
