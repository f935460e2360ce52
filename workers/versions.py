"""What a machine runs. Nodes that differ in any of this could give different numbers."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from experiments.catalogue import Used
from smc_core import NUMERICS_VERSION


@cache
def versions() -> dict[str, str]:
    code = hashlib.sha256()
    for package in ("smc_core", "smclab", "experiments", "workers"):
        for path in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            code.update(path.read_bytes())
    return {
        "smclab": version("smclab"),
        "code": code.hexdigest()[:12],
        "numerics": str(NUMERICS_VERSION),
        "python": platform.python_version(),
        **{library: version(library) for library in ("numpy", "scipy", "numba")},
    }


def origin() -> dict[str, str]:
    return {"node": platform.node(), **versions()}


def source_versions(used: Sequence[Used]) -> dict[str, str]:
    named = sorted(f"{source.name} {source.digest[:12]}" for source, _ in used)
    return {"source": " and ".join(named)} if named else {}


def differences(runner: Mapping[str, str]) -> str:
    """Why this node cannot work for a runner of those versions, or nothing."""
    return "; ".join(
        f"its {name} is {own}, but the runner's is {runner.get(name)}"
        for name, own in versions().items()
        if runner.get(name) != own
    )
