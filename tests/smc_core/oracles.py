"""Exact answers that share no code with the filters."""

import itertools

import numpy as np
from scipy import linalg, special, stats

from smc_core.models.systems import LinearSystem


def joint_normal(system, y):
    """The log-likelihood, and the smoothed means and covariances, from one large normal law."""
    T, size = len(y), len(system.initial_mean)

    def at(stack, t):
        return stack[min(t, len(stack) - 1)]

    moves = np.eye(T * size)
    for t in range(1, T):
        moves[t * size : (t + 1) * size, (t - 1) * size : t * size] = -at(system.transition, t)
    spread, later = np.linalg.inv(moves), range(1, T)
    mean = spread @ np.concatenate(
        [system.initial_mean, *(at(system.state_offset, t) for t in later)]
    )
    steps = [system.initial_covariance, *(at(system.state_covariance, t) for t in later)]
    covariance = spread @ linalg.block_diag(*steps) @ spread.T
    seen = ~np.isnan(y.ravel())
    loading = linalg.block_diag(*(at(system.loading, t) for t in range(T)))[seen]
    noise = linalg.block_diag(*(at(system.noise_covariance, t) for t in range(T)))[seen][:, seen]
    error = (y - [at(system.offset, t) for t in range(T)]).ravel()[seen] - loading @ mean
    total = loading @ covariance @ loading.T + noise
    gain = np.linalg.solve(total, loading @ covariance).T
    blocks = (covariance - gain @ loading @ covariance).reshape(T, size, T, size)
    return (
        stats.multivariate_normal(cov=total).logpdf(error),
        (mean + gain @ error).reshape(T, size),
        np.array([blocks[t, :, t] for t in range(T)]),
    )


def hierarchical_poisson(model, y):
    """A two-dimensional grid, by plain matrix products."""
    grid = np.linspace(-8, 8, 241)

    def kernel(intercept, phi, variance):
        return stats.norm.pdf(grid[:, None], intercept + phi * grid, variance**0.5) / 15

    mass = np.outer(stats.norm.pdf(grid), stats.norm.pdf(grid)) / 15**2
    for t, count in enumerate(y[:, 0]):
        if t:
            mass = mass @ kernel(0, model.intraday_phi, model.intraday_variance).T
        if t and t % model.slots == 0:
            mass = kernel(model.daily_intercept, model.daily_phi, model.daily_variance) @ mass
        if not np.isnan(count):
            periodic = model.periodic_effect * np.sin(np.pi * (t % model.slots) / model.slots)
            mass = mass * stats.poisson.pmf(count, np.exp(grid[:, None] + grid + periodic))
    return np.log(mass.sum())


def over_mode_paths(model, y):
    """The log-likelihood, and the last time's mean, covariance and mode probabilities.

    Each path of modes is one large normal law.
    """
    paths, terms, means, covariances = [], [], [], []
    for path in itertools.product(range(model.modes()), repeat=len(y)):
        chance = (
            model.initial_probabilities[path[0]] * model.mode_transition[path[:-1], path[1:]].prod()
        )
        if chance == 0:
            continue
        stacks = [stack[np.minimum(path, len(stack) - 1)] for stack in model[:7]]
        stacks[1] = stacks[1] + np.einsum("tsc,tc->ts", stacks.pop(), model.inputs)
        term, mean, covariance = joint_normal(
            LinearSystem(*stacks, model.initial_mean, model.initial_covariance), y
        )
        paths.append(path[-1])
        terms.append(term + np.log(chance))
        means.append(mean[-1])
        covariances.append(covariance[-1])
    weights = special.softmax(terms)
    mean = weights @ means
    gaps = np.array(means) - mean
    covariance = np.tensordot(weights, covariances, 1) + gaps.T * weights @ gaps
    return special.logsumexp(terms), mean, covariance, np.bincount(paths, weights)


def switching(model, y):
    return over_mode_paths(model.conditional_system(y), y)[0]


def grid_posterior(log_posterior, axes):
    """Each parameter's mean and sd, by the midpoint rule."""
    points = np.array(list(itertools.product(*axes)))
    weights = special.softmax([log_posterior(*point) for point in points])
    means = weights @ points
    return means, np.sqrt(weights @ (points - means) ** 2)


def gompertz(model, y):
    """A Kalman filter on the log scale."""
    kept, level = np.exp(-model.r), np.log(model.capacity)
    mean, variance, total = level, model.sigma**2, 0.0
    for seen in np.log(np.ravel(y)):
        if not np.isnan(seen):
            spread, error = variance + model.tau**2, seen - mean
            total -= 0.5 * (np.log(2 * np.pi * spread) + error**2 / spread) + seen
            mean, variance = mean + variance / spread * error, variance * model.tau**2 / spread
        mean, variance = level + kept * (mean - level), kept**2 * variance + model.sigma**2
    return total


def epidemic(model, y):
    """A finite hidden Markov chain."""
    masses = {(model.population - model.infected, model.infected, model.infected): 1.0}
    for t, count in enumerate(np.ravel(y)):
        if t:
            before, masses = masses, {}
            for (s, i, _), mass in before.items():
                caught = stats.binom.pmf(
                    range(s + 1), s, 1 - np.exp(-model.beta * i / model.population)
                )
                cured = stats.binom.pmf(range(i + 1), i, 1 - np.exp(-model.gamma))
                for (new, gone), chance in np.ndenumerate(np.outer(caught, cured)):
                    state = s - new, i + new - gone, new
                    masses[state] = masses.get(state, 0.0) + mass * chance
        if not np.isnan(count):
            means = model.reporting * np.arange(model.population + 1)
            heights = stats.nbinom.pmf(count, model.size, model.size / (model.size + means))
            masses = {state: mass * heights[state[2]] for state, mass in masses.items()}
    return np.log(sum(masses.values()))


def on_a_grid(grid, first, moves, heights, T):
    """`moves(t)` and `heights(t)` are densities over an even grid, the first as (to, from)."""
    step, total, mass = grid[1] - grid[0], 0.0, first
    for t in range(T):
        mass = (moves(t) @ mass if t else mass) * step * heights(t)
        total, mass = total + np.log(mass.sum()), mass / mass.sum()
    return total
