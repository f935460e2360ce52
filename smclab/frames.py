"""Arrays, Series and DataFrames in a study's `data`, which are uploaded as a file would be."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from smclab.errors import InputError
from smclab.files.studies import READING

# So that nothing about the text is guessed.
_READING = {"decimal": ".", "header_row": 1, "encoding": "utf-8"}


def _holds_values(value: Any) -> bool:
    """As against the names of columns."""
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(v, Real | list | tuple | None) for v in value)
    is_array = hasattr(value, "__array__") and getattr(value, "ndim", 1) > 0
    return is_array and not (
        len(value) and all(isinstance(v, str) for v in getattr(value, "values", value))
    )


def _columns(key: str, values: Any) -> Any:
    """A DataFrame of numbers. Columns without names are called `y`, or `y.1`, `y.2` and so on."""
    import numpy as np
    import pandas

    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError("they are not real numbers")
        frame = pandas.DataFrame(values).astype(float)
    except (ValueError, TypeError) as error:
        cause = f"must hold numbers, with a row for each time: {error}"
        raise InputError(f"data.{key}", cause) from None
    if not all(isinstance(name, str) for name in frame):
        width = frame.shape[1]
        frame.columns = [f"{key}.{k + 1}" if width > 1 else key for k in range(width)]
    return frame


def as_text(frame: Any) -> bytes:
    """With every digit."""
    narrow = {name: "float64" for name, kind in frame.dtypes.items() if kind.kind == "f"}
    return str(frame.astype(narrow).to_csv(index=False, na_rep="NA")).encode()


def with_frame(
    document: dict[str, Any], store: Callable[[bytes, dict[str, Any]], str]
) -> dict[str, Any]:
    """The document with the values in its `data` replaced by the id that `store` gives them."""
    given = document.get("data")
    if _holds_values(given) or hasattr(given, "columns"):
        given = {"frame" if hasattr(given, "columns") else "y": given}
    if not isinstance(given, Mapping):
        return document
    data = {
        key: v.tolist() if hasattr(v, "tolist") and not _holds_values(v) else v
        for key, v in given.items()
    }
    parts = {
        key: _columns(key, v) for key, v in data.items() if key != "frame" and _holds_values(v)
    }
    if not parts and "frame" not in data:
        return document
    for key in {"file", "dataset"} & data.keys():
        raise InputError(f"data.{key}", "cannot stand beside the values themselves")
    data |= {key: list(part) for key, part in parts.items()}
    if "frame" in data:
        if not hasattr(frame := data.pop("frame"), "to_csv"):
            raise InputError(
                "data.frame", f"must be a pandas DataFrame, not {type(frame).__name__}"
            )
        parts = {"frame": frame.to_frame() if frame.ndim == 1 else frame} | parts
    reading = _READING | {key: data.pop(key) for key in READING if key in data}
    table = _joined(parts, keep_index="y" in data)
    return document | {"data": {"dataset": store(as_text(table), reading), **data}}


def _joined(parts: Mapping[str, Any], keep_index: bool) -> Any:
    import pandas

    (first_key, first), *others = parts.items()
    for key, part in others:
        if len(part) != len(first):
            cause = f"has {len(part)} rows, but data.{first_key} has {len(first)}"
            raise InputError(f"data.{key}", cause)
        labelled = not any(isinstance(p.index, pandas.RangeIndex) for p in (first, part))
        if labelled and not part.index.equals(first.index):
            raise InputError(f"data.{key}", f"has another index than data.{first_key}")
    table = pandas.concat([part.reset_index(drop=True) for part in parts.values()], axis=1)
    table.columns = [n if isinstance(n, str) else f"column {n}" for n in table.columns]
    # An index of dates lets smclab notice gaps, and rows that run backwards.
    is_time = isinstance(first.index, pandas.DatetimeIndex | pandas.PeriodIndex)
    name = str(first.index.name or "time" * is_time)
    if keep_index and name and name not in table:
        table.insert(0, name, first.index)
    return table
