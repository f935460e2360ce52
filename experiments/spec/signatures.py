"""A study's settings, from the annotations of a function's keyword-only arguments."""

import inspect
import json
from collections import abc
from contextlib import suppress
from types import SimpleNamespace, UnionType
from typing import Annotated, Any, Optional, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PydanticUserError,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import to_jsonable_python

from experiments.spec.settings import Flag, Integer, Number, faults, listed, whole
from smc_core.models.parameters import Domain
from smclab.errors import shown

_STRICT: dict[Any, Any] = {int: Integer, float: Number, bool: Flag}


def _any_number(value: Any) -> Any:
    if type(value) not in (int, float):
        raise ValueError(f"must be a number, not {shown(value)}")
    return value


# `step=1` does not say that a step is whole.
_NUMBER = Annotated[Any, AfterValidator(_any_number), WithJsonSchema({"type": "number"})]
_UNANNOTATED: dict[type, Any] = {int: _NUMBER, float: Number, bool: Flag, str: str}


def _constraint(extra: Any) -> Any:
    if not isinstance(extra, Domain):
        return extra
    ends = zip(("ge", "le") if extra.closed else ("gt", "lt"), (extra.low, extra.high), strict=True)
    limits: dict[str, Any] = {key: end for key, end in ends if abs(end) < float("inf")}
    return Field(**limits)


def _strict(hint: Any) -> Any:
    """The type as a study reads it: 2.0 is a whole number, but `true` and "2" are no numbers."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        extras = [_constraint(extra) for extra in parts[1:] if not isinstance(extra, str)]
        if parts[0] is int:
            return Annotated[int, *extras, *whole()]
        return Annotated[_strict(parts[0]), *extras] if extras else _strict(parts[0])
    if origin in (Union, UnionType):
        return Union[tuple(map(_strict, parts))]  # noqa: UP007
    if origin in (list, abc.Sequence) and parts:
        item = _strict(parts[0])
        many: Any = list[item]  # type: ignore[valid-type]
        or_one = BeforeValidator(listed, json_schema_input_type=many | item)
        return many if item is Any else Annotated[many, or_one]
    if origin in (dict, abc.Mapping) and parts:
        return dict[str, _strict(parts[1])]  # type: ignore[misc]
    return _STRICT.get(hint, hint) if isinstance(hint, type) else hint


def hint_of(function: Any, annotation: Any) -> Any:
    """The annotation, also where the user's file keeps it as text. That stays if it is unknown."""
    if isinstance(annotation, str):
        with suppress(Exception):
            holder = SimpleNamespace(__annotations__={"hint": annotation})
            names = getattr(inspect.unwrap(function), "__globals__", {})
            return get_type_hints(holder, names, include_extras=True)["hint"]
    return annotation


class NotWritable(Exception):
    """No study file can hold a setting's default or, if `kind` is None, any of its values."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind


def _plain(default: Any) -> Any:
    """As the ledger gives it back, or a stored default would count as a change, and move seeds."""
    value = dict(default) if isinstance(default, abc.Mapping) else default
    value = value.item() if isinstance(value, np.generic) else value
    return json.loads(json.dumps(to_jsonable_python(value), allow_nan=False))


def setting_field(argument: inspect.Parameter) -> tuple[Any, Any]:
    """Its type and its field. Raises NotWritable, or ValueError for a faulty annotation."""
    hint, default = argument.annotation, argument.default
    if isinstance(hint, str):
        raise ValueError(f"the annotation of {argument.name}, {hint}, is not a known type")
    kind: Any = _UNANNOTATED.get(type(default), Any) if hint is argument.empty else _strict(hint)
    kind = Optional[kind] if default is None else kind  # noqa: UP045
    help = next((text for text in getattr(hint, "__metadata__", ()) if type(text) is str), None)
    try:
        adapter: TypeAdapter[Any] = TypeAdapter(kind)
        adapter.json_schema()
    except PydanticUserError:
        raise NotWritable(None) from None
    if default is argument.empty:
        return kind, Field(description=help)
    try:
        return kind, Field(adapter.validate_python(_plain(default)), description=help)
    except ValidationError as error:
        cause = next(faults(error.errors())).message
        raise ValueError(f"the default of {argument.name} {cause}") from None
    except ValueError:
        raise NotWritable(None if callable(default) else kind) from None
