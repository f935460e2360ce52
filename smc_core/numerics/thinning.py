"""Resampling without duplicates (Fearnhead and Clifford 2003)."""

from smc_core.arrays import Floats, Indices
from smc_core.numerics.jit import hot_loop


@hot_loop
def _threshold(weights: Floats, slots: int) -> float:
    """The τ at which the chances min(w / τ, 1) sum to the slots; 0 if all can be kept."""
    positive, rest = 0, 0.0
    for weight in weights:
        positive += weight > 0.0
        rest += weight
    if positive <= slots:
        return 0.0
    heavy = 0
    while True:
        threshold, before, heavy, rest = rest / (slots - heavy), heavy, 0, 0.0
        for weight in weights:
            heavy += weight >= threshold
            rest += 0.0 if weight >= threshold else weight
        if heavy <= before or heavy >= slots:
            return threshold


@hot_loop
def thin(weights: Floats, uniform: float, chosen: Indices, kept: Floats) -> None:
    """Choose at most one copy of each, with new weights in `kept` whose means are the old ones.

    Heavy ones stay as they are, and the others are drawn systematically. Spare slots weigh zero.
    """
    threshold = _threshold(weights, kept.size)
    ahead, filled = uniform * threshold, 0
    for i in range(weights.size):
        weight = weights[i]
        light = weight < threshold
        ahead -= weight if light else 0.0
        drawn = ahead < 0.0
        ahead += threshold if drawn else 0.0
        chosen[filled], kept[filled] = i, max(weight, threshold)
        filled += drawn | (weight > 0.0) & (not light)
        if filled == kept.size:
            return
    for spare in range(filled, kept.size):
        chosen[spare], kept[spare] = chosen[0], 0.0
