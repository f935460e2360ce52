"""A study's settings, from the annotations of a function's keyword-only arguments."""

import json
from collections import abc
from functools import reduce
from inspect import Parameter
from operator import or_
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BeforeValidator, Field, TypeAdapter

from experiments.spec.settings import Flag, Integer, Number, listed
from smc_core.models.parameters import Domain

_STRICT: dict[Any, Any] = {int: Integer, float: Number, bool: Flag}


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
        if parts[0] is int:  # limits that follow a validator would be lost to the schema
            return Annotated[int, *extras, *get_args(Integer)[1:]]
        return Annotated[_strict(parts[0]), *extras] if extras else _strict(parts[0])
    if origin in (Union, UnionType):
        return reduce(or_, map(_strict, parts))
    if origin in (list, abc.Sequence) and parts:
        item = _strict(parts[0])
        many: Any = list[item]  # type: ignore[valid-type]
        or_one = BeforeValidator(listed, json_schema_input_type=many | item)
        return many if item is Any else Annotated[many, or_one]
    if origin in (dict, abc.Mapping) and parts:
        return dict[str, _strict(parts[1])]  # type: ignore[misc]
    return _STRICT.get(hint, hint) if isinstance(hint, type) else hint


def setting_field(argument: Parameter) -> tuple[Any, Any]:
    """Its type and its field. Raises ValueError if the default does not suit the annotation."""
    hint, default = argument.annotation, argument.default
    kind = Any if hint is argument.empty else _strict(hint)
    help = next((text for text in getattr(hint, "__metadata__", ()) if type(text) is str), None)
    if default is argument.empty:
        return kind, Field(description=help)
    # As the ledger gives it back, or a stored default would count as a change, and move the seeds.
    plain = json.loads(json.dumps(dict(default) if isinstance(default, abc.Mapping) else default))
    return kind, Field(TypeAdapter(kind).validate_python(plain), description=help)
