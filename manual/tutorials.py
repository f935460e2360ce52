"""Following a tutorial from its own code blocks. `make tutorials` does that to redraw the plots.

A block with a `title` is saved as that file, and any other of `sh` or `python` is run. A `text`
block quotes what the block before it printed. Each image is a file that the tutorial has made.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib

from smclab.keeping import service_of, stop

FOLDER = Path(__file__).parents[1] / "docs" / "tutorials"

_BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.M | re.S)
_IMAGE = re.compile(r"!\[[^\]]*\]\((.+?)\)")
_WORD = re.compile(r"-?[\w.]*\w")


class Followed(NamedTuple):
    printed: str
    misquoted: list[str]  # what was really printed, wherever the page quotes something else


def is_quoted(quote: str, printed: str) -> bool:
    """Whether its words and numbers were printed in that order. A quote may leave some out."""
    words = iter(_WORD.findall(printed))
    return all(word in words for word in _WORD.findall(quote))


def _shell(script: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COLUMNS": "80"}
    ran = subprocess.run(["sh", "-ec", script], env=environment, capture_output=True, text=True)
    if ran.returncode:
        raise RuntimeError(f"{script}failed:\n{ran.stdout}{ran.stderr}")
    return ran.stdout


def _python(code: str, file: Path, session: dict[str, Any]) -> str:
    file.write_text(code)  # a study keeps the source of what it ran
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, file, "exec"), session)
    return printed.getvalue()


def follow(page: Path, folder: Path, languages: Collection[str] = ("sh", "python")) -> Followed:
    """In that folder, and with the service of the home that SMCLAB_HOME names."""
    session: dict[str, Any] = {"__name__": "__main__"}
    printed, misquoted = [""], []
    with chdir(folder):
        for number, (language, title, code) in enumerate(_BLOCK.findall(page.read_text())):
            if title:
                Path(title).write_text(code)
            elif language == "text" and not is_quoted(code, printed[-1]):
                misquoted.append(printed[-1])
            elif language in languages:
                cell = folder / f"cell_{number}.py"
                printed.append(_shell(code) if language == "sh" else _python(code, cell, session))
    return Followed("".join(printed), misquoted)


def plots(page: Path, folder: Path) -> dict[Path, Path | None]:
    """Each image of the page, and the file of that name that following it has left there."""
    shown = [page.parent / target for target in _IMAGE.findall(page.read_text())]
    return {image: next(folder.rglob(image.name), None) for image in shown}


def _redraw(page: Path, folder: Path) -> bool:
    """Returns whether the page quotes what its code prints."""
    misquoted = follow(page, folder).misquoted
    for image, made in plots(page, folder).items():
        if made is None:
            raise FileNotFoundError(f"{page.name} does not make {image.name}")
        image.parent.mkdir(exist_ok=True)
        shutil.copyfile(made, image)
    for printed in misquoted:
        print(f"{page.name} misquotes this:\n{printed}")
    return not misquoted


def main(names: list[str]) -> None:
    pages = [FOLDER / f"{name}.md" for name in names] or sorted(FOLDER.glob("*.md"))
    # The same plot then gives the same small file.
    os.environ["SOURCE_DATE_EPOCH"] = "0"
    matplotlib.rcParams.update({"svg.hashsalt": "manual", "svg.fonttype": "none"})
    with tempfile.TemporaryDirectory() as root:
        home = Path(root) / "home"
        os.environ["SMCLAB_HOME"] = str(home)
        service_of(home)
        try:
            current = [_redraw(page, Path(tempfile.mkdtemp(dir=root))) for page in pages]
        finally:
            stop(home)
    sys.exit(not all(current))


if __name__ == "__main__":
    main(sys.argv[1:])
