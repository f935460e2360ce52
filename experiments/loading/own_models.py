"""Users' own models: Python files named at start-up, never sent over REST."""

import hashlib
import linecache
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.catalogue import MODELS
from experiments.problems.entries import ModelFile
from experiments.problems.series_entry import model_name, series_model
from smclab import limits
from smclab.errors import InputError
from smclab.files.studies import read_file

_FIELD = "--models"


def _run(file: ModelFile) -> ModuleType:
    # Named by its content, which is how its compiled code is found again, on any node.
    module = ModuleType(f"smclab_model_{file.digest}")
    if module.__name__ in sys.modules:
        return sys.modules[module.__name__]
    linecache.cache[file.name] = len(file.text), None, file.text.splitlines(True), file.name
    sys.modules[module.__name__] = module
    try:
        exec(compile(file.text, file.name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[module.__name__]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == file.name]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        cause = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
        raise InputError(_FIELD, f"{file.name}, line {line}: {cause}") from None
    return module


def model_classes(file: ModelFile) -> dict[str, Any]:
    """The file's models, by their names in the catalogue."""
    module = _run(file)
    found = {
        model_name(value): value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, tuple)
        if value.__module__ == module.__name__ and not name.startswith("_")
    }
    if not found:
        raise InputError(_FIELD, f"{file.name} defines no model, which is a NamedTuple class")
    return found


def install(file: ModelFile) -> list[str]:
    """Put the file's models in this process's catalogue, and return their names."""
    classes = model_classes(file)
    for name, model_type in classes.items():
        if name in MODELS and not MODELS[name].file:
            raise InputError(_FIELD, f"{file.name}: {name} is built in, so rename the class")
        if name not in MODELS or MODELS[name].file != file:
            try:
                MODELS[name] = series_model(name, model_type, file)
            except (ValueError, TypeError, NameError) as error:
                raise InputError(_FIELD, f"{file.name}: {error}") from None
    return list(classes)


def model_files(paths: str) -> Iterator[ModelFile]:
    """Files, and the Python files in folders, parted as in PATH."""
    for given in map(Path, filter(None, paths.split(os.pathsep))):
        for path in sorted(given.glob("[!_.]*.py")) if given.is_dir() else [given]:
            content = read_file(path, _FIELD, limits.STUDY_BYTES)
            try:
                text = content.decode("utf-8-sig")
            except UnicodeDecodeError:
                raise InputError(_FIELD, f"{path} is not UTF-8 text") from None
            yield ModelFile(path.name, text, hashlib.sha256(content).hexdigest())


def load_models(paths: str) -> dict[str, ModelFile]:
    """Install every file. Raises InputError."""
    loaded: dict[str, ModelFile] = {}
    for file in model_files(paths):
        for name in install(file):
            if (other := loaded.setdefault(name, file)) != file:
                raise InputError(_FIELD, f"{other.name} and {file.name} both define {name}")
    return loaded


def file_of(model: str) -> ModelFile | None:
    return MODELS[model].file if model in MODELS else None


def file_clash(model: str, digest: str | None) -> str:
    """Why a study that ran with this model file cannot go on here, or nothing."""
    file = file_of(model)
    if digest is None or (file and file.digest == digest):
        return ""
    found = f"{file.name} has changed" if file else "no file with that model is loaded"
    return (
        f"the study ran with a file of {model} whose SHA-256 starts {digest[:12]}, but {found}: "
        "start smclab with --models and the same file, or submit a new study"
    )
