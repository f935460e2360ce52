"""Names for the array types in annotations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Words = NDArray[np.uint64]
# Unsigned, so that numba does not test each index for wrap-around.
Indices = NDArray[np.uint32]
