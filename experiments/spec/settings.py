"""The base of every group of settings: strict about numbers and names, plain in its errors."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    create_model,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from smc_core.inputs import LARGEST_COUNT
from smclab.errors import Fault, InputError, shown, unknown
from smclab.files.documents import Dotted


def _whole(value: Any) -> Any:
    if isinstance(value, Dotted):
        raise ValueError(f"{value:.3f} may be {value:.0f} or {value:.0f}000: write one of these")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def listed(value: Any) -> Any:
    """One value stands for a list of it."""
    return value if isinstance(value, list) else [value]


def whole(**limits: Any) -> tuple[Any, Any]:
    """The marks of a whole number. A limit that followed them would be lost to the schema."""
    return Field(strict=True, **limits), BeforeValidator(_whole)


Integer = Annotated[int, *whole()]
Whole = Annotated[int, *whole(ge=0, lt=2**63)]
Count = Annotated[int, *whole(ge=1, le=LARGEST_COUNT)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = Annotated[list[Name], BeforeValidator(listed, json_schema_input_type=list[Name] | Name)]

Base = TypeVar("Base", bound="Settings")

# Tags that tell a union's members apart, and are left out of a fault's field.
_MEMBERS = ("<usual>", "<other>")


def either(usual: Any, other: Any, given_as: type) -> Any:
    """A union whose `other` is told by its type, so that only one member's faults are reported."""
    members = Annotated[usual, Tag(_MEMBERS[0])] | Annotated[other, Tag(_MEMBERS[1])]

    def member(value: Any) -> str:
        return _MEMBERS[isinstance(value, given_as | BaseModel)]

    return Annotated[members, Discriminator(member)]


_PLAIN_WORDS = {
    "missing": "is required",
    "model_type": "must be a mapping of keys to values",
    "dict_type": "must be a mapping of keys to values",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "bool_type": "must be true or false",
    "string_type": "must be text",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
}


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config["extra"] == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    text = unknown("key", str(key), cls.model_fields)
                    if len(cls.model_fields) <= 4 and text.endswith("?"):
                        text += f" The keys are {', '.join(cls.model_fields)}."
                    context = {"key": key, "text": text}
                    raise PydanticCustomError("unknown_key", "{text}", context)
        return given

    @classmethod
    def read(cls, given: Any, field: str = "") -> Self:
        """Validate what stands at `field` in the study. Raises InputError."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError.of(faults(error.errors()[:20], field)) from None

    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)


def extended(base: type[Base], name: str, fields: Mapping[str, Any]) -> type[Base]:
    """A class with more settings. It has no source, which pydantic would search for at length."""
    options = {"use_attribute_docstrings": False}
    made: type[Base] = create_model(name, __base__=base, __cls_kwargs__=options, **fields)
    return made


def faults(errors: list[ErrorDetails], field: str = "") -> Iterator[Fault]:
    """pydantic's errors in plain words."""
    for error in errors:
        kind, path = error["type"], list(error["loc"])
        message = _PLAIN_WORDS.get(kind, error["msg"].removeprefix("Value error, "))
        for subject in ("Input", "String", "List", "Tuple", "Value", "Dictionary"):
            message = message.replace(f"{subject} should", "must")
        if kind == "unknown_key":
            path.append(error["ctx"]["key"])
        elif kind not in ("missing", "value_error", "too_short", "too_long"):
            message += f", not {shown(error['input'])}"
        path = [step for step in path if step not in _MEMBERS]
        steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
        yield Fault(
            (field + steps).lstrip(".") or "study", message.replace(" after validation", "")
        )
