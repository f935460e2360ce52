"""pypomp's filter and IF2 on three of our models, run in pypomp's own environment.

It is at its best: single precision, a step written for the whole cloud, and several runs at once.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy import stats
from pypomp.random import fast_binomial

from benchmarks.serving import serve

RUNS = 16


def ricker() -> tuple[Any, ...]:
    def first(theta_, key, covars, t0):
        return {"x": 7 * jnp.exp(theta_["sigma"] * jax.random.normal(key))}

    def step(X_, theta_, key):
        x, noise = X_["x"], jax.random.normal(key, X_["x"].shape)
        return {"x": x * jnp.exp(theta_["log_r"] - x + theta_["sigma"] * noise)}

    def density(Y_, X_, theta_, covars, t):
        return stats.poisson.logpmf(Y_["y"], theta_["scale"] * X_["x"])

    return ["x"], first, step, density


def gompertz() -> tuple[Any, ...]:
    def first(theta_, key, covars, t0):
        return {"x": theta_["capacity"] * jnp.exp(theta_["sigma"] * jax.random.normal(key))}

    def step(X_, theta_, key):
        kept, noise = jnp.exp(-theta_["r"]), jax.random.normal(key, X_["x"].shape)
        mean = (1 - kept) * jnp.log(theta_["capacity"]) + kept * jnp.log(X_["x"])
        return {"x": jnp.exp(mean + theta_["sigma"] * noise)}

    def density(Y_, X_, theta_, covars, t):
        seen = jnp.log(Y_["y"])
        return stats.norm.logpdf(seen, jnp.log(X_["x"]), theta_["tau"]) - seen

    return ["x"], first, step, density


def epidemic() -> tuple[Any, ...]:
    def first(theta_, key, covars, t0):
        ill = theta_["infected"]
        return {"s": theta_["population"] - ill, "i": ill, "new": ill}

    def step(X_, theta_, key):
        s, i, keys = X_["s"], X_["i"], jax.random.split(key)
        new = fast_binomial(keys[0], s, -jnp.expm1(-theta_["beta"] * i / theta_["population"]))
        gone = fast_binomial(keys[1], i, jnp.full(i.shape, -jnp.expm1(-theta_["gamma"])))
        return {"s": s - new, "i": i + new - gone, "new": new}

    def density(Y_, X_, theta_, covars, t):
        mean, size = theta_["reporting"] * X_["new"] + 1e-5, theta_["size"]
        return stats.nbinom.logpmf(Y_["y"], size, size / (size + mean))

    return ["s", "i", "new"], first, step, density


MODELS = {"Ricker": ricker, "Gompertz": gompertz, "SirEpidemic": epidemic}


def pomp_of(model: str, values: dict[str, Any], y: Any) -> Any:
    names, first, step, density = MODELS[model]()

    @pypomp.vectorized
    def move(X_, theta_, key, covars, t, dt):
        """Our first state is at the first observation, and pypomp's one step before it."""
        return {k: jnp.where(t > 0.5, v, X_[k]) for k, v in step(X_, theta_, key).items()}

    return pypomp.Pomp(
        ys=pd.DataFrame({"y": np.ravel(y)}, index=np.arange(1.0, len(y) + 1)),
        theta=pypomp.PompParameters({name: float(value) for name, value in values.items()}),
        statenames=names,
        t0=0.0,
        rinit=first,
        rproc=move,
        dmeas=density,
        par_trans=pypomp.ParTrans(
            to_est=lambda theta: {name: jnp.log(value) for name, value in theta.items()},
            from_est=lambda theta: {name: jnp.exp(value) for name, value in theta.items()},
        ),
        nstep=1,
    )


def pfilter(form: str, model: str, values: Any, y: Any, size: int) -> Callable[[], Any]:
    pomp = pomp_of(model, values, y)

    def run() -> float:
        pomp.pfilter(size, key=jax.random.key(1), reps=RUNS)
        return float(np.mean(pomp.results_history[-1].logLiks))

    run()
    return run


def mif(form: str, model: str, values: Any, y: Any, size: list[int]) -> Callable[[], Any]:
    """With steps of 0.02 that halve over the run, as pomp's guides have them."""
    pomp, (particles, iterations) = pomp_of(model, values, y), size
    sds = dict.fromkeys(values, 0.02) | {"capacity": 0.0}
    steps = pypomp.RWSigma(sds).geometric_cooling(0.5 ** (50 / iterations))

    def run() -> list[float]:
        theta = pypomp.PompParameters(values)
        pomp.mif(particles, iterations, steps, key=jax.random.key(1), theta=theta)
        return [float(pomp.theta[0][name]) for name in ("r", "sigma", "tau")]

    run()
    return run


FORMS = {"pfilter": (pfilter, RUNS), "mif": (mif, 1)}


if __name__ == "__main__":
    serve(FORMS)
