"""Study files on the user's disk, and the ready ones that come with smclab."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from smclab import limits
from smclab.errors import InputError, shown, unknown
from smclab.files.documents import encoding_notes, read_document

log = logging.getLogger(__name__)

_READY = Path(__file__).parents[2] / "experiments" / "studies"
# The keys of `data` that say how to read its file.
READING = (
    "encoding",
    "decimal",
    "sheet",
    "header_row",
    "blank_rows",
    "missing_code",
    "sort_by",
    "separator",
    "row_names",
)


def ready_studies() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _READY.glob("*.yaml")))


def read_file(path: Path, field: str, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(field, f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(field, f"{path} is larger than {limit:,} bytes")
    return content


@cache
def _warn_once(note: str) -> None:
    log.warning("%s", note)


def open_study(study: str | Path, *, ready_only: bool = False) -> tuple[dict[str, Any], Path]:
    """The document of a file or a ready study, and the folder that its paths start from."""
    path, ready = Path(study), ready_studies()
    if ready_only or (not path.is_file() and str(study) in ready):
        path = ready[str(study)]
    elif not path.exists() and not path.suffix and path.name == str(study):
        raise InputError(
            "study", f"no such file, and an {unknown('ready study', path.name, ready)}"
        )
    document = read_document(content := read_file(path, "study", limits.STUDY_BYTES))
    for note in encoding_notes(content):
        _warn_once(note)
    return {"name": path.stem} | document, path.parent


def with_dataset(
    document: dict[str, Any], folder: Path, store: Callable[[bytes, dict[str, Any]], str]
) -> dict[str, Any]:
    """The document with `data.file` replaced by the id that `store` gives the file's content."""
    data = document.get("data")
    if not isinstance(data, dict) or "file" not in data:
        return document
    if not isinstance(data["file"], str | Path):
        raise InputError("data.file", f"must be a path, not {shown(data['file'])}")
    if "dataset" in data:
        raise InputError("data.file", "cannot stand beside `dataset`: give one of them")
    content = read_file(folder / Path(data["file"]).expanduser(), "data.file", limits.DATASET_BYTES)
    reading = {key: value for key, value in data.items() if key in READING}
    rest = {key: value for key, value in data.items() if key not in ("file", *reading)}
    return document | {"data": {"dataset": store(content, reading), **rest}}
