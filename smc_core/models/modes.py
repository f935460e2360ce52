"""Discrete modes in a cloud: a row for each, which is 1 for the particles in it and 0 otherwise."""

from smc_core.arrays import Floats
from smc_core.numerics.densities import log_normal_cdf
from smc_core.numerics.elementary import exp, log
from smc_core.numerics.gaussian_clouds import fill
from smc_core.numerics.jit import hot_loop
from smc_core.numerics.linear import add_multiple


@hot_loop
def fill_chances(probabilities: Floats, chances: Floats) -> None:
    for k in range(len(chances)):
        fill(chances[k], probabilities[k])


@hot_loop
def next_chances(chain: Floats, modes: Floats, chances: Floats) -> None:
    for k in range(len(chances)):
        fill(chances[k], 0.0)
        for j in range(len(modes)):
            add_multiple(chain[j, k], modes[j], chances[k])


@hot_loop
def pick_modes(uniforms: Floats, chances: Floats) -> None:
    """Turn each particle's chances, which need not sum to 1, into a mode."""
    for i in range(uniforms.size):
        total = before = 0.0
        for k in range(len(chances)):
            total += chances[k, i]
        target = total * min(uniforms[i], 1.0 - 1e-15)
        for k in range(len(chances)):
            after = before + chances[k, i]
            chances[k, i] = (before <= target) & (target < after)
            before = after


@hot_loop
def draw_modes(noise: Floats, spare: Floats, chances: Floats) -> None:
    """As `pick_modes`, from normal noise."""
    for i in range(spare.size):
        spare[i] = exp(log_normal_cdf(noise[i]))
    pick_modes(spare, chances)


@hot_loop
def add_log_chances(probabilities: Floats, modes: Floats, gate: Floats, out: Floats) -> None:
    """Of each particle's mode, where the gate is open or there is none."""
    for k in range(len(modes)):
        term = log(probabilities[k])
        for i in range(out.size):
            out[i] += term if modes[k, i] and (not gate.size or gate[i]) else 0.0
