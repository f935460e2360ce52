"""A log-likelihood's variance times its seconds: `sir`'s over that of `psi_apf` and of `sqmc`."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.models import VOLATILITY
from benchmarks.timing import pin_to_one_core, print_table
from examples.poisson_ar1 import PoissonAr1
from smc_core import LocalLevel, psi_apf, simulate, sir, sqmc

DATA, RUNS = Path(__file__).parents[2] / "shared" / "data", 300


def shared(name: str) -> pd.DataFrame:
    if not (DATA / name).exists():
        raise SystemExit(f"this needs ../shared/data/{name}, which may not be copied here")
    return pd.read_csv(DATA / name)


def polio() -> tuple[Any, np.ndarray]:
    t = np.arange(1, 169)
    waves = [wave(2 * np.pi * t / period) for period in (12, 6) for wave in (np.cos, np.sin)]
    effects = [-3.746074, 0.161430, -0.480251, 0.413740, -0.010784]
    model = PoissonAr1(0.238293, effects, 0.660569, 0.522645, np.column_stack([t / 1000, *waves]))
    return model, shared("polio.csv")["cases"].to_numpy()


def compared(model: Any, y: Any, run: Any, particles: int, of_sir: int) -> list[Any]:
    rng, rows = np.random.default_rng(1), []
    for _ in range(RUNS + 1):
        for method, size in ((run, particles), (sir, of_sir)):
            started = time.perf_counter()
            found = method(model, y, particles=size, rng=rng).log_likelihood
            rows.append((found, time.perf_counter() - started))
    heights, seconds = np.reshape(rows[2:], (RUNS, 2, 2)).T
    means, variances = heights.mean(axis=1), heights.var(axis=1, ddof=1)
    if abs(np.diff(means + variances / 2)[0]) > 5 * (variances.sum() / RUNS) ** 0.5:
        raise SystemExit(f"{run.__name__} and sir disagree")
    costs = variances * np.median(seconds, axis=1)
    return [
        f"`{run.__name__}`, {particles:,}",
        f"{of_sir:,}",
        variances[1] / variances[0],
        costs[1] / costs[0],
    ]


def main() -> None:
    pin_to_one_core()
    returns = VOLATILITY, shared("pound_dollar.csv").iloc[:, -1].to_numpy()
    level = LocalLevel(1.4), simulate(LocalLevel(1.4), 200, rng=np.random.default_rng(1)).y
    rows = [
        ["Pound/dollar", *compared(*returns, psi_apf, 100, 1000)],
        ["Pound/dollar", *compared(*returns, psi_apf, 1000, 1000)],
        ["Polio", *compared(*polio(), psi_apf, 100, 1000)],
        ["Polio", *compared(*polio(), psi_apf, 1000, 1000)],
        ["Pound/dollar", *compared(*returns, sqmc, 4096, 4096)],
        ["Polio", *compared(*polio(), sqmc, 4096, 4096)],
        ["Local level, T = 200", *compared(*level, sqmc, 4096, 4096)],
    ]
    print_table(["Series", "Filter, particles", "Of `sir`", "Variance", "Variance × seconds"], rows)


if __name__ == "__main__":
    main()
