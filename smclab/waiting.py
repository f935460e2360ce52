"""Waiting for a study: how often to ask, and how long its end waits for MLflow."""

import time
from collections.abc import Mapping
from datetime import datetime
from typing import Any

_LEAST_SECONDS, _SHARE_OF_STUDY = 10.0, 0.25
_MARGIN = 1.5  # the publisher's forecast is rough, and must not end a wait that would have sufficed


def pause(seconds_left: float | None, waited: float = 20.0) -> float:
    """Asking costs the workers time, so it is done often only near the start and the end."""
    return min(0.03 + max(waited / 200, (seconds_left or 0.0) / 8), 0.5)


class Patience:
    """It lasts while the rest can be logged in ten seconds, or a quarter of the study's time."""

    def __init__(self, ended: Mapping[str, Any]) -> None:
        start, end = (ended[key] or ended["created_at"] for key in ("started_at", "ended_at"))
        took = (datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds()
        self._deadline = time.monotonic() + _MARGIN * max(_LEAST_SECONDS, _SHARE_OF_STUDY * took)

    def lasts(self, status: Mapping[str, Any]) -> bool:
        counts = status["tracking"]
        left = counts.get("seconds_left")
        if counts["done"] == counts["total"] or left is None:
            return False
        return bool(time.monotonic() + left < self._deadline)
