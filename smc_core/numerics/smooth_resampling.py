"""Continuous resampling of a scalar state (Malik and Pitt 2011).

The distribution function runs in straight lines through the middle of each step. Half of the
first and of the last weight stay as point masses.
"""

import numpy as np

from smc_core.arrays import Floats
from smc_core.numerics.instructions import fma
from smc_core.numerics.jit import inline
from smc_core.numerics.resampling import Resampler, count_points, place_points, spread


@inline
def resample_smoothly(resampler: Resampler, x: Floats, cumulative: Floats, out: Floats) -> None:
    """Invert the distribution function of the sorted particles `x` at the scheme's points."""
    knots, slopes = resampler.knots, resampler.slopes
    points, segments = resampler.points, resampler.ancestors
    last = x.size - 1
    scale = 0.5 * out.size / cumulative[last]
    knots[0] = cumulative[0] * scale
    for i in range(last):
        knots[i + 1] = (cumulative[i] + cumulative[i + 1]) * scale
    for i in range(last):
        slopes[i] = (x[i + 1] - x[i]) / (knots[i + 1] - knots[i])
    count_points(resampler, knots, float(out.size))
    place_points(resampler)
    # Without the outer knots, points beyond them fall to the outer segments and are clipped.
    spread(resampler.ends[1:last], segments)
    step = np.uint64(min(last, 1))
    for j in range(out.size):
        left = np.uint64(segments[j])
        low, high = x[left], x[left + step]
        value = fma(points[j] - knots[left], slopes[left], low)
        value = value if value > low else low
        out[j] = value if value < high else high
