import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smclab.errors import InputError
from smclab.files.documents import as_json, encoding_notes, read_document
from tests.support import planned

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


@pytest.mark.parametrize("text", ["a: [200, 1,500]", '{"a": [1,000, 2]}', "a: [20, 10,000,000]"])
def test_a_list_that_mixes_its_commas_is_refused(text):
    with pytest.raises(InputError, match="may be one number or several"):
        read_document(text.encode())


@pytest.mark.parametrize(
    "items", ["20,50,200", "20, 50,20", "0.5,100, 2", "1,200,\n  3,400", "1, 2,5000"]
)
def test_any_other_list_is_read(items):
    assert read_document(f"a: [{items}]".encode())["a"] == list(map(float, items.split(",")))


def test_a_count_written_as_1_000_is_refused_also_through_the_client():
    text = "{model: {name: ar1, phi: 1.000}, methods: [{name: sir}], grid: {T: [1.000]}}"
    sent = read_document(as_json(read_document(text.encode()), str).encode())
    with pytest.raises(InputError, match=r"grid\.T: 1\.000 may be 1 or 1000"):
        planned(sent)
    assert planned(sent | {"grid": {}})[1][0].problem.model.phi == 1
