"""Running a source. Its files become a package of their own, named by its digest.

So two versions of a file can stand side by side, a neighbour called `service` or `experiments`
hides nothing of ours, and compiled code is found again on any node.
"""

import base64
import builtins
import importlib
import importlib.util
import linecache
import os
import pickle
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.fitting.own_code import SOURCES_FOLDER, blame, seeded
from experiments.fitting.seeds import digest
from experiments.loading.sources import FIELD, Source, of_module
from smc_core.declaring.marks import mark_of, marked
from smc_core.numerics.jit import cache_folder
from smclab import home
from smclab.errors import InputError


def _module_name(file: str) -> str:
    path = file.removesuffix(".py").removesuffix("/__init__")
    return path.replace(".", "_").replace("/", ".")


def _keep(copy: Path, content: bytes) -> None:
    """numba's messages quote their lines from this file. Nothing is ever run from it."""
    with suppress(OSError):
        if copy.read_bytes() == content:
            return
    draft = copy.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        try:
            copy.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
            draft.replace(copy)
        finally:
            draft.unlink(missing_ok=True)


class _Bundle:
    """The finder and loader of one source's files."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.package = f"smclab_code_{digest(source.digest, source.name, source.folder)}"
        self._files = {_module_name(file): file for file in source.files}
        self._neighbours = {name.partition(".")[0] for name in self._files}
        with suppress(ValueError):  # statsmodels.py may import statsmodels
            if importlib.util.find_spec(main := _module_name(source.name)):
                self._neighbours.remove(main)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level or (top := name.partition(".")[0]) not in self._neighbours:
            return builtins.__import__(name, globals, locals, fromlist, level)
        found = builtins.__import__(f"{self.package}.{name}", fromlist=fromlist)
        return found if fromlist else sys.modules[f"{self.package}.{top}"]

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        package, _, inner = name.partition(".")
        if package != self.package:
            return None
        folder = inner.replace(".", "/") + "/"
        has_files = not inner or any(file.startswith(folder) for file in self._source.files)
        if has_files or inner in self._files:
            return ModuleSpec(name, self, is_package=has_files)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (file := self._files.get(module.__name__.partition(".")[2])) is None:
            return
        text = self._source.files[file]
        copy = cache_folder() / SOURCES_FOLDER / self.package[-64:] / file
        _keep(copy, text.encode())
        linecache.cache[str(copy)] = len(text), None, text.splitlines(True), str(copy)
        module.__file__ = str(Path(self._source.folder, file))
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(text, copy, "exec", dont_inherit=True), vars(module))


def _namespace(source: Source) -> dict[str, Any]:
    if source.pickled:
        declared, hints, mark = pickle.loads(base64.b64decode(source.pickled))
        getattr(declared, "__annotations__", {}).update(hints)
        # An installed function comes by its name, without a mark that a script has given it.
        return {
            source.name: marked(declared, mark) if mark and mark != mark_of(declared) else declared
        }
    if source.module:
        if of_module(source.module) != source:
            raise InputError(FIELD, f"the installed {source.module} is not the study's own version")
        return vars(importlib.import_module(source.module))
    if (bundle := _Bundle(source)).package not in sys.modules:
        sys.meta_path.insert(0, bundle)
    return vars(importlib.import_module(f"{bundle.package}.{_module_name(source.name)}"))


def run_source(source: Source) -> dict[str, Any]:
    """The names that it defines. Raises InputError."""
    token = home.LOADING.set(True)
    try:
        with seeded(0), redirect_stdout(sys.stderr):  # a command's own output may be piped
            return _namespace(source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = blame(error) or f"{source.name}: {type(error).__name__}: {error}"
        raise InputError(FIELD, cause) from None
    finally:
        home.LOADING.reset(token)
