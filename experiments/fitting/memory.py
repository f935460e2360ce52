"""Whose fault a MemoryError is. A fit is entitled to the memory that the limits allow it."""

import math
import mmap
from contextlib import ExitStack
from typing import Any

from smclab import limits

_PIECES = 16


def _has_room() -> bool:
    """The pages are never touched, so asking costs nothing."""
    try:
        with ExitStack() as held:
            for _ in range(_PIECES):
                held.enter_context(mmap.mmap(-1, limits.FIT_MEMORY // _PIECES, mmap.MAP_PRIVATE))
    except (OSError, MemoryError):
        return False
    return True


def is_short_of_memory(error: Any) -> bool:
    """Whether the machine is at fault. Only numpy's error says what was asked for."""
    asked = math.prod(error.shape) * error.dtype.itemsize if hasattr(error, "shape") else 0
    return asked <= limits.FIT_MEMORY and not _has_room()
