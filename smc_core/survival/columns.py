"""From a user's columns to numbers, with every fault named by its row."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smc_core.arrays import Floats, Integers
from smc_core.inputs import BadSetting
from smc_core.numerics.linear import cross, logs

INTERCEPT = "intercept"
_MOST_LEVELS = 100
_COLLINEAR = 1e-10

Mask = NDArray[np.bool_]


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("", "nan", "<NA>")


class Columns:
    """A mapping or data frame of equally long columns. `rows` numbers them in messages."""

    def __init__(self, table: Any, first: str, rows: Sequence[int] | Integers | None) -> None:
        self._table = table
        self.kept: Mask | slice = slice(None)
        size = np.size(table[first]) if first in table else 0
        self._rows = np.arange(1, size + 1) if rows is None else np.asarray(rows)

    @property
    def rows(self) -> Integers:
        return self._rows[self.kept]

    def refuse_first(self, setting: str, faulty: Mask, cause: str) -> None:
        if faulty.any():
            raise BadSetting(setting, f"row {self.rows[faulty.argmax()]}: {cause}")

    def _whole(self, name: str, setting: str) -> NDArray[Any]:
        if name not in self._table:
            raise BadSetting(setting, f"the data have no column {name!r}")
        values = np.asarray(self._table[name])
        if values.shape != self._rows.shape:
            raise BadSetting(setting, f"the column {name!r} is not as long as the others")
        return values

    def values(self, name: str, setting: str) -> NDArray[Any]:
        """Floats with NaN, or else text with "", for what is missing."""
        values = self._whole(name, setting)[self.kept]
        if values.dtype.kind in "biuf":
            return values.astype(np.float64, copy=False)
        cleaned = [None if _is_missing(value) else value for value in values]
        if any(isinstance(value, str) for value in cleaned):
            return np.array(["" if value is None else str(value) for value in cleaned])
        try:
            return np.array(cleaned, np.float64)
        except TypeError:
            raise BadSetting(setting, f"the column {name!r} is neither numbers nor text") from None

    def missing(self, name: str, setting: str) -> Mask:
        values = self.values(name, setting)
        found: Mask = np.isnan(values) if values.dtype.kind == "f" else values == ""
        return found

    def numbers(self, name: str, setting: str) -> Floats:
        values = self.values(name, setting)
        if values.dtype.kind != "f":
            raise BadSetting(setting, f"the column {name!r} holds text, not numbers")
        self.refuse_first(setting, np.isnan(values), f"{name} is missing")
        self.refuse_first(setting, np.isinf(values), f"{name} is infinite")
        return values


class Covariates:
    """Columns as the model sees them: logged, then standardised, or turned into dummies."""

    def __init__(
        self,
        columns: Columns,
        log: Collection[str],
        standardise: Collection[str],
        categorical: Collection[str],
    ) -> None:
        self._columns, self._categorical = columns, categorical
        self._log, self._standardise = log, standardise

    def numeric(self, name: str, setting: str) -> Floats:
        values = self._columns.numbers(name, setting)
        if name in self._log:
            self._columns.refuse_first("log", values <= 0, f"{name} is not positive, so has no log")
            values = logs(values)
        if name in self._standardise:
            if not np.ptp(values):
                raise BadSetting("standardise", f"{name} is the same in every row")
            centred = values - math.fsum(values) / values.size
            values = centred / math.sqrt(math.fsum(centred**2) / (values.size - 1))
        return values

    def _expanded(self, name: str, setting: str) -> dict[str, Floats]:
        if name == INTERCEPT:
            return {name: np.ones(self._columns.rows.size)}
        values = self._columns.values(name, setting)
        transformed = name in self._log or name in self._standardise
        if transformed or (values.dtype.kind == "f" and name not in self._categorical):
            return {name: self.numeric(name, setting)}
        levels = np.unique(values)
        if not 2 <= levels.size <= _MOST_LEVELS:
            cause = f"{name} has {levels.size} levels, and dummies need 2 to {_MOST_LEVELS}"
            raise BadSetting(setting, cause)
        labels = [f"{level:.15g}" if isinstance(level, float) else level for level in levels]
        pairs = zip(labels[1:], levels[1:], strict=True)
        return {f"{name}_{label}": (values == level).astype(np.float64) for label, level in pairs}

    def design(self, names: Sequence[str], setting: str) -> tuple[tuple[str, ...], Floats]:
        """The effects' names, and their (effect, row) matrix."""
        effects: dict[str, Floats] = {}
        for name in names:
            for effect, values in self._expanded(name, setting).items():
                if effect in effects:
                    raise BadSetting(setting, f"names {effect} twice")
                effects[effect] = values
        size = self._columns.rows.size
        return tuple(effects), np.array(list(effects.values())).reshape(len(effects), size)


def dependent_effects(design: Floats) -> list[int]:
    """The effects that are a linear combination of earlier ones, by elimination."""
    gram = cross(design, design)
    lengths, dependent = gram.diagonal().copy(), []
    for k, length in enumerate(lengths):
        if gram[k, k] <= _COLLINEAR * length:
            dependent.append(k)
        else:
            gram = gram - gram[:, k, None] * (gram[k] / gram[k, k])
    return dependent


def require_independent(setting: str, names: Sequence[str], design: Floats) -> None:
    for k in dependent_effects(design)[:1]:
        others = f"collinear with {', '.join(names[:k])}" if design[k].any() else "zero"
        raise BadSetting(setting, f"{names[k]} is {others} over the rows at risk")
