"""`derive`: a user's function of the parameters, applied to a fit's estimates and to the truth."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from experiments.fitting.outcome import Outcome, Quantity
from experiments.fitting.own_code import blame, call_own, caught_warnings, place_of
from experiments.loading.sources import Source
from experiments.methods.answers import quantities_of
from experiments.problems.entries import Problem
from experiments.spec.declared import named_by, summary_of
from smc_core.declaring.marks import mark_of
from smc_core.faults import raise_machine_fault
from smclab.errors import unknown


class Derived:
    def __init__(self, function: Callable[..., Any], source: Source | None = None) -> None:
        mark = mark_of(function)
        assert mark is not None
        self.function, self.name, self.source = function, mark.name, source
        self.summary, self.arguments = summary_of(function), named_by(function)

    def require(self, problem: Problem) -> None:
        """Raise ValueError unless it can be worked out."""
        known = problem.parameters({})
        if self.name in known or self.name == "log_likelihood":
            raise ValueError(f"{place_of(self.function)}: {self.name} is taken, so rename it")
        for name, argument in self.arguments.items():
            if name not in known and argument.default is argument.empty:
                raise ValueError(f"{place_of(self.function)}: {unknown('parameter', name, known)}")

    def of(self, parameters: Mapping[str, Any]) -> dict[str, float]:
        """Its value, or its entries. Raises ValueError."""
        given = {name: parameters[name] for name in self.arguments if name in parameters}
        try:
            with caught_warnings():
                value = call_own(self.function, given, np.random.default_rng(0))
        except (Exception, SystemExit) as error:
            raise_machine_fault(error)
            raise ValueError(blame(error) or str(error)) from None
        try:
            return {key: found.estimate for key, found in quantities_of({self.name: value}).items()}
        except ValueError as error:
            raise ValueError(f"{place_of(self.function)}: it {error}") from None

    def truths(self, problem: Problem, sample: Any = None) -> dict[str, float | None]:
        truth = problem.true_parameters(sample)
        found = self.of(truth) if truth else {}
        return {name: value if math.isfinite(value) else None for name, value in found.items()}

    def added_to(self, outcome: Outcome, problem: Problem, sample: Any) -> Outcome:
        """Where it has no value, the fit keeps its other estimates, and its message says so."""
        estimates = {name: found.estimate for name, found in outcome.quantities.items()}
        needed = (name for name in problem.truths() if name.partition(".")[0] in self.arguments)
        if not estimates or any(name not in estimates for name in needed):
            return outcome
        try:
            values, truths = self.of(problem.parameters(estimates)), self.truths(problem, sample)
            for name, value in values.items():
                if not math.isfinite(value):
                    raise ValueError(f"{name} is {value}")
        except ValueError as error:
            return outcome.saying(f"{self.name} is left out: {error}")
        derived = {name: Quantity(value, truth=truths.get(name)) for name, value in values.items()}
        return outcome._replace(quantities=outcome.quantities | derived)
