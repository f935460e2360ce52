"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019, table 6)."""

import math

import numpy as np
import scipy  # it loads `special` on first use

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
    "relative_bias",
    "relative_bias_mcse",
    "median_bias",
    "median_bias_mcse",
    "rmse",
    "rmse_mcse",
)
NEED_A_TRUTH = (
    *("bias", "relative_bias", "median_bias", "mse", "rmse"),
    *("coverage", "bias_eliminated_coverage"),
)
PAIRED_MEASURES = tuple(
    name + suffix
    for name in ("difference", "mse_difference", "relative_precision", "mse_ratio_at_equal_time")
    for suffix in ("", "_mcse")
)

NORMAL_975 = 1.959963984540054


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


def _median_with_error(name: str, values: Floats) -> dict[str, float]:
    """The error is Maritz and Jarrett's: the bootstrap's, worked out without drawing."""
    if (n := values.size) < 2:
        return {name: _mean(values)}
    middle = float(np.median(values))
    ordered = np.sort(values) - middle
    chances = n * np.diff(scipy.special.betainc((n + 1) / 2, (n + 1) / 2, np.arange(n + 1) / n))
    variance = _mean(chances * (ordered - _mean(chances * ordered)) ** 2)
    return {name: middle, f"{name}_mcse": math.sqrt(variance)}


def _root_with_error(name: str, squares: Floats) -> dict[str, float]:
    mean, error = _mean_with_error(name, squares).values()
    root = math.sqrt(mean)
    return {name: root, f"{name}_mcse": error / (2 * root) if root else 0.0 * error}


def _finite(found: dict[str, float], names: tuple[str, ...]) -> dict[str, float | None]:
    return {
        name: found[name] if math.isfinite(found.get(name, math.nan)) else None for name in names
    }


def intervals(estimates: Floats, ses: Floats, lowers: Floats, uppers: Floats) -> tuple[Floats, ...]:
    """Each fit's own 95% interval, or else its estimate ± 1.96 se. NaN where it has neither."""
    return (
        np.where(np.isnan(lowers), estimates - NORMAL_975 * ses, lowers),
        np.where(np.isnan(uppers), estimates + NORMAL_975 * ses, uppers),
    )


@np.errstate(all="ignore")
def measures(
    estimates: Floats, ses: Floats, truths: Floats, lowers: Floats, uppers: Floats
) -> dict[str, float | None]:
    """The arguments are Quantity's fields. NaN is one that a fit lacks; None, a lacking measure.

    Where there is a truth, the spread is that of estimate − truth, since the truth may vary.
    """
    known = not np.isnan(truths).any()
    errors = estimates - truths if known else estimates
    found = _mean_with_error("mean", estimates) | {"empirical_se": _sd(errors)}
    found["empirical_se_mcse"] = found["empirical_se"] / math.sqrt(2 * max(errors.size - 1, 1))
    if known:
        found["truth"] = _mean(truths)
        found |= _mean_with_error("bias", errors) | _mean_with_error("mse", errors**2)
        found |= _mean_with_error("relative_bias", errors / truths)
        found |= _median_with_error("median_bias", errors) | _root_with_error("rmse", errors**2)
    if (with_se := ~np.isnan(ses)).any():
        found |= _root_with_error("model_se", ses[with_se] ** 2)
    lowers, uppers = intervals(estimates, ses, lowers, uppers)
    if known and (bounded := ~np.isnan(lowers) & ~np.isnan(uppers)).any():
        targets = {"coverage": truths, "bias_eliminated_coverage": truths + found["bias"]}
        for name, target in targets.items():
            covered = ((lowers <= target) & (target <= uppers))[bounded]
            share = found[name] = int(covered.sum()) / covered.size
            found[f"{name}_mcse"] = math.sqrt(share * (1 - share) / covered.size)
    return _finite(found, MEASURES)


def _relative_precision(ours: Floats, theirs: Floats) -> dict[str, float]:
    n, spread, their_spread = ours.size, _sd(ours), _sd(theirs)
    if not (spread > 0 and their_spread > 0):
        return {}
    standard = (ours - _mean(ours)) / spread * (theirs - _mean(theirs)) / their_spread
    correlation, ratio = _mean(standard) * n / (n - 1), their_spread / spread
    ratio *= ratio
    error = 2 * ratio * math.sqrt(max(1 - correlation * correlation, 0) / (n - 1))
    # Two points always lie on a line, so their correlation says nothing.
    return {"relative_precision": ratio, "relative_precision_mcse": error if n > 2 else math.nan}


def _ratio_of_products(name: str, above: list[Floats], below: list[Floats]) -> dict[str, float]:
    """Of the means, with the delta method's error."""
    if not all(_mean(values) > 0 for values in above + below):
        return {}
    ratio = math.prod(_mean(a) / _mean(b) for a, b in zip(above, below, strict=True))
    shares = [a / _mean(a) - b / _mean(b) for a, b in zip(above, below, strict=True)]
    influence = np.sum(shares, axis=0)
    return {name: ratio, f"{name}_mcse": ratio * _sd(influence) / math.sqrt(influence.size)}


@np.errstate(all="ignore")
def paired_measures(
    ours: Floats, theirs: Floats, seconds: Floats, their_seconds: Floats, are_errors: bool
) -> dict[str, float | None]:
    """Of the same replicates' errors or, without a truth, their estimates."""
    found = _mean_with_error("difference", ours - theirs) | _relative_precision(ours, theirs)
    if are_errors:
        found |= _mean_with_error("mse_difference", ours**2 - theirs**2)
        costs = [ours**2, seconds], [theirs**2, their_seconds]
        found |= _ratio_of_products("mse_ratio_at_equal_time", *costs)
    return _finite(found, PAIRED_MEASURES)
