"""The filters of smcjax and of particles, run in the peer's own environment."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.serving import serve

KEYS, CHAIN = 16, 12


def trivariate_covariance(values: dict[str, Any]) -> np.ndarray:
    sds, correlation = np.sqrt(values["state_variances"]), values["correlation"]
    return np.outer(sds, sds) * (correlation + (1 - correlation) * np.eye(3))


def smcjax_model(name: str, values: dict[str, Any]) -> list[Callable[..., Any]]:
    """Its first draw, its transition, and its observation density."""
    import jax.numpy as jnp
    from jax.random import normal

    constant = math.log(2 * math.pi)
    if name == "StochasticVolatility":
        phi, sigma, beta = values["phi"], values["sigma"], values["beta"]
        constant += 2 * math.log(beta)
        return [
            lambda key, n: sigma / math.sqrt(1 - phi**2) * normal(key, (n, 1)),
            lambda key, x: phi * x + sigma * normal(key, (1,)),
            lambda y, x: -0.5 * (constant + x[0] + (y[0] / beta) ** 2 * jnp.exp(-x[0])),
        ]
    if name == "LocalLevel":
        return [
            lambda key, n: normal(key, (n, 1)),
            lambda key, x: x + math.sqrt(values["state_variance"]) * normal(key, (1,)),
            lambda y, x: -0.5 * ((y[0] - x[0]) ** 2 + constant),
        ]
    root = jnp.array(np.linalg.cholesky(trivariate_covariance(values)))
    return [
        lambda key, n: normal(key, (n, 3)),
        lambda key, x: x + root @ normal(key, (3,)),
        lambda y, x: -0.5 * (((y - x) ** 2).sum() + 3 * constant),
    ]


def smcjax_filter(form: str, model: str, values: Any, y: Any, size: int) -> Callable[[], float]:
    import jax
    import smcjax

    jax.config.update("jax_enable_x64", True)
    parts, y = smcjax_model(model, values), jax.numpy.array(y)

    def run(key: jax.Array) -> jax.Array:
        found = smcjax.bootstrap_filter(key, *parts, y, size, resampling_threshold=1.0)
        return found.marginal_loglik

    keys = jax.random.split(jax.random.key(1), KEYS)
    keys = keys if form == "vmap" else keys[0]
    compiled = jax.jit(jax.vmap(run) if form == "vmap" else run).lower(keys).compile()
    return lambda: float(compiled(keys).mean())


def particles_population(name: str, values: dict[str, Any]) -> Any:
    """Ricker's on the log scale, or the epidemic. numpy's samplers are faster than scipy's laws."""
    from particles import distributions, state_space_models
    from scipy import special

    v = SimpleNamespace(**values)

    class Ricker(state_space_models.StateSpaceModel):
        def PX0(self) -> Any:
            return distributions.Normal(math.log(7), v.sigma)

        def PX(self, t: int, xp: Any) -> Any:
            return distributions.Normal(v.log_r + xp - np.exp(xp), v.sigma)

        def PY(self, t: int, xp: Any, x: Any) -> Any:
            return distributions.Poisson(v.scale * np.exp(x))

    class Epidemic(state_space_models.StateSpaceModel):
        def PX0(self) -> Any:
            first = [v.population - v.infected, v.infected, v.infected]
            return SimpleNamespace(rvs=lambda size: np.tile(first, (size, 1)), dim=3)

        def PX(self, t: int, xp: Any) -> Any:
            s, i = xp[:, 0], xp[:, 1]
            new = np.random.binomial(s, -np.expm1(-v.beta * i / v.population))
            x = np.column_stack(
                [s - new, i + new - np.random.binomial(i, -math.expm1(-v.gamma)), new]
            )
            return SimpleNamespace(rvs=lambda size: x)

        def PY(self, t: int, xp: Any, x: Any) -> Any:
            share = v.size / (v.size + v.reporting * x[:, 2])

            def logpdf(y: float) -> Any:
                ways = math.lgamma(y + v.size) - math.lgamma(v.size) - math.lgamma(y + 1)
                return ways + v.size * np.log(share) + special.xlog1py(y, -share)

            return SimpleNamespace(logpdf=logpdf)

    return Ricker() if name == "Ricker" else Epidemic()


def particles_model(name: str, values: dict[str, Any]) -> Any:
    from particles import kalman, state_space_models

    if name in ("Ricker", "SirEpidemic"):
        return particles_population(name, values)
    if name == "StochasticVolatility":
        level = 2 * math.log(values["beta"])
        return state_space_models.StochVol(mu=level, rho=values["phi"], sigma=values["sigma"])
    if name == "LocalLevel":
        sd = math.sqrt(values["state_variance"])
        return kalman.LinearGauss(rho=1.0, sigmaX=sd, sigmaY=1.0, sigma0=1.0)
    one = np.eye(3)
    return kalman.MVLinearGauss(
        F=one, G=one, covX=trivariate_covariance(values), covY=one, cov0=one
    )


def particles_filter(form: str, model: str, values: Any, y: Any, size: int) -> Callable[[], float]:
    import particles

    ssm, data = particles_model(model, values), np.array(y).squeeze()

    def run() -> float:
        bootstrap = particles.state_space_models.Bootstrap(ssm=ssm, data=data)
        smc = particles.SMC(fk=bootstrap, N=size, ESSrmin=1.0, collect="off")
        smc.run()
        return float(smc.logLt)

    run()
    return run


def particles_pmmh(form: str, model: str, values: Any, y: Any, size: int) -> Callable[[], float]:
    """With steps so small that no proposal leaves the prior, which would spare it a filter."""
    from particles import distributions, mcmc

    ssm = particles_model(model, values)
    start = {name: getattr(ssm, name) for name in ("mu", "rho", "sigma")}
    prior = distributions.StructDist({name: distributions.Normal() for name in start})
    theta0 = np.array([tuple(start[name] for name, _ in prior.dtype)], dtype=prior.dtype)

    def run() -> float:
        chain = mcmc.PMMH(
            niter=CHAIN,
            ssm_cls=type(ssm),
            prior=prior,
            data=np.array(y).squeeze(),
            Nx=size,
            theta0=theta0,
            adaptive=False,
            rw_cov=1e-8 * np.eye(3),
        )
        chain.run()
        return float(chain.chain.lpost[-1] - prior.logpdf(chain.chain.theta[-1:])[0])

    run()
    return run


# Each form's maker, and how many filters one of its calls runs.
FORMS = {
    "jit": (smcjax_filter, 1),
    "vmap": (smcjax_filter, KEYS),
    "plain": (particles_filter, 1),
    "pmmh": (particles_pmmh, CHAIN),
}


if __name__ == "__main__":
    serve(FORMS)
