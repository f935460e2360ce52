"""Start values from a static GLM, in which no effect moves."""

from dataclasses import replace

import numpy as np

from smc_core.inputs import BadSetting
from smc_core.numerics.linear import cholesky, product, solve
from smc_core.survival.columns import dependent_effects
from smc_core.survival.model import DynamicSurvival, Parameters
from smc_core.survival.observations import Observations
from smc_core.survival.risk_sets import RiskSets


def require_events(data: RiskSets) -> None:
    if data.family != "gaussian" and not any(period.y.any() for period in data._periods):
        raise BadSetting("event", "no event falls in any bin")


def with_static_fit(values: Parameters, model: DynamicSurvival, data: RiskSets) -> Parameters:
    """Fill in what the model leaves out. The rest acts as an offset."""
    effects, fixed = len(data.dynamic), len(data.fixed)
    unknown = [model.fixed_effects is None] * fixed
    unknown += [model.a_0 is None and not values.stationary] * effects
    if not any(unknown):
        return values
    require_events(data)
    design = np.vstack([data._z, data._x])
    coefficients = np.vstack([values.fixed_effects, values.a_0[:effects]])
    # An effect that is both fixed and dynamic starts as a fixed one.
    chosen = np.flatnonzero(unknown)
    chosen = np.delete(chosen, dependent_effects(design[chosen]))
    offsets = data._offsets + product(coefficients.T, design)[0]
    static = Observations.of(
        replace(data, _z=design[chosen], _offsets=offsets), model.noise_variance
    )
    at_rest = [(np.zeros((effects, 1)), np.ones(1))] * static.periods
    found = np.zeros((chosen.size, 1))
    for _ in range(100):
        gradient, curvature = static.at(found).fixed_derivatives(at_rest)
        step = solve(cholesky(curvature), gradient)
        found += static.fixed_damping(step) * step
        if (step * gradient).sum() < 1e-8:
            break
    coefficients[chosen] = found
    a_0 = np.resize(coefficients[fixed:], values.a_0.shape) if unknown[-1] else values.a_0
    return values._replace(fixed_effects=coefficients[:fixed], a_0=a_0)
