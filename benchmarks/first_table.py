"""From `smclab run` to its first table and to its end, with and without compiled kernels."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import machine, print_table

SMALL = {
    "replicates": 20,
    "model": {"name": "local_level", "state_variance": 1.4, "noise_variance": 1.0},
    "data": {"T": 50},
    "estimate": {"state_variance": {}},
    "methods": [{"name": "kalman"}, {"name": "csir", "particles": 100}],
}


def timed(study: str, folder: str) -> list[float]:
    command = [Path(sys.executable).with_name("smclab"), "run", study, "--home", "home"]
    environment = os.environ | {"SMCLAB_CACHE": f"{folder}/kernels", "PYTHONUNBUFFERED": "1"}
    started = time.monotonic()
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        moments = [(time.monotonic() - started, line) for line in process.stdout or ()]
    if process.returncode:
        raise SystemExit("".join(line for _, line in moments))
    tables = [when for when, line in moments if line.startswith(("Bias of", "The report is"))]
    return [tables[0], tables[-1], time.monotonic() - started]


def main() -> None:
    rows = []
    for title, study in (
        ("40 fits of `kalman` and `csir`", "small.json"),
        ("Thesis", "local-level"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "small.json").write_text(json.dumps(SMALL))
            rows += [[f"{title}, {state}", *timed(study, folder)] for state in ("cold", "warm")]
    print_table([f"Seconds on {machine()}", "First table", "Report", "End"], rows)


if __name__ == "__main__":
    main()
