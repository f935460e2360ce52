"""A parameter's domain, declared on the model's field: `variance: Annotated[float, POSITIVE]`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import Any, get_type_hints


@dataclass(frozen=True)
class Domain:
    """An interval of finite numbers, and the words that stand for special values."""

    low: float = -math.inf
    high: float = math.inf
    closed: bool = False
    words: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __contains__(self, value: float) -> bool:
        if self.low < value < self.high:
            return True
        return self.closed and math.isfinite(value) and value in (self.low, self.high)

    def __str__(self) -> str:
        limits = []
        if math.isfinite(self.low):
            limits.append(f" {'at least' if self.closed else 'above'} {self.low:g}")
        if math.isfinite(self.high):
            limits.append(f" {'at most' if self.closed else 'below'} {self.high:g}")
        alternatives = "".join(f", or '{word}'" for word in self.words)
        return f"a finite number{' and'.join(limits)}{alternatives}"

    def number(self, value: Any) -> float:
        """The value as a float. Raises ValueError if it lies outside the domain."""
        if type(value) is float and self.low < value < self.high:  # the path of every evaluation
            return value
        if isinstance(value, str):
            if value in self.words:
                return self.words[value]
        elif isinstance(value, float | Real) and not isinstance(value, bool):
            number = float(value)
            if number in self or number in self.words.values():
                return number
        raise ValueError(f"must be {self}, not {value!r}")


REAL = Domain()
POSITIVE = Domain(low=0.0)
NON_NEGATIVE = Domain(low=0.0, closed=True)


@cache
def domains(model_type: type) -> dict[str, Domain]:
    """The domain of each parameter of a model class."""
    hints = get_type_hints(model_type, include_extras=True)
    return {name: getattr(hint, "__metadata__", (REAL,))[0] for name, hint in hints.items()}


def require_parameters(argument: str, names: Iterable[str], model_type: type) -> None:
    """Raise ValueError if a name is not a parameter of the model."""
    known = domains(model_type)
    for name in names:
        if name not in known:
            raise ValueError(f"{argument}: {name!r} is not one of {', '.join(known)}")
