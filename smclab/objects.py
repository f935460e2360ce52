"""Functions and models of a notebook or script: named in a study, and packed for its workers."""

import base64
import hashlib
import inspect
import io
import json
import marshal
import subprocess
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, get_type_hints

import cloudpickle

from smc_core.declaring.marks import is_model, mark_of, model_name
from smclab.errors import InputError


def name_of(value: Any) -> str:
    """In a study, or nothing if it declares nothing."""
    return mark.name if (mark := mark_of(value)) else model_name(value) if is_model(value) else ""


def _is_own(value: Any) -> bool:
    return not str(getattr(value, "__module__", "")).startswith("smc_core.")


def with_names(study: Mapping[str, Any]) -> tuple[dict[str, Any], list[Any]]:
    """The study with a name for each declared object, and those of them that are the user's."""
    objects: dict[tuple[str, str], Any] = {}

    def plain(value: Any, field: str) -> Any:
        if name := name_of(value):
            kind = getattr(mark_of(value), "kind", "model")
            if _is_own(value) and objects.setdefault((kind, name), value) is not value:
                raise InputError(field, f"two are called {name}: give each its own `name=`")
            return name
        if is_model(type(value)):
            given = {
                key: part
                for key, part in value._asdict().items()
                if part is not value._field_defaults.get(key)
            }
            return {"name": plain(type(value), field), **given}
        if isinstance(value, Mapping):
            return {key: plain(part, f"{field}.{key}".lstrip(".")) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return [plain(part, f"{field}[{index}]") for index, part in enumerate(value)]
        if callable(value):
            called = getattr(value, "__name__", "it")
            raise InputError(field, f"mark {called} with @smclab.method, .generator or .quantity")
        return value

    return plain(study, ""), list(objects.values())


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _words(part)


def named_in(document: Mapping[str, Any], scopes: Iterable[Mapping[str, Any]]) -> list[Any]:
    """The user's objects that a study names in words. The first scope that has a name wins."""
    parts = ("model", "methods", "data", "derive", "grid")
    wanted = {word for part in parts for word in _words(document.get(part))}
    found: dict[str, Any] = {}
    for scope in scopes:
        # One under its own name comes first: a notebook also keeps old ones, as `_3`.
        declared = [(key, value, name_of(value)) for key, value in list(scope.items())]
        for key, value, name in sorted(declared, key=lambda entry: entry[0] != entry[2]):
            if name in wanted - {""} and _is_own(value) and (key == name or key[0] != "_"):
                found.setdefault(name, value)
    return list(found.values())


@cache
def _everyones_path() -> set[Path]:
    """Where the service looks for modules."""
    command = [sys.executable, "-P", "-c", "import json, sys; print(json.dumps(sys.path))"]
    found = subprocess.run(command, capture_output=True, check=True, cwd="/").stdout
    return {Path(entry).resolve() for entry in json.loads(found.splitlines()[-1])}


@contextmanager
def _neighbours_by_value() -> Iterator[None]:
    """The modules that only this interpreter can import travel inside the pickle."""
    own = {Path(entry).resolve() for entry in sys.path} - _everyones_path()
    local = []
    for name, module in list(sys.modules.items()):
        if "." not in name and name not in ("__main__", "smclab", "smc_core"):
            spec = getattr(module, "__spec__", None)
            places = getattr(spec, "submodule_search_locations", None) or [
                getattr(spec, "origin", None)
            ]
            is_local = any(
                p and Path(p).is_absolute() and Path(p).resolve().parent in own for p in places
            )
            if (
                is_local
                and name == module.__name__
                and name not in cloudpickle.list_registry_pickle_by_value()
            ):
                local.append(module)
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """It keeps the name of each function's file, which messages give."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


class _Fingerprint(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickle that is blind to which cell or kernel defined a function. It collects the texts."""

    def __init__(self) -> None:
        self.content, self.texts = io.BytesIO(), list[str]()
        super().__init__(self.content)

    def persistent_id(self, value: Any) -> str | None:
        """Text is written out each time, and the random id that a class gets is left out."""
        if type(value) is not str:
            return None
        return "" if value in cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID else f"'{value}'"

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, CodeType):
            return super().reducer_override(value)
        with suppress(OSError, TypeError, SyntaxError):
            text = inspect.getsource(value)
            self.texts += [] if any(text in other for other in self.texts) else [text]
        constants = [sorted(map(repr, c)) if type(c) is frozenset else c for c in value.co_consts]
        return list, ([value.co_code, constants, value.co_names, value.co_varnames],)


def _hints(declared: Any) -> dict[str, Any]:
    """An annotation that is kept as text could not be looked up on a worker."""
    with suppress(Exception):
        return get_type_hints(declared, include_extras=True)
    return {}


def packed(declared: Any) -> dict[str, Any]:
    """As the service reads a source. Raises InputError."""
    name, fingerprint = name_of(declared), _Fingerprint()
    try:
        with _neighbours_by_value():
            _Packer(content := io.BytesIO()).dump(
                whole := (declared, _hints(declared), mark_of(declared))
            )
            fingerprint.dump(whole)
    except Exception as error:
        cause = f"it, or something that it uses, cannot be sent to the workers ({error})"
        raise InputError(name, cause) from None
    return {
        "name": name,
        "digest": hashlib.sha256(fingerprint.content.getvalue()).hexdigest(),
        "files": {f"{name}.py": "\n\n".join(map(textwrap.dedent, fingerprint.texts))},
        "pickled": base64.b64encode(content.getvalue()).decode(),
    }
