"""A peer's bootstrap filter, run in the peer's own environment.

It reads the series, then answers each line `FORM PARTICLES` with seconds and the log-likelihood.
"""

import json
import math
import sys
import time
from collections.abc import Callable
from functools import cache

STATE_VARIANCE, KEYS = 1.4, 16


@cache
def smcjax_filter(form: str, particles: int) -> Callable[[], float]:
    import jax
    import smcjax

    jax.config.update("jax_enable_x64", True)
    y = jax.numpy.array(series)[:, None]

    def run(key: jax.Array) -> jax.Array:
        return smcjax.bootstrap_filter(
            key,
            lambda key, n: jax.random.normal(key, (n, 1)),
            lambda key, x: x + math.sqrt(STATE_VARIANCE) * jax.random.normal(key, (1,)),
            lambda y, x: -0.5 * ((y[0] - x[0]) ** 2 + math.log(2 * math.pi)),
            y,
            particles,
            resampling_threshold=1.0,
        ).marginal_loglik

    keys = jax.random.split(jax.random.key(1), KEYS)
    keys = keys if form == "vmap" else keys[0]
    compiled = jax.jit(jax.vmap(run) if form == "vmap" else run).lower(keys).compile()
    return lambda: float(compiled(keys).mean())


@cache
def particles_filter(form: str, size: int) -> Callable[[], float]:
    import numpy as np
    import particles
    from particles import kalman, state_space_models

    model = kalman.LinearGauss(rho=1.0, sigmaX=math.sqrt(STATE_VARIANCE), sigmaY=1.0, sigma0=1.0)

    def run() -> float:
        bootstrap = state_space_models.Bootstrap(ssm=model, data=np.array(series))
        smc = particles.SMC(fk=bootstrap, N=size, ESSrmin=1.0, collect="off")
        smc.run()
        return float(smc.logLt)

    run()
    return run


if __name__ == "__main__":
    series = json.loads(input())
    for line in sys.stdin:
        form, size = line.split()
        run = (particles_filter if form == "plain" else smcjax_filter)(form, int(size))
        started = time.perf_counter()
        log_likelihood = run()
        print(
            (time.perf_counter() - started) / (KEYS if form == "vmap" else 1),
            log_likelihood,
            flush=True,
        )
