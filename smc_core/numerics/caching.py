"""numba's cache of machine code, made so that it can only ever save time.

Left alone, numba raises where it cannot write, and runs whatever bytes it reads. Here each file
has a checksum, a damaged one is a miss, and code that cannot be saved runs from memory. That holds
for every `cache=True` in the process, since users' models and methods call their own kernels.
"""

import hashlib
import itertools
import logging
import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

log = logging.getLogger(__name__)

_CORE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def source_digest() -> str:
    """A hash of all the source of `smc_core`."""
    digest = hashlib.sha256()
    for path in sorted(_CORE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _warn(folder: str, trouble: str) -> None:
    log.warning("the cache of compiled code in %s %s", folder, trouble)


@cache
def cache_folder() -> Path:
    """The folder of compiled kernels, and of the copies of users' files.

    It is keyed by the source, because numba does not notice a changed callee in another file.
    """
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("SMCLAB_CACHE") or user_cache / "smclab") / source_digest()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        with suppress(OSError):
            spare = tempfile.mkdtemp(prefix="smclab-kernels-")
            _warn(str(folder), f"cannot be written ({error.strerror}), so {spare} takes its place")
            return Path(spare) / source_digest()
    return folder


class _InOurFolder(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """For files whose every change gives them another folder. It asks nothing of the disk."""

    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)
        self._cache_path = str(cache_folder() / self.get_suitable_cache_subpath(file))

    def get_source_stamp(self) -> str:
        return source_digest()

    @classmethod
    def from_function(cls, function: Any, file: str) -> Any:
        is_ours = any(map(Path(file).is_relative_to, (_CORE, cache_folder())))
        return cls(function, file) if is_ours else None


class _LastResort(caching.InTreeCacheLocator):  # type: ignore[misc]
    """Where no folder can be written, numba would refuse even to define the function."""

    def ensure_cache_path(self) -> None:
        pass


class _Entries:
    """One function's index, and its code for each signature.

    The files have names of their own, since a process without smclab writes no checksums.
    """

    def __init__(self, kept: Any) -> None:
        self._files, self._folder = kept._cache_file, kept.cache_path
        self._stem = f"{self._files._index_path.removesuffix('.nbi')}.checked"
        self._stamp = numba.__version__, self._files._source_stamp

    def _read(self, name: str) -> bytes | None:
        try:
            whole = Path(f"{self._stem}.{name}").read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        content, checksum = whole[:-_CHECKSUM_BYTES], whole[-_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            return content
        _warn(self._folder, "has damaged files, whose code is compiled again")
        return None

    def _write(self, name: str, content: bytes) -> None:
        Path(self._folder).mkdir(parents=True, exist_ok=True)
        with self._files._open_for_write(f"{self._stem}.{name}") as file:
            file.write(content + hashlib.sha256(content).digest())
        caching._cache_log("[cache] data saved to %r", f"{self._stem}.{name}")

    def _index(self) -> dict[Any, tuple[str, bytes]]:
        """The name and the hash of each key's file. A name alone may be another key's by now."""
        with _or_else(self._folder, "cannot be read", "its code is compiled again"):
            stamp, index = pickle.loads(found) if (found := self._read("nbi")) else (None, b"")
            if stamp == self._stamp:
                return dict(pickle.loads(index))
        return {}

    def forget(self) -> None:
        Path(f"{self._stem}.nbi").unlink(missing_ok=True)

    def load(self, key: Any) -> Any:
        name, expected = self._index().get(key, ("", b""))
        if name and (content := self._read(name)) and hashlib.sha256(content).digest() == expected:
            caching._cache_log("[cache] data loaded from %r", f"{self._stem}.{name}")
            return pickle.loads(content)
        return None

    def save(self, key: Any, code: Any) -> None:
        index, content = self._index(), self._files._dump(code)
        taken = {name for other, (name, _) in index.items() if other != key}
        name = next(name for k in itertools.count(1) if (name := f"{k}.nbc") not in taken)
        self._write(name, content)
        index[key] = name, hashlib.sha256(content).digest()
        self._write("nbi", pickle.dumps((self._stamp, self._files._dump(index))))


@contextmanager
def _or_else(folder: str, trouble: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = getattr(error, "strerror", None) or repr(error)
        _warn(folder, f"{trouble} ({cause}), so {remedy}")


def _load(kept: Any, signature: Any, context: Any) -> Any:
    if kept._enabled:
        with _or_else(kept.cache_path, "cannot be read", "its code is compiled again"):
            if code := _Entries(kept).load(kept._index_key(signature, context.codegen())):
                return kept._impl.rebuild(context, code)
    return None


def _save(kept: Any, signature: Any, result: Any) -> None:
    if kept._enabled and kept._impl.check_cachable(result):
        with _or_else(kept.cache_path, "cannot be written", "each process compiles for itself"):
            key = kept._index_key(signature, result.codegen)
            _Entries(kept).save(key, kept._impl.reduce(result))


def _flush(kept: Any) -> None:
    _Entries(kept).forget()


caching.Cache._load_overload, caching.Cache._save_overload = _load, _save
caching.Cache.flush = _flush
caching.CacheImpl._locator_classes = [
    _InOurFolder,
    *caching.CacheImpl._locator_classes,
    _LastResort,
]
if chosen := numba.config.CACHE_LOCATOR_CLASSES:  # they replace that list
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_InOurFolder.__name__},{chosen}"
