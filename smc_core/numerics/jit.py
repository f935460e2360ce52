"""How kernels are compiled, and where the machine code is kept.

Fast-math stays off everywhere: the compiler may then neither reorder a sum nor fuse a multiply,
so every CPU gives the same bits.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from smc_core.numerics.wide_vectors import WideCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": WideCompiler,
}
# Without numba's runtime there is no reference counting, and an allocation does not compile.
_INLINE = _OPTIONS | {"_nrt": False, "forceinline": True}
_NATIVE = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


@cache
def source_digest() -> str:
    """A hash of all the source of `smc_core`."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path:
    """The folder of compiled kernels.

    It is keyed by the source, because numba does not notice a changed callee in another file.
    """
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("SMCLAB_CACHE") or user_cache / "smclab") / source_digest()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="smclab-kernels-")) / source_digest()
    return folder


def _cached(function: Function, options: dict[str, Any]) -> Function:
    # numba reads the setting while it decorates; the caller's own kernels keep their folder.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """Compile a function that may allocate."""
    return _cached(function, _OPTIONS | {"_nrt": True})


def hot_loop(function: Function) -> Function:
    """Compile a function that works in the arrays that it is given, and cannot allocate."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def inline(function: Function) -> Function:
    """Compile a `hot_loop` that melts into its callers, so that their loops vectorise."""
    return cast(Function, numba.njit(**_INLINE)(function))


class _Unwrapped(numba.core.registry.CPUDispatcher):  # type: ignore[misc]
    """Without this, a call from Python would jump to a wrapper that is not there."""

    def __call__(self, *arguments: Any) -> None:
        raise NotImplementedError(f"only kernels can call {self.py_func.__name__}")


def subroutine(function: Function, **options: bool) -> Function:
    """Compile a `hot_loop` that only other kernels call, which spares it a wrapper for Python."""
    dispatcher = numba.njit(**_NATIVE, **options)(function)
    dispatcher.__class__ = _Unwrapped
    return cast(Function, dispatcher)


def melted(function: Function) -> Function:
    """Compile an `inline` function that only kernels call."""
    return subroutine(function, forceinline=True)


def view(function: Function) -> Function:
    """Compile a function that returns part of an array, which a `hot_loop` may not."""
    return cast(Function, numba.njit(inline="always")(function))


def method_entry(function: Callable[..., Any], *, cached: bool) -> Any:
    """A `subroutine` that is called by its address."""
    return _cached(function, _NATIVE) if cached else subroutine(function)
