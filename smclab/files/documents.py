"""Reading a study's YAML or JSON into plain values, within limits."""

import json
import re
import secrets
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import yaml

from smclab import limits
from smclab.errors import InputError, shown
from smclab.files.text import decode

_NOT_TEXT = re.compile("[\x00\ud800-\udfff]")
_TOO_DEEP = f"is nested more than {limits.NESTING} levels deep"
_TOO_MANY = f"holds more than {limits.VALUES:,} values, with its aliases written out"


def _refuse(message: str) -> NoReturn:
    raise InputError("study", message)


class Dotted(float):
    """A number written like 1.000, which as a count may mean a thousand."""


def _number(text: str) -> float:
    return Dotted(text) if re.fullmatch(r"[1-9][0-9]{0,2}\.000", text) else float(text)


def _require_plain_commas(items: str, place: str) -> None:
    """Of a list of numbers, as it is written."""
    if re.search(r",\s", items) and (
        found := re.search(r"(?<![\d.])\d{1,3}(,\d{3})+(?![\d])", items)
    ):
        _refuse(
            f"{place}{found[0]} may be one number or several: write {found[0].replace(',', '')}, "
            f"or {found[0].replace(',', ', ')}"
        )


def as_json(document: Any, default: Callable[[Any], Any]) -> str:
    """With each Dotted number as it was written, so that the service can judge it."""
    mark = secrets.token_hex(8)

    def marked(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: marked(part) for key, part in value.items()}
        if isinstance(value, list):
            return list(map(marked, value))
        return f"{mark}{value:.3f}" if isinstance(value, Dotted) else value

    return re.sub(f'"{mark}([0-9.]+)"', r"\1", json.dumps(marked(document), default=default))


def _mapping(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(key if not _NOT_TEXT.search(key) else "study", "is given twice")
        mapping[key] = value
    return mapping


class _Builder:
    """YAML 1.2's core schema: `1e-3` is a number, while `no`, `1:30` and dates are text."""

    def __init__(self, text: str) -> None:
        self._values, self._text = 0, text

    def build(self, node: yaml.Node, depth: int = 0) -> Any:
        self._values += 1
        if depth > limits.NESTING or self._values > limits.VALUES:
            _refuse(_TOO_DEEP if depth > limits.NESTING else _TOO_MANY)
        if node.tag not in ("tag:yaml.org,2002:" + kind for kind in ("str", "seq", "map")):
            _refuse(f"line {node.start_mark.line + 1}: the tag {shown(node.tag)} is not allowed")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else self._scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            if node.flow_style and all(
                isinstance(i, yaml.ScalarNode) and not i.style for i in node.value
            ):
                written = re.sub("#.*", "", self._text[node.start_mark.index : node.end_mark.index])
                _require_plain_commas(
                    re.sub(r",\s*\n\s*", ";", written), f"line {node.start_mark.line + 1}: "
                )
            return [self.build(item, depth + 1) for item in node.value]
        if not all(isinstance(key, yaml.ScalarNode) for key, _ in node.value):
            _refuse(f"line {node.start_mark.line + 1}: a key must be text")
        mapping = _mapping((key.value, self.build(item, depth + 1)) for key, item in node.value)
        bases = mapping.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                _refuse(f"line {node.start_mark.line + 1}: << merges mappings only")
            mapping = base | mapping
        return mapping

    @staticmethod
    def _scalar(text: str) -> Any:
        words = {"": None, "~": None, "null": None, "true": True, "false": False}
        if text.lower() in words:
            return words[text.lower()]
        if re.fullmatch(r"[-+]?[0-9][0-9_]{0,30}(?<!_)", text):
            return int(text.replace("_", ""))
        if re.fullmatch(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?", text):
            return _number(text)
        if re.fullmatch(r"[-+]?\.(inf|nan)", text.lower()):
            return float(text.replace(".", ""))
        return text


def _from_yaml(text: str) -> Any:
    try:
        # Scanning first stops deep nesting early: the parser takes quadratic time over it.
        depth = 0
        for event in yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING:
                _refuse(_TOO_DEEP)
        node = yaml.compose(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        at = error.problem_mark.line if error.problem_mark else 0
        tabbed = re.match(r" *\t", "".join(text.split("\n")[at : at + 1]))
        cause = "it is indented with a tab, where YAML needs spaces" if tabbed else error.problem
        if cause == "but found another document":
            cause = "a second document starts here, but a file holds one study"
        _refuse(f"is neither YAML nor JSON: {line}{cause}")
    except yaml.YAMLError:
        _refuse("is neither YAML nor JSON: it holds a control character")
    return _refuse("is empty") if node is None else _Builder(text).build(node)


def _check(document: Any) -> None:
    level, values = [document], 0
    for _ in range(limits.NESTING + 1):
        values += len(level)
        if values > limits.VALUES:
            _refuse(_TOO_MANY)
        below: list[Any] = []
        for value in level:
            if isinstance(value, dict):
                below += [*value, *value.values()]
            elif isinstance(value, list):
                below += value
            elif isinstance(value, str) and _NOT_TEXT.search(value):
                _refuse(f"{value[:60]!a} holds a character that is not text")
            elif isinstance(value, int) and abs(value) > 1e300:
                _refuse("holds a number that is too large")
        level = below
    if level:
        _refuse(_TOO_DEEP)


def _text(content: bytes) -> str:
    try:
        text, assumed = decode(content)
    except ValueError as error:
        _refuse(str(error))
    # Another script, read as Windows-1252, comes out as a run of accents and signs.
    if assumed and re.search(r"[^\x00-\x7f]{3}", re.sub(r"(?m)(^|\s)#.*", "", text)):
        _refuse(f"{assumed}, which makes no sense: save the file as UTF-8")
    if text.startswith("```"):
        text = re.sub(r"(?m)^```.*$", "", text)
    # Text from a web page has no-break spaces where YAML needs plain ones.
    return re.sub(
        r"(?m)^[ \xa0]*(- )?([\w.]+[ \xa0]*:[ \xa0]*)?",
        lambda start: start[0].replace("\xa0", " "),
        text,
    )


def encoding_notes(content: bytes) -> list[str]:
    """A word on the code page of a document that could be read, if it had to be assumed."""
    assumed = decode(content)[1]
    return [f"The study's {assumed}. If that is wrong, save it as UTF-8."] if assumed else []


def read_document(content: bytes) -> dict[str, Any]:
    """The mapping in a YAML or JSON file. Raises InputError."""
    if len(content) > limits.STUDY_BYTES:
        _refuse(f"is larger than {limits.STUDY_BYTES:,} bytes")
    text = _text(content)
    try:
        document = json.loads(text, object_pairs_hook=_mapping, parse_float=_number)
        for items in re.findall(r'"(?:[^"\\]|\\.)*"|(\[[^][{"]*\])', text):
            _require_plain_commas(re.sub(r",\s*\n\s*", ";", items), "")
    except RecursionError:
        _refuse(_TOO_DEEP)
    except ValueError:
        document = _from_yaml(text)
    _check(document)
    if not isinstance(document, dict):
        _refuse(f"must be a mapping of keys to values, not {shown(document)}")
    return document
