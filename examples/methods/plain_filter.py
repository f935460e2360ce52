import numpy as np

import smclab


@smclab.method(needs="local_level", likelihood="unbiased")
def plain_filter(y, model, rng, *, particles: int = 1000) -> smclab.FilterResult:
    """The bootstrap filter, in plain numpy."""
    x = rng.normal(model.initial_mean, model.initial_variance**0.5, particles)
    log_likelihood, means = 0.0, []
    for seen in y:
        if not np.isnan(seen):
            logs = -0.5 * (seen - x) ** 2 / model.noise_variance
            weights = np.exp(logs - logs.max())
            log_likelihood += logs.max() + np.log(weights.mean())
            log_likelihood -= 0.5 * np.log(2 * np.pi * model.noise_variance)
            x = rng.choice(x, particles, p=weights / weights.sum())
        means.append(x.mean())
        x = x + rng.normal(0, model.state_variance**0.5, particles)
    return smclab.FilterResult(log_likelihood, means)
