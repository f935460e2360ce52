"""Time and memory at ten times the series, the particles, or the landmarks."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import smc_core as core
from benchmarks.race import Case, warm
from benchmarks.timing import best_of, pin_to_one_core, print_table

T, PARTICLES, LANDMARKS = 500, 500, 10
AR1, PRIORS = core.Ar1(0.8), {"phi": core.priors.uniform(-1, 1)}
METHODS: dict[Any, tuple[Any, dict[str, Any]]] = {
    **dict.fromkeys([core.sir, core.csir, core.guided, core.apf], (AR1, {})),
    **dict.fromkeys([core.ffbs, core.fixed_lag], (AR1, {})),
    core.is_pf: (AR1, {"auxiliary": {"phi": 0.7}}),
    core.rbpf: (core.Jump(), {}),
    **dict.fromkeys([core.liu_west, core.storvik], (AR1, {"priors": PRIORS})),
    core.score: (AR1, {"parameters": ["phi"], "form": "path"}),
    core.recursive_mle: (AR1, {"free": ["phi"], "form": "path"}),
}


def series(model: Any, length: int) -> np.ndarray:
    return core.simulate(model, length, rng=np.random.default_rng(1)).y


def peak(work: Callable[[], Any]) -> int:
    """numba allocates through Python, so its arrays count too."""
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def growth(usual: Callable[[], Any], large: Callable[[], Any]) -> list[float]:
    best = best_of({"usual": warm(usual), "large": warm(large)}, 3)
    return [best["large"] / best["usual"], peak(large) / peak(usual)]


def rows() -> Iterator[list[Any]]:
    for run in (core.kalman, core.quadrature):
        usual, long = (partial(run, AR1, series(AR1, length)) for length in (T, 10 * T))
        yield [run.__name__, *growth(usual, long), "", ""]
    for run, (model, settings) in METHODS.items():
        usual, long, wide = (
            Case(model, series(model, length), size).call(run, **settings)
            for length, size in ((T, PARTICLES), (10 * T, PARTICLES), (T, 10 * PARTICLES))
        )
        yield [run.__name__, *growth(usual, long), *growth(usual, wide)]


def maps() -> Iterator[list[Any]]:
    for count in (LANDMARKS, 10 * LANDMARKS):
        usual, large = (
            Case(model, series(model, 100), 200).call(core.fast_slam)
            for model in (core.Slam(count), core.Slam(10 * count))
        )
        yield [f"{10 * count:,} over {count}", *growth(usual, large)]


def main() -> None:
    pin_to_one_core()
    print(f"Over T = {T} and {PARTICLES} particles")
    header = ["Method", "10 T: time", "memory", "10 times the particles: time", "memory"]
    print_table(header, list(rows()))
    print_table(["fast_slam's landmarks", "Time", "Memory"], list(maps()))


if __name__ == "__main__":
    main()
