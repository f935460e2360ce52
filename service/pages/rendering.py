"""Filling a template, under a policy that lets a page run its own script and nothing else."""

import base64
import hashlib
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

_FOLDER = Path(__file__).parent
_TEMPLATES = Environment(
    loader=FileSystemLoader(_FOLDER),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_SCRIPTS = {page: (_FOLDER / f"{page}.js").read_text("utf-8") for page in ("report", "studies")}


def _policy(page: str) -> str:
    # Both scripts, since a report that the list fetches with a token inherits the list's policy.
    digests = (hashlib.sha256(script.encode()).digest() for script in _SCRIPTS.values())
    scripts = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    calls = "; connect-src 'self'" if page == "studies" else ""
    return (
        f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src {scripts}{calls}"
    )


def render(page: str, **values: Any) -> bytes:
    template = _TEMPLATES.get_template(f"{page}.html")
    return template.render(values, script=_SCRIPTS[page], policy=_policy(page)).encode()


def fragment(name: str, **values: Any) -> bytes:
    """Part of someone else's page. It has no script."""
    return _TEMPLATES.get_template(f"{name}.html").render(values).encode()
