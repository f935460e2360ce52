"""Random streams keyed by content, so that no result depends on position, batch or worker."""

import hashlib
import json
from typing import Any


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def digest(*content: Any) -> str:
    """A hash of JSON values, blind to the order of keys and to 1 against 1.0."""
    return hashlib.sha256(json.dumps(_canonical(content), sort_keys=True).encode()).hexdigest()


def replicate_seed(stream: str, replicate: int) -> int:
    """63 bits, which every database and file format can hold."""
    return int.from_bytes(hashlib.sha256(f"{stream}/{replicate}".encode()).digest()[:8]) >> 1
