"""Methods that show where and when they ran."""

import os
import time
from pathlib import Path

import smclab


@smclab.method
def paced(y, *, seconds: float = 0.0, waits_for: Path = Path()):
    """Some replicates wait for a file."""
    time.sleep(seconds)
    while y[0] > 1.5 and not waits_for.exists():
        time.sleep(0.05)
    return {"first": y[0]}


@smclab.method(cost=lambda: (0.01, 2e8))
def large():
    """It claims 200 MB."""
    began = time.monotonic()
    time.sleep(0.6)
    return {"began": began, "ended": time.monotonic(), "process": os.getpid()}
