"""A user's code as it is kept with a study and sent to its workers. Nothing here runs it."""

import ast
import hashlib
import importlib.util
import json
import os
import sys
import tokenize
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from io import BytesIO
from pathlib import Path

from smc_core.faults import raise_machine_fault
from smclab import limits
from smclab.errors import InputError
from smclab.files.studies import read_file

FIELD = "--load"
_NEVER_NEIGHBOURS = {*sys.stdlib_module_names, "smclab", "smc_core"}
_DECORATORS = {"method", "generator", "quantity", "model"}


@dataclass(frozen=True)
class Source:
    """A file with the neighbours that it imports, an installed module, or a pickled object."""

    name: str
    digest: str
    files: dict[str, str] = field(default_factory=dict, compare=False)  # path: text
    folder: str = ""  # where a file stood
    module: str = field(default="", compare=False)
    pickled: str = field(default="", compare=False, repr=False)  # in base 64


def _text(path: Path) -> tuple[bytes, str]:
    content = read_file(path, FIELD, limits.STUDY_BYTES)
    try:
        return content, content.decode(tokenize.detect_encoding(BytesIO(content).readline)[0])
    except (UnicodeDecodeError, SyntaxError):
        raise InputError(FIELD, f"{path} is not UTF-8 text") from None


def _nodes(text: str) -> list[ast.AST] | None:
    """None for a file with a syntax error, which is reported when it runs."""
    with suppress(SyntaxError, ValueError, RecursionError):
        return list(ast.walk(ast.parse(text)))
    return None


def _imported(file: str, text: str) -> Iterator[list[str]]:
    """The path from the root of each module that the file may import, anywhere in its text."""
    package = file.split("/")[:-1]
    for node in _nodes(text) or ():
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package) + 1:
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def _bundle(root: Path, main: str, within: str = "") -> tuple[str, dict[str, str]]:
    """The digest and the texts of a file and all that it imports from under the root."""
    digests, texts, waiting = {}, {}, [main]
    while waiting:
        if (file := waiting.pop()) in texts:
            continue
        content, texts[file] = _text(root / file)
        digests[file] = hashlib.sha256(content).hexdigest()
        for parts in _imported(file, texts[file]):
            if parts[0] not in _NEVER_NEIGHBOURS and within in ("", parts[0]):
                stems = ("/".join(parts[: depth + 1]) for depth in range(len(parts)))
                paths = (stem + end for stem in stems for end in (".py", "/__init__.py"))
                waiting += [path for path in paths if (root / path).is_file()]
    whole = hashlib.sha256(json.dumps(digests, sort_keys=True).encode()).hexdigest()
    return digests[main] if len(digests) == 1 else whole, texts


def of_file(path: Path) -> Source:
    return Source(path.name, *_bundle(path.parent, path.name), folder=str(path.parent.resolve()))


def of_module(name: str) -> Source:
    try:
        spec = importlib.util.find_spec(name)
    except Exception as error:
        raise_machine_fault(error)
        spec = None
    if not (spec and spec.origin and spec.origin.endswith(".py")):
        raise InputError(FIELD, f"{name} is neither a file, a folder nor an installed module")
    origin = Path(spec.origin)
    root = origin.parents[name.count(".") + (origin.name == "__init__.py")]
    found = _bundle(root, origin.relative_to(root).as_posix(), name.partition(".")[0])
    return Source(name, *found, module=name)


def _may_declare(path: Path) -> bool:
    """A folder's scripts are not run."""
    nodes = _nodes(_text(path)[1])
    return nodes is None or any(
        isinstance(node, ast.ClassDef)
        or _DECORATORS & {getattr(node, "attr", ""), getattr(node, "name", "")}
        for node in nodes
        if isinstance(node, ast.ClassDef | ast.Attribute | ast.alias)
    )


def read_sources(places: str | Iterable[str]) -> list[Source]:
    """Of files, folders and installed modules, which a string parts as PATH does."""
    found: list[Source] = []
    for place in filter(None, places.split(os.pathsep) if isinstance(places, str) else places):
        if not (path := Path(place)).is_absolute() and not path.exists():
            found.append(of_module(place))
        elif path.is_dir():
            found += map(of_file, filter(_may_declare, sorted(path.glob("[!_.]*.py"))))
        else:
            found.append(of_file(path))
    return found


def offered_modules() -> list[str]:
    """Those that installed packages name under the entry point `smclab`."""
    return sorted({point.module for point in entry_points(group="smclab")})
