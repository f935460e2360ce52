"""A results folder holds one study's files, beside whatever its user keeps there."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LIST = ".smclab-files.json"  # what was written there last, with each file's hash
_OFFERED = re.compile(r' download="([\w-]+)\.(svg|md)"')
_KINDS = {"svg": ("figures", ("svg", "pdf")), "md": ("tables", ("md", "tex"))}


def _hash(file: Path) -> str:
    with suppress(OSError), file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
    return ""


def _written_before(out: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((out / _LIST).read_text()))
    # An earlier release kept no list, but its report names its files.
    with suppress(OSError, ValueError):
        offered = _OFFERED.findall((page := out / "report.html").read_text("utf-8"))
        names = [f"{_KINDS[k][0]}/{name}.{end}" for name, k in offered for end in _KINDS[k][1]]
        moment = page.stat().st_mtime + 60  # one that is much newer was edited
        files = {name: out / name for name in names if (out / name).is_file()}
        return {name: _hash(f) if f.stat().st_mtime < moment else "" for name, f in files.items()}
    return {}


@contextmanager
def replacing(out: Path, names: Iterable[str]) -> Iterator[list[str]]:
    """Around writing these files. An earlier study's go, but for the edited ones that it gives."""
    before, names, edited = _written_before(out), list(names), []
    for name in sorted(before.keys() - set(names)):
        if (file := out / name).is_file() and file.resolve().is_relative_to(out.resolve()):
            if _hash(file) != before[name]:
                edited.append(name)
                continue
            file.unlink()
            with suppress(OSError):  # unless it is the last of its folder
                for folder in list(Path(name).parents)[:-1]:
                    (out / folder).rmdir()
    try:
        yield edited
    finally:
        listed = {name: before[name] for name in edited} | {n: _hash(out / n) for n in names}
        (out / _LIST).write_text(json.dumps(listed, indent=0))
