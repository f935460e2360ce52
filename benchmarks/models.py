"""`sir` on further models beside the peers, a model from a file, and `pmmh`."""

import hashlib
import inspect

import numpy as np

from benchmarks.race import Case, lead, particles_peer, race, warm
from benchmarks.timing import best_of, pin_to_one_core, print_columns, print_table
from experiments.loading.modules import run_source
from experiments.loading.sources import Source
from smc_core import MultivariateLocalLevel, StochasticVolatility, pmmh, priors, simulate, sir

VOLATILITY = StochasticVolatility(0.975, 0.165, 0.636)
TRIVARIATE = MultivariateLocalLevel((4.2, 2.8, 0.9), 0.7)
SIZES, ITERATIONS = (50, 200, 2000), 200


def case_of(model: tuple, T: int, particles: int) -> Case:
    return Case(model, simulate(model, T, rng=np.random.default_rng(1)).y, particles)


def from_a_file(model: tuple) -> tuple:
    """The same model, loaded as `--load` would load its source."""
    text = inspect.getsource(inspect.getmodule(model))
    source = Source("own.py", hashlib.sha256(text.encode()).hexdigest(), {"own.py": text})
    return run_source(source)[type(model).__name__](*model)


def filters(title: str, model: tuple, T: int) -> None:
    columns = {}
    for size in SIZES:
        case = case_of(model, T, size)
        loaded = case._replace(model=from_a_file(model))
        times = race(case, {"sir": case.call(), "from a file": loaded.call()})
        filed = times.pop("from a file") / times["sir"]
        ratios = {"faster peer / sir": lead(times, "sir"), "from a file / built in": filed}
        columns[f"{size:,}"] = times | ratios
    print_columns(f"{title}, T = {T}; particles", columns)


def chain() -> None:
    case, passes = case_of(VOLATILITY, 945, 200), 0
    laws = {"phi": priors.uniform(-1, 1), "sigma": priors.gamma(2, 5), "beta": priors.gamma(2, 2)}

    def counted(*arguments: object, rng: np.random.Generator, particles: int) -> object:
        nonlocal passes
        passes += 1
        return sir(*arguments, rng=rng, particles=particles)

    settings = {"priors": laws, "iterations": ITERATIONS, "warm_up": ITERATIONS}
    case.call(pmmh, method=counted, **settings)()
    one_pass = case.call()
    contestants = {
        "chain": warm(case.call(pmmh, **settings)),
        "passes": warm(lambda: [one_pass() for _ in range(passes)]),
        "peer": particles_peer().contestant("pmmh", case),
    }
    best = best_of(contestants, 3)
    iteration = best["chain"] / (2 * ITERATIONS)
    rows = [
        ["An iteration with its share of the set-up and the advice, ms", 1000 * iteration],
        ["That over one pass of `sir`", iteration / (best["passes"] / passes)],
        ["The chain over its filter passes alone", best["chain"] / best["passes"]],
        ["An iteration of particles 0.4 over ours", best["peer"] / iteration],
    ]
    print_table([f"`pmmh`, {2 * ITERATIONS} iterations, T = 945, 200 particles", ""], rows)


def main() -> None:
    pin_to_one_core()
    filters("Stochastic volatility", VOLATILITY, 945)
    filters("Trivariate", TRIVARIATE, 200)
    chain()


if __name__ == "__main__":
    main()
