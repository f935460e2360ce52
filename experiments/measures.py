"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019, table 6)."""

import math

import numpy as np

from smc_core.arrays import Floats

MEASURES = (
    "truth",
    "mean",
    "mean_mcse",
    "bias",
    "bias_mcse",
    "empirical_se",
    "empirical_se_mcse",
    "mse",
    "mse_mcse",
    "model_se",
    "model_se_mcse",
    "coverage",
    "coverage_mcse",
    "bias_eliminated_coverage",
    "bias_eliminated_coverage_mcse",
)

_NORMAL_975 = 1.959963984540054


def _mean(values: Floats) -> float:
    # An exact sum does not depend on the CPU's vector width.
    try:
        return math.fsum(values / values.size) if np.ptp(values) else float(values[0])
    except (ValueError, OverflowError):  # no values, or infinite ones
        return math.nan


def _sd(values: Floats) -> float:
    n = values.size
    return math.sqrt(_mean((values - _mean(values)) ** 2) * n / (n - 1)) if n > 1 else math.nan


def _mean_with_error(name: str, values: Floats) -> dict[str, float]:
    return {name: _mean(values), f"{name}_mcse": _sd(values) / math.sqrt(max(values.size, 1))}


@np.errstate(all="ignore")
def measures(
    estimates: Floats, ses: Floats, truths: Floats, lowers: Floats, uppers: Floats
) -> dict[str, float | None]:
    """The arguments are the fields of Quantity. NaN is one that a fit lacks; None, a lacking measure.

    Where there is a truth, the spread is that of estimate − truth, since the truth may vary.
    """
    known = not np.isnan(truths).any()
    errors = estimates - truths if known else estimates
    found = _mean_with_error("mean", estimates) | {"empirical_se": _sd(errors)}
    found["empirical_se_mcse"] = found["empirical_se"] / math.sqrt(2 * max(errors.size - 1, 1))
    if known:
        found["truth"] = _mean(truths)
        found |= _mean_with_error("bias", errors) | _mean_with_error("mse", errors**2)
    if (with_se := ~np.isnan(ses)).any():
        variance, error = _mean_with_error("variance", ses[with_se] ** 2).values()
        found["model_se"] = math.sqrt(variance)
        found["model_se_mcse"] = error / (2 * found["model_se"]) if variance else 0.0
        if known:
            lowers = np.where(np.isnan(lowers), estimates - _NORMAL_975 * ses, lowers)
            uppers = np.where(np.isnan(uppers), estimates + _NORMAL_975 * ses, uppers)
            targets = {"coverage": truths, "bias_eliminated_coverage": truths + found["bias"]}
            for name, target in targets.items():
                covered = ((lowers <= target) & (target <= uppers))[with_se]
                share = found[name] = int(covered.sum()) / covered.size
                found[f"{name}_mcse"] = math.sqrt(share * (1 - share) / covered.size)
    return {
        name: found[name] if math.isfinite(found.get(name, math.nan)) else None for name in MEASURES
    }
