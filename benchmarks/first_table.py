"""From `smclab run` to its first table and to its end, beside an earlier release."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from benchmarks.released import COMMIT, released
from benchmarks.timing import machine, print_table

ROUNDS = 3
SMALL = {
    "replicates": 20,
    "model": {"name": "local_level", "state_variance": 1.4, "noise_variance": 1.0},
    "data": {"T": 50},
    "estimate": {"state_variance": {}},
    "methods": [{"name": "kalman"}, {"name": "csir", "particles": 100}],
}


def timed(study: str, folder: str, environment: Mapping[str, str]) -> list[float]:
    """The three stages in a new home, and the runs that MLflow then lacks."""
    home = tempfile.mkdtemp(dir=folder)
    command = [Path(sys.executable).with_name("smclab"), "run", study, "--home", home]
    environment = {**environment, "SMCLAB_CACHE": f"{folder}/kernels", "PYTHONUNBUFFERED": "1"}
    started = time.monotonic()
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        moments = [(time.monotonic() - started, line) for line in process.stdout or ()]
    said = "".join(line for _, line in moments)
    if process.returncode:
        raise SystemExit(said)
    tables = [when for when, line in moments if line.startswith(("Bias of", "The report is"))]
    lacking = re.search(r"MLflow lacks (\d+)", said.replace(",", ""))
    return [tables[0], tables[-1], time.monotonic() - started, int(lacking[1]) if lacking else 0]


def main() -> None:
    rows = []
    with released() as earlier:
        for title, study in (("40 fits", "small.json"), ("Thesis", "local-level")):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "small.json").write_text(json.dumps(SMALL))
                rounds = [
                    [timed(study, folder, environment) for environment in (os.environ, earlier)]
                    for _ in range(1 + ROUNDS)
                ]
            for state, some in (("cold", rounds[:1]), ("warm", rounds[1:])):
                ours, theirs = (
                    list(map(statistics.median, zip(*own, strict=True)))
                    for own in zip(*some, strict=True)
                )
                rows.append([f"{title}, {state}", *ours, *theirs[2:], ours[2] / theirs[2]])
    stages = ["First table", "Report", "End", "Runs lacking"]
    print_table([f"Seconds on {machine()}", *stages, f"End at {COMMIT}", "Lacking", "Ratio"], rows)


if __name__ == "__main__":
    main()
