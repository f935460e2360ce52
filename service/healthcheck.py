"""A container's health check: `python -m service.healthcheck ROLE`. It imports little."""

import json
import platform
import sys
from urllib.request import ProxyHandler, build_opener


def is_healthy(role: str) -> bool:
    address = {"api": "127.0.0.1:8000", "mlflow": "127.0.0.1:5000"}.get(role, "api:8000")
    with build_opener(ProxyHandler({})).open(f"http://{address}/health", timeout=10) as response:
        if role in ("api", "mlflow"):
            return True
        health = json.load(response)
    working = [node["name"] for node in health["nodes"] if not node["refused"]]
    return platform.node() in working if role == "worker" else role in health["processes"]


if __name__ == "__main__":
    sys.exit(not is_healthy(sys.argv[1]))
