"""The types of settings. A Domain gives a setting's limits, and a string its help text."""

from typing import Annotated

from smc_core.inputs import LARGEST_COUNT
from smc_core.models.parameters import POSITIVE, SHARE, whole
from smc_core.numerics.resampling import Scheme

# It marks an option that only asks for more of the result. A study chooses these by itself.
OUTPUT = object()

Keeps = Annotated[bool, OUTPUT]
Paths = Annotated[int, OUTPUT]
Count = Annotated[int, whole(1, LARGEST_COUNT)]
Particles = Annotated[Count, "More particles give less Monte Carlo error, and take longer."]
Resampling = Annotated[Scheme, "The scheme by which the particles are resampled."]
Positive = Annotated[float, POSITIVE]
Smooth = Annotated[bool, "Give the smoother's states in place of the filter's."]
Threshold = Annotated[
    float, SHARE, "Resample when the effective sample size is under this share of the particles."
]
