"""A method that kills its worker, hangs, or waits for a file."""

import os
import signal
import time
from pathlib import Path

import smclab


@smclab.method
def fragile(y, *, dies_at: float = 0.0, hangs_at: float = 0.0, waits_for: Path = Path()):
    """Answers with the first observation."""
    print("a line that must not reach the user's terminal")
    if y[0] == dies_at:
        os.kill(os.getpid(), signal.SIGKILL)
    if y[0] == hangs_at:
        time.sleep(3600)
    while not waits_for.exists():
        time.sleep(0.05)
    return {"first": y[0]}
