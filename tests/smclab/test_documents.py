import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smclab.errors import InputError
from smclab.files.documents import encoding_notes, read_document

BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25))


def test_yaml_scalars_mean_what_they_look_like():
    text = "\ufeffa: [1e-3, 010, no, 2020-01-01, '5', ~, True, .inf, 10_000]\r\n"
    text += "b: {<<: {x: 1, y: 2}, y: 3}"
    assert read_document(text.encode()) == {
        "a": [0.001, 10, "no", "2020-01-01", "5", None, True, float("inf"), 10000],
        "b": {"x": 1, "y": 3},
    }


@pytest.mark.parametrize(
    "content",
    [
        "a: Höll\r\nb: 1\r\n".encode("utf-16"),
        "a: Höll\rb: 1\r".encode(),
        "```yaml\na: Höll\nb: 1\n```\n".encode(),
        "a\xa0: Höll\nb:\xa01\n".encode(),
        '{"a": "Höll", "b": 1}'.encode("utf-16"),
    ],
)
def test_files_as_editors_save_them(content):
    assert (read_document(content), encoding_notes(content)) == ({"a": "Höll", "b": 1}, [])


def test_a_code_page_is_noted_or_refused():
    western = "a: Höll\n".encode("cp1252") + "# Расход\n".encode("cp1251")
    assert read_document(western) == {"a": "Höll"}
    assert "line 1 is not UTF-8" in encoding_notes(western)[0]
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*save the file as UTF-8"):
        read_document("a: 1\nb: Расход".encode("cp1251"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("[1]", "must be a mapping"),
        ("a: 1\na: 2", "a: is given twice"),
        ('{"a": 1, "a": 2}', "a: is given twice"),
        ("a: 1\nb: [1,\nc: }", "line 3"),
        ("a:\n\tb: 1", "line 2: it is indented with a tab"),
        ("a: !!python/object/apply:os.getcwd []", "is not allowed"),
        ("a: " + "[" * 40, "levels deep"),
        ("a: " + "[" * 100_000, "nest"),
        ("[" * 100_000, "levels deep"),
        ("a: &a [*a]", "levels deep"),
        (BOMB, "aliases"),
        ('{"a": "\\u0000"}', "not text"),
        ('{"a": "\\ud800"}', "not text"),
        ("a: " + "x" * 1_000_000, "larger than"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        read_document(text.encode())


@given(st.text("a1: -[]{},&*!|>'\"\n#<?.e", max_size=30))
def test_any_text_is_read_or_refused(text):
    with suppress(InputError):
        assert json.dumps(read_document(text.encode())).startswith("{")
