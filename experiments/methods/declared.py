"""What a study asks of a method, whatever it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from experiments.fitting.outcome import Outcome
from experiments.fitting.own_code import blame, call_own
from experiments.problems.entries import Problem
from experiments.problems.series import SeriesProblem
from experiments.spec.declared import Declared, call, named_by
from experiments.spec.settings import Positive, Settings
from smc_core.declaring.costs import Cost
from smc_core.declaring.marks import Mark, mark_of, model_name
from smc_core.faults import raise_machine_fault
from smc_core.models.interface import require_density

# The rest of a fit, which is not the method's own work and so is off the clock: judging its result
# against an exact answer. It is given the replicate's number.
Scoring = Callable[[int], Outcome]

_UNKNOWN = Cost(0.01, 0)
_DENSITIES = ("log_initial", "log_transition", "log_observation")
_ABILITIES = ("linear_system", "conditional_system", "conjugate", "observe", "guess")


class MethodSettings(Settings):
    model: dict[str, Any] = Field(default_factory=dict)
    """The model's values that differ for this method. The data and the truth stay as they are."""
    time_limit: Positive | None = None
    """Seconds after which a fit is stopped, and recorded as failed."""


class Method(Declared, ABC):
    """Each subclass serves the functions that return one kind of result."""

    offered: ClassVar[tuple[str, ...]] = ("y", "data", "model", "free", "rng", "priors", "method")
    base: ClassVar[type[Settings]] = MethodSettings
    family: type[Problem] = SeriesProblem
    gives_likelihood = True
    settings: type[MethodSettings]

    def given(self, settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
        """The function's own settings, and the generator if it names one."""
        return self.values(settings) | ({"rng": rng} if "rng" in self.takes else {})

    def run_own(
        self, problem: Problem, sample: Any, rng: np.random.Generator, /, **known: Any
    ) -> Any:
        """Call a user's function, with copies that it cannot spoil for another fit."""
        others = {name: problem.argument(name, sample) for name in self.takes if name not in known}
        return call_own(self.function, others | known, rng)

    def partners(self, settings: Any) -> Iterator["Method"]:
        """The other methods that it runs."""
        return iter(())

    def _require_kind(self, needs: list[Any], model: Any) -> None:
        names = [model_name(need) if isinstance(need, type) else str(need) for need in needs]
        for name in names:
            if name in _DENSITIES:
                require_density(model, name)
            elif name in _ABILITIES and not hasattr(model, name):
                raise ValueError(f"{self.name} needs a model with a method {name}")
        served = [name for name in names if name not in _DENSITIES + _ABILITIES]
        if served and model_name(type(model)) not in served:
            raise ValueError(f"{self.name} serves {', '.join(served)}, and no other model")

    def _require_needs(self, mark: Mark, known: dict[str, Any]) -> None:
        """Raise ValueError. A test that names something that is not known yet is passed over."""
        tests = [need for need in mark.needs if callable(need) and not isinstance(need, type)]
        self._require_kind([need for need in mark.needs if need not in tests], known["model"])
        for test in tests:
            required = [p.name for p in named_by(test).values() if p.default is p.empty]
            if self.source and len(required) == 1 and required[0] not in ("free", *self.own):
                known = known | {required[0]: known["model"]}
            try:
                passed = call(test, known) if known.keys() >= set(required) else None
            except Exception as error:
                if isinstance(error, ValueError) or not self.source:
                    raise
                raise ValueError(blame(error) or str(error)) from None
            if self.source and passed is not None and not passed:
                raise ValueError(f"{self.name} does not serve this model: see its `needs`")

    def refusal(self, model: Any) -> str:
        """Why it cannot serve the model at the default settings and with nothing free, if so."""
        defaults = vars(self.settings.model_construct())
        try:
            self._require_needs(self.mark, defaults | {"model": model, "free": {}})
        except ValueError as error:
            raise_machine_fault(error)
            return str(error) or "see its `needs`"
        return ""

    def require(self, mark: Mark, problem: Any, settings: Settings, **more: Any) -> Cost:
        known = dict(settings, model=problem.model, free=problem.free, size=problem, **more)
        with problem.located():
            self._require_needs(mark, known)
        try:
            return Cost(*call(mark.cost, known | {"settings": settings})) if mark.cost else _UNKNOWN
        except Exception as error:
            raise ValueError(
                blame(error) or f"its cost must be (seconds, bytes): {error}"
            ) from None

    def check(self, problem: Any, settings: Any, **more: Any) -> Cost:
        """Raise InputError, or ValueError for the method as a whole, if it cannot serve."""
        marks = filter(None, (self.mark, mark_of(self.mark.maximiser)))
        return [self.require(mark, problem, settings, **more) for mark in marks][-1]

    @abstractmethod
    def fit(
        self, problem: Any, sample: Any, settings: Any, rng: np.random.Generator
    ) -> Outcome | Scoring: ...
