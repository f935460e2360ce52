"""From a study's spec to its cells, every one of them checked."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from experiments import limits
from experiments.catalogue import METHODS
from experiments.catalogue.entries import Problem
from experiments.cell import Cell
from experiments.errors import Fault, InputError, blamed_on, shown, unknown
from experiments.grid import Axis, assigned, lookup, read_axes
from experiments.job import DatasetSource, Definition, Job
from experiments.seeds import digest
from experiments.spec import Extension, StudySpec


@dataclass(frozen=True)
class Plan:
    spec: StudySpec
    cells: list[Cell]
    notes: list[str]

    @property
    def fits(self) -> int:
        return len(self.cells) * self.spec.replicates


@dataclass(frozen=True)
class _Listed:
    """One of the study's methods, before the grid multiplies it."""

    field: str
    label: str
    definition: Definition
    axes: list[Axis]


def _curves(spec: StudySpec) -> list[dict[str, Any]]:
    curves: dict[str, dict[str, Any]] = {}
    for index, curve in enumerate(spec.curve):
        name = curve.name or ("log_likelihood" + (f"_{index + 1}" if index else ""))
        if name in curves:
            raise InputError(f"curve[{index}].name", f"{shown(name)} is taken by another curve")
        if curve.changed() and not spec.estimate:
            raise InputError("curve", "needs a free parameter under `estimate`")
        curves[name] = curve.model_dump(mode="json") | {"name": name}
    return list(curves.values())


def _listed_methods(spec: StudySpec, axes: list[Axis]) -> list[_Listed]:
    shared = spec.model_dump(include={"seed", "model", "data", "estimate"})
    shared["curve"] = _curves(spec)
    listed: dict[str, _Listed] = {}
    for index, method in enumerate(spec.methods):
        field, label = f"methods[{index}]", method.label or method.name
        if label in listed:
            raise InputError(field, f"{shown(label)} is listed twice: give each its own `label`")
        definition = shared | {"method": {"name": method.name, **method.settings}}
        settings = METHODS[method.name].settings.model_fields
        taken = [
            axis
            for axis in axes
            if axis.path[0] != "method"
            or (axis.path[1] in settings and not lookup(definition, axis.path)[0])
        ]
        listed[label] = _Listed(field, label, definition, taken)
    used = {axis.key for method in listed.values() for axis in method.axes}
    for axis in axes:
        if axis.key not in used:
            raise InputError(f"grid.{axis.key}", "nothing takes it: each method sets it itself")
    return list(listed.values())


def _check_size(spec: StudySpec, methods: list[_Listed]) -> None:
    cells = sum(math.prod(len(axis.values) for axis in method.axes) for method in methods)
    if cells > limits.CELLS:
        raise InputError("grid", f"makes {cells:,} cells, and the limit is {limits.CELLS:,}")
    if (fits := cells * spec.replicates) > limits.FITS:
        raise InputError("replicates", f"make {fits:,} fits, and the limit is {limits.FITS:,}")


def _located(fault: Fault, method: _Listed) -> Fault:
    """Name the place in the study file that a cell's faulty value came from."""
    for axis in method.axes:
        path = ".".join(axis.path)
        if fault.field == path or fault.field.startswith((f"{path}.", f"{path}[")):
            return Fault(f"grid.{axis.key}", fault.message)
    if fault.field.partition(".")[0] == "method":
        return Fault(fault.field.replace("method", method.field, 1), fault.message)
    return fault


def _definitions(method: _Listed) -> Iterator[Definition]:
    for values in itertools.product(*(axis.values for axis in method.axes)):
        definition = method.definition
        for axis, value in zip(method.axes, values, strict=True):
            with blamed_on(f"grid.{axis.key}"):
                definition = assigned(definition, axis.path, value)
        yield definition


def _cell(label: str, definition: Definition, axes: list[Axis], job: Job) -> Cell:
    if job.cost.memory > limits.FIT_MEMORY:
        raise InputError(
            "method",
            f"one fit would need about {job.cost.memory / 1e9:,.1f} GB of memory, and the limit "
            f"is {limits.FIT_MEMORY / 1e9:g} GB: take fewer particles, or less data",
        )
    columns = {axis.key: lookup(definition, axis.path)[1] for axis in axes}
    truths = job.problem.truths() | {"log_likelihood": None}
    return Cell(label, columns, job.resolved(), job.stream, truths, job.cost.seconds)


def plan_study(document: Any, datasets: DatasetSource) -> Plan:
    """Raises InputError, and has no other effect."""
    spec = StudySpec.read(document)
    axes = read_axes(spec)
    methods = _listed_methods(spec, axes)
    _check_size(spec, methods)
    datasets = lru_cache(maxsize=2)(datasets)
    problems: dict[str, Problem] = {}
    notes: dict[str, None] = {}
    cells = []
    for method in methods:
        try:
            for definition in _definitions(method):
                job = Job(definition, datasets, problems)
                cells.append(_cell(method.label, definition, axes, job))
                notes |= dict.fromkeys(job.problem.notes)
        except InputError as error:
            raise InputError.of(_located(fault, method) for fault in error.faults) from None
    return Plan(spec, cells, list(notes))


def extended(spec: StudySpec, extension: Extension) -> dict[str, Any]:
    """The document of the larger study. Values that the grid has already are passed over."""
    if extension.replicates is None and not extension.grid:
        raise InputError("extension", "give `replicates`, `grid` or both")
    if (replicates := extension.replicates or spec.replicates) < spec.replicates:
        raise InputError("replicates", f"is the new total, so at least {spec.replicates}")
    grid = dict(spec.grid)
    for key, values in extension.grid.items():
        if key not in grid:
            raise InputError(f"grid.{key}", unknown("key of this study's grid", key, grid))
        present = {digest(value) for value in grid[key]}
        grid[key] = grid[key] + [value for value in values if digest(value) not in present]
    return spec.model_dump() | {"replicates": replicates, "grid": grid}
