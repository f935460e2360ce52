"""An earlier release, to be measured in the same run as the present code."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMIT = "5964c9f"


@contextmanager
def released() -> Iterator[dict[str, str]]:
    """The environment of a process that imports it. It needs the project's git history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield os.environ | {"PYTHONPATH": folder}
