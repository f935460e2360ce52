"""A marked function as a study sees it. It takes what it names."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, ClassVar, get_args

import numpy as np
from pydantic import Field, create_model

from experiments.fitting.outcome import Outcome
from experiments.problems.entries import Problem
from experiments.problems.series import SeriesProblem
from experiments.spec.settings import Positive, Settings
from experiments.spec.signatures import setting_field
from smc_core.declaring.costs import Cost
from smc_core.declaring.marks import Mark, mark_of
from smc_core.declaring.settings import OUTPUT

# The rest of a fit, which is not the method's own work and so is off the clock: judging its result
# against an exact answer. It is given the replicate's number.
Scoring = Callable[[int], Outcome]


class MethodSettings(Settings):
    model: dict[str, Any] = Field(default_factory=dict)
    """The model's values that differ for this method. The data and the truth stay as they are."""
    time_limit: Positive | None = None
    """Seconds after which a fit is stopped, and recorded as failed."""


@cache
def named_by(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def call(function: Callable[..., Any], known: Mapping[str, Any]) -> Any:
    return function(**{name: known[name] for name in named_by(function) if name in known})


class Method(ABC):
    """Each subclass serves the functions that return one kind of result."""

    family: ClassVar[type[Problem]] = SeriesProblem
    offered: ClassVar[tuple[str, ...]] = ("model", "y", "data", "free", "priors", "rng", "method")
    base: ClassVar[type[Settings]] = MethodSettings  # what the study adds to its own settings

    def __init__(self, function: Callable[..., Any]) -> None:
        mark = mark_of(function)
        assert mark is not None
        self.function, self.mark, self.name = function, mark, mark.name
        self.summary = " ".join((inspect.getdoc(function) or "").partition("\n\n")[0].split())
        self.outputs, fields = [], {}
        for declared in filter(None, (mark.maximiser, function)):
            for name, argument in named_by(declared).items():
                if OUTPUT in get_args(argument.annotation):
                    self.outputs.append(name)
                elif argument.kind is argument.KEYWORD_ONLY and name not in self.offered:
                    fields[name] = setting_field(argument)
        self.own = list(fields)
        self.settings = create_model(self.name, __base__=self.base, **fields)  # type: ignore[call-overload]

    def given(self, settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
        """The function's own settings, and the generator if it names one."""
        known = {name: getattr(settings, name) for name in self.own} | {"rng": rng}
        return {name: known[name] for name in named_by(self.function) if name in known}

    def serves(self, model: Any) -> bool:
        """At the default settings, and with nothing free."""
        defaults = vars(self.settings.model_construct())
        known = defaults | {"model": model, "free": {}}
        try:
            for need in self.mark.needs:
                if named_by(need).keys() <= {*known, "densities"}:
                    call(need, known)
        except ValueError:
            return False
        return True

    def require(self, mark: Mark, problem: Any, settings: Settings, **more: Any) -> Cost:
        known = dict(settings, model=problem.model, free=problem.free, size=problem, **more)
        with problem.located():
            for need in mark.needs:
                call(need, known)
        return call(mark.cost, known | {"settings": settings}) if mark.cost else Cost(0.01, 0)

    def check(self, problem: Any, settings: Any, **more: Any) -> Cost:
        """Raise InputError, or ValueError for the method as a whole, if it cannot serve."""
        marks = filter(None, (self.mark, mark_of(self.mark.maximiser)))
        return [self.require(mark, problem, settings, **more) for mark in marks][-1]

    @abstractmethod
    def fit(
        self, problem: Any, sample: Any, settings: Any, rng: np.random.Generator
    ) -> Outcome | Scoring: ...
