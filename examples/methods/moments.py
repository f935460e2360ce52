import numpy as np

import smclab


@smclab.method(needs="local_level")
def moments(y, *, lags: int = 2):
    """Fit a line to the mean squared change over 1, 2, ... steps."""
    steps = np.arange(1, lags + 1)
    slope, intercept = np.polyfit(steps, [np.mean((y[k:] - y[:-k]) ** 2) for k in steps], 1)
    return {"state_variance": slope, "noise_variance": intercept / 2}


@smclab.quantity
def signal_to_noise(state_variance, noise_variance):
    return state_variance / noise_variance


@smclab.generator
def heavy_tails(T, model, rng, *, df: float = 5.0):
    """The local level model with Student's t as its noise, at the same variance."""
    level = np.cumsum(rng.normal(0, model.state_variance**0.5, T))
    return level + rng.standard_t(df, T) * (model.noise_variance * (df - 2) / df) ** 0.5
