"""What a fit yields."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

FitStatus = Literal["ok", "on_bound", "not_converged", "failed"]

# The names of a survival curve and its band begin so.
SURVIVAL_CURVES = ("survival", "survival_lower", "survival_upper")


class Quantity(NamedTuple):
    estimate: float
    se: float | None = None
    truth: float | None = None
    # Its 95% interval, where that is not the estimate ± 1.96 se.
    lower: float | None = None
    upper: float | None = None


class Curve(NamedTuple):
    name: str
    axis: str  # a parameter, "iteration" or "time"
    x: Sequence[float]
    values: Sequence[float]


class Outcome(NamedTuple):
    """A method's answer on one sample."""

    quantities: dict[str, Quantity]
    curves: Sequence[Curve] = ()
    status: FitStatus = "ok"
    message: str = ""

    @classmethod
    def failure(cls, reason: str) -> "Outcome":
        return cls({}, (), "failed", reason)

    def joined(self, more: "Outcome") -> "Outcome":
        """With further quantities and curves. Those that it has already stay."""
        new = {
            name: found for name, found in more.quantities.items() if name not in self.quantities
        }
        return self._replace(quantities=self.quantities | new, curves=[*self.curves, *more.curves])

    def saying(self, *more: str) -> "Outcome":
        return self._replace(message="; ".join(filter(None, (self.message, *more))))


class Fit(NamedTuple):
    """One replicate of one cell. Replicates count from 1."""

    replicate: int
    seed: int  # of the method's generator
    seconds: float
    outcome: Outcome
    origin: Mapping[str, str] = {}  # the node and the versions that made it


def by_iteration(trace: Mapping[str, Sequence[float]], first: int = 1) -> list[Curve]:
    return [
        Curve(name, "iteration", list(range(first, first + len(values))), values)
        for name, values in trace.items()
    ]
