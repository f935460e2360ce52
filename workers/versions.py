"""What a machine runs. Nodes that differ in any of this could give different numbers."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info  # type: ignore[import-untyped]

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


@cache
def blas() -> str:
    """The library, and the kernel that it chose for this CPU, as "openblas Haswell"."""
    found = {
        f"{library['internal_api']} {library.get('architecture') or ''}".strip()
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    return " and ".join(sorted(found)) or "unknown"


def origin(used: Sequence[Used] = ()) -> dict[str, str]:
    """Only a user's code calls BLAS, and nodes may differ in it."""
    own = source_versions(used) | ({"blas": blas()} if used else {})
    return {"node": platform.node(), **versions(), **own}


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
