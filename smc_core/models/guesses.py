"""Rough moments of a series, for start values that never come from the truth."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smc_core.arrays import Floats
from smc_core.models.entries import Entry, entries
from smc_core.numerics.linear import NotPositiveDefinite, cholesky, cross, solve


def mean_of(values: Floats, otherwise: float = 0.0) -> float:
    """Without the missing values."""
    seen = values[~np.isnan(values)]
    return math.fsum(seen / seen.size) if seen.any() else otherwise


def step_variance(y: Floats) -> float:
    """A difference has variance state + 2·noise: this is the even share."""
    seen = y[~np.isnan(y)]
    squares = np.diff(seen) ** 2
    return math.fsum(squares) / (3 * squares.size) if squares.any() else mean_of(seen * seen, 1.0)


def autocorrelation(values: Floats, lag: int = 1) -> float:
    centred = values - mean_of(values)
    return mean_of(centred[lag:] * centred[:-lag]) / mean_of(centred * centred, 1.0)


def regression(covariates: Floats, y: Floats) -> tuple[list[float], Floats]:
    """The effects by least squares on the steps, which a wandering level does not mislead.

    Also gives what is left of the series. A covariate that never moves takes the mean of that.
    """
    if not covariates.size or len(covariates) != len(y):
        return [], y
    seen = ~np.isnan(y)
    steps, effects = np.diff(covariates[seen], axis=0).T, np.zeros(covariates.shape[1])
    if (moves := steps.any(axis=1)).any():
        gram = cross(steps[moves], steps[moves])
        try:
            root = cholesky(gram + 1e-9 * np.diag(gram.diagonal()))
            effects[moves] = solve(root, cross(steps[moves], np.diff(y[seen])[None]))[:, 0]
        except NotPositiveDefinite:
            pass
    rest = y - cross(covariates, effects[None])[:, 0]
    for k in np.flatnonzero(~moves & (covariates[0] != 0))[:1]:
        effects[k], rest = mean_of(rest) / covariates[0, k], rest - mean_of(rest)
    return effects.tolist(), rest


def guesses_of(model: Any, y: Floats) -> list[dict[str, float]]:
    """By entry, the likeliest first. A later guess need give only what differs from the first."""
    with np.errstate(all="ignore"):
        given = model.guess(y) if hasattr(model, "guess") else []
    guesses: Sequence[Mapping[str, float]] = [given] if isinstance(given, Mapping) else given

    def value(name: str, entry: Entry, guess: Mapping[str, float]) -> float | None:
        is_across = entry.kind == "covariance" and entry.place[-1] != entry.place[-2]
        return guess.get(name, None if is_across else guess.get(entry.field))

    known = entries(model).items() if guesses else ()
    found = (
        {name: value(name, e, {**guesses[0], **guess}) for name, e in known} for guess in guesses
    )
    return [
        {k: float(v) for k, v in own.items() if v is not None and math.isfinite(v)} for own in found
    ]


def units_of(model: Any, y: Floats, free: Sequence[Entry]) -> Floats:
    """For each real parameter, a change that is neither tiny nor huge for this series.

    One whose guess grows with the series is in the series' units.
    """
    units, known = np.ones(len(free)), {entry: name for name, entry in entries(model).items()}
    if any(math.isinf(e.domain.low) for e in free) and (plain := guesses_of(model, y)):
        doubled, spread = guesses_of(model, 2 * y)[0], math.sqrt(step_variance(y))
        for j, name in enumerate(known[entry] for entry in free):
            if (
                math.isinf(free[j].domain.low)
                and (guess := plain[0].get(name))
                and math.isclose(doubled.get(name, 0.0), 2 * guess)
            ):
                units[j] = abs(guess) if name.startswith("effects") else spread
    return units
