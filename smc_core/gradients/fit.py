"""What the gradient methods start from, and what they return."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from smc_core.estimation.axes import Axis
from smc_core.estimation.likelihood import Free, free_axes
from smc_core.estimation.search import Status
from smc_core.gradients.score import interior_entries
from smc_core.models.entries import Entry, with_values
from smc_core.models.interface import Model


@dataclass(frozen=True)
class GradientFit:
    """`trace` has the parameters and the log-likelihood at each of `steps`.

    These are iterations or, as for `recursive_mle`, times.
    """

    model: Model
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    status: Status
    message: str
    steps: Sequence[int] = field(repr=False)
    trace: dict[str, list[float]] = field(repr=False)
    by_time: bool = field(default=False, repr=False)


def starting_point(model: Model, free: Free) -> tuple[Model, list[Axis], list[Entry]]:
    axes = free_axes(model, free)
    starts = {axis.name: axis.start for axis in axes}
    model = with_values(model, "free", starts)
    return model, axes, list(interior_entries(model, "free", starts).values())


def bound_notes(axes: Sequence[Axis], values: Sequence[float]) -> list[str]:
    return [
        f"{axis.name} is at its {side} bound {bound:g}"
        for axis, value in zip(axes, values, strict=True)
        for side, bound in (("lower", axis.low), ("upper", axis.high))
        if value == bound
    ]
