"""What MLflow must find in the environment before it is imported."""

import os
import sys
from pathlib import Path

from service.config import Config

_SETTINGS = {
    # Left alone, it reports usage, fetches a catalogue of models, and starts a dozen processes.
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    # The publisher retries for itself, after looking at what arrived.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
}


def prepare(config: Config | None = None) -> None:
    os.environ.update(_SETTINGS | (config.mlflow_login if config else {}))
    for name in ("NO_PROXY", "no_proxy"):
        os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1", "localhost"]))


def prepare_server() -> None:
    prepare()
    os.environ["MLFLOW_ENABLE_AI_GATEWAY"] = "false"
    # The server calls Docker if it can find it.
    os.environ["PATH"] = str(Path(sys.prefix) / "no-programs")
