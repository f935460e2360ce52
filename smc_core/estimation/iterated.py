"""Maximum likelihood by the importance sampling particle filter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc_core.estimation.likelihood import Estimate, Free, fit_surface, free_axes
from smc_core.estimation.surface import REWEIGHTED
from smc_core.filters.importance import ImportanceLikelihood
from smc_core.inputs import count
from smc_core.models.entries import with_values
from smc_core.models.interface import Model, checked
from smc_core.numerics.resampling import Scheme


def iterated_is_pf(
    model: Model,
    y: ArrayLike,
    *,
    free: Free,
    particles: int,
    rng: np.random.Generator,
    auxiliary: Mapping[str, Any] | None = None,
    iterations: int = 1,
    resampling: Scheme = "systematic",
    ess_threshold: float = 1.0,
) -> Estimate:
    """Maximise the likelihood of `is_pf`, move the auxiliary values to the estimate, and repeat.

    One iteration is Höllwirth's (2017) estimator, which is pulled towards the auxiliary values
    like one EM step. These are by default the model's own. Each iteration draws new noise.
    """
    model = checked(model)
    axes = free_axes(model, free)
    starts = with_values(model, "free", {axis.name: axis.start for axis in axes})
    proposal = checked(with_values(starts, "auxiliary", auxiliary or {}))
    trace: dict[str, list[float]] = {}
    for _ in range(count("iterations", iterations)):
        likelihood = ImportanceLikelihood(proposal, y, particles, rng, resampling, ess_threshold)
        estimate = fit_surface(likelihood, model, axes, REWEIGHTED)
        for name, value in {
            "log_likelihood": estimate.log_likelihood,
            **estimate.parameters,
        }.items():
            trace.setdefault(name, []).append(value)
        # A variance of zero is a point mass, from which nothing else can be reweighted.
        inside = {
            axis.name: value
            for axis, value in zip(axes, estimate.parameters.values(), strict=True)
            if axis.domain.low < value < axis.domain.high
        }
        proposal = with_values(proposal, "free", inside)
    return replace(estimate, trace=trace)
