"""Particle marginal Metropolis–Hastings (Andrieu, Doucet and Holenstein 2010)."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smc_core.arrays import Floats
from smc_core.bayes.diagnostics import effective_size, split_r_hat
from smc_core.bayes.laws import Prior, free_priors, log_prior
from smc_core.bayes.posterior import Chains, Marginal
from smc_core.declaring.costs import Cost, Size
from smc_core.declaring.marks import method
from smc_core.filters.bootstrap import csir, sir
from smc_core.filters.result import FilterResult
from smc_core.inputs import LARGEST_COUNT, count
from smc_core.models.entries import with_entries
from smc_core.models.interface import Model, with_series
from smc_core.models.parameters import BadParameter, whole
from smc_core.numerics.coordinates import to_coordinate, to_value, value_slope
from smc_core.numerics.linear import cholesky, cross, product
from smc_core.numerics.quantiles import BAND

_IMPOSSIBLE = FilterResult(-math.inf)
# Shares of the warm-up. After each, the proposal takes the shape of that window's draws.
_WINDOWS = (0.1, 0.1, 0.15, 0.25, 0.4)
_TARGET_RATE = 0.2
# The sd of the log-likelihood at which a chain mixes best for its cost (Doucet et al. 2015).
_BEST_SD, _ADVICE_RUNS = 1.2, 40


class _State(NamedTuple):
    coordinates: Floats
    values: list[float]
    log_posterior: float
    paths: Floats | None


def log_jacobian(value: float, prior: Prior) -> float:
    return math.log(value_slope(value, prior.terms.low, prior.terms.high))


class _Chain:
    """A random walk in the parameters' coordinates."""

    def __init__(
        self,
        likelihood: Callable[[Sequence[float]], FilterResult],
        priors: Sequence[Prior],
        start: Floats,
        root: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._likelihood, self._priors, self._root, self._rng = likelihood, priors, root, rng
        self.state = self._state_at(start)

    def _state_at(self, coordinates: Floats) -> _State:
        pairs = zip(coordinates.tolist(), self._priors, strict=True)
        values, total = [to_value(u, *prior.terms[:2]) for u, prior in pairs], 0.0
        for value, prior in zip(values, self._priors, strict=True):
            if (term := log_prior(prior.terms, value)) == -math.inf:
                return _State(coordinates, values, -math.inf, None)
            total += term + log_jacobian(value, prior)
        result = self._likelihood(values)
        return _State(coordinates, values, total + result.log_likelihood, result.paths)

    def steps(self, number: int) -> list[tuple[Floats, float]]:
        """Moves to propose, each with the fall in log-posterior that it may cause."""
        moves = product(self._rng.standard_normal((number, len(self._root))), self._root.T)
        return list(zip(moves, self._rng.standard_exponential(number).tolist(), strict=True))

    def step(self, move: Floats, allowed_fall: float) -> bool:
        proposed = self._state_at(self.state.coordinates + move)
        if accepted := proposed.log_posterior > self.state.log_posterior - allowed_fall:
            self.state = proposed
        return accepted

    def warm_up(self, iterations: int) -> None:
        for window, share in enumerate(_WINDOWS):
            scale, accepted, visited = 1.0, 0, []
            # A noisy likelihood keeps the rate low at any scale, which must not shrink it for ever.
            smallest = 0.3 if window else 0.02
            for done, (move, allowed_fall) in enumerate(self.steps(int(share * iterations))):
                moved = self.step(scale * move, allowed_fall)
                scale *= math.exp((moved - _TARGET_RATE) / math.sqrt(done + 4))
                scale, accepted = max(scale, smallest), accepted + moved
                visited.append(self.state.coordinates)
            if visited:
                self._reshape(np.array(visited).T, accepted, scale * self._root)

    def _reshape(self, visited: Floats, accepted: int, root: Floats) -> None:
        """Haario's rule, blended with the last proposal while there are few distinct draws."""
        size, centred = len(visited), visited - visited.mean(axis=1, keepdims=True)
        found = 2.38**2 / size * cross(centred, centred) / visited.shape[1]
        trust = accepted / (accepted + 5 * size)
        self._root = cholesky(trust * found + (1 - trust) * cross(root, root))


def _start(value: float, prior: Prior) -> tuple[float, float]:
    """A coordinate to start from, and the sd of the first steps."""
    low, high = prior.terms[:2]
    lower, middle, upper = (
        to_coordinate(quantile, low, high)
        for quantile in prior.quantiles(np.array([0.3, 0.5, 0.7]))
    )
    start = to_coordinate(value, low, high) if low < value < high else middle
    unit = max(abs(start), 1.0) if (low, high) == (-math.inf, math.inf) else 1.0
    return start, 0.3 * min(upper - lower or unit, unit)


def _marginal(draws: Floats) -> Marginal:
    lower, upper = np.quantile(draws, BAND).tolist()
    return Marginal(float(draws.mean()), float(draws.std(ddof=1)), lower, upper)


def _noise_of(runs: Floats, particles: int | None) -> tuple[float, float, int | None]:
    """The log of the mean likelihood, the sd of its log, and the particles to advise."""
    peak = float(runs.max())
    if not np.isfinite(runs).all():
        return peak, math.inf, None
    mean = peak + math.log(math.fsum(math.exp(run - peak) for run in runs) / runs.size)
    if particles is None:
        return mean, 0.0, None
    sd = float(runs.std(ddof=1))
    return mean, sd, max(math.ceil(particles * (sd / _BEST_SD) ** 2), 1)


def require_unbiased(method: Callable[..., FilterResult], paths: bool) -> None:
    if method is csir:
        raise ValueError("pmmh needs an unbiased likelihood, which csir's is not")
    if paths and "paths" not in inspect.signature(method).parameters:
        raise ValueError(f"{method.__name__} draws no paths: use sir, guided or apf")


def _cost(
    size: Size,
    each_pass: Cost,
    particles: int,
    iterations: int,
    warm_up: int,
    chains: int,
    paths: bool,
) -> Cost:
    path = 8 * size.T * size.shape.states * paths
    memory = each_pass.memory + chains * iterations * (500 + 3 * path) + 3 * path * particles
    return Cost(each_pass.seconds * chains * (warm_up + iterations), memory)


@method(needs=require_unbiased, cost=_cost)
def pmmh(
    model: Model,
    y: ArrayLike,
    *,
    priors: Mapping[str, Prior],
    rng: np.random.Generator,
    method: Callable[..., FilterResult] = sir,
    iterations: Annotated[int, whole(4, LARGEST_COUNT), "That each chain keeps."] = 2000,
    warm_up: Annotated[int, whole(0, LARGEST_COUNT), "Iterations before those."] = 1000,
    chains: Annotated[int, whole(1, 64)] = 1,
    paths: Annotated[bool, "Draw a path of states with each draw."] = False,
    **settings: Any,
) -> Chains:
    """Particle marginal Metropolis–Hastings: the exact posterior, through an unbiased filter.

    The likelihood is that of `method(model, y, **settings)`. Each chain starts near the model's
    values, and adapts its proposal over `warm_up` iterations.
    """
    require_unbiased(method, paths)
    if count("iterations", iterations) < 4:
        raise ValueError(f"iterations must be at least 4, not {iterations}")
    model, y = with_series(model, y)
    free = free_priors(model, priors)
    places, laws = zip(*free.values(), strict=True)
    random = "rng" in inspect.signature(method).parameters
    settings |= ({"rng": rng} if random else {}) | ({"paths": 1} if paths else {})

    def likelihood(values: Sequence[float]) -> FilterResult:
        try:
            return method(with_entries(model, zip(places, values, strict=True)), y, **settings)
        except (FloatingPointError, BadParameter):  # an overflow, or no valid covariance
            return _IMPOSSIBLE

    start, sds = np.array([_start(entry.value(model), law) for entry, law in free.values()]).T
    states, accepted = [], 0
    for later in range(count("chains", chains)):
        jitter = 3 * sds * rng.standard_normal(sds.size) if later else 0.0
        chain = _Chain(likelihood, laws, start + jitter, np.diag(sds), rng)
        chain.warm_up(warm_up and count("warm_up", warm_up))
        if chain.state.log_posterior == -math.inf:
            method(model, y, **settings)  # it may say why
            raise FloatingPointError("the likelihood is zero at the start, and wherever it went")
        for step in chain.steps(iterations):
            accepted += chain.step(*step)
            states.append(chain.state)

    table = np.array([state.values for state in states]).T.reshape(len(free), chains, iterations)
    draws = dict(zip(free, table, strict=True))
    parameters = {name: _marginal(values) for name, values in draws.items()}
    means = [marginal.mean for marginal in parameters.values()]
    runs = np.array(
        [likelihood(means).log_likelihood for _ in range(_ADVICE_RUNS if random else 1)]
    )
    kept = np.array([state.paths for state in states]) if paths else None
    return Chains(
        parameters,
        accepted / len(states),
        {name: effective_size(values) for name, values in draws.items()},
        {name: split_r_hat(values) for name, values in draws.items()},
        *_noise_of(runs, settings.get("particles")),
        draws,
        None if kept is None else kept.reshape(chains, iterations, *kept.shape[2:]),
    )
