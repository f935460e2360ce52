import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.planning.local import plan_file
from experiments.reading.datasets import Dataset, read_dataset
from experiments.reading.options import Reading
from smclab import limits
from smclab.errors import InputError
from tests.support import STUDIES

nan = np.nan
SUMMARIES = "Mean", "SD", "n"


def stored(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return Dataset.from_parquet(read_dataset(content, Reading(**options)).to_parquet())


def column(content, name="y", **options):
    return stored(content, **options).numbers(name, "data.y")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(sink := io.BytesIO())
    return sink.getvalue()


def study_notes(folder, content):
    (folder / "a.csv").write_text(content)
    study = "{model: {name: local_level}, methods: [{name: kalman}], data: {file: a.csv, y: y}}"
    (folder / "a.yaml").write_text(study)
    return plan_file(folder / "a.yaml")[0].notes


def as_csv(frame, **options):
    return frame.to_csv(index=False, **options)


def as_amounts(frame):
    return frame.astype({name: float for name in frame if name != "year"})


def as_xlsx(frame):
    frame.to_excel(sink := io.BytesIO(), index=False, startrow=2, startcol=1)
    return sink.getvalue()


def with_row(frame, place, row):
    lines = as_csv(frame).splitlines()
    lines.insert(place, row)
    return "\n".join(lines)


SAVED_AS = {
    "utf-8 with a mark": lambda f: as_csv(f, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: as_csv(f, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda f: as_csv(f).encode("utf-16-be"),
    "code page": lambda f: f"Größen, März\n\n{as_csv(f)}".encode("cp1252"),
    "old mac": lambda f: as_csv(f, lineterminator="\r"),
    "decimal commas": lambda f: as_csv(f.astype(float), sep=";", decimal=","),
    "quoted decimal commas": lambda f: as_csv(f.astype(float), decimal=","),
    "thousands commas": lambda f: as_csv(as_amounts(f), float_format="{:,.0f}".format),
    "thousands points": lambda f: as_csv(
        as_amounts(f), sep=";", float_format=lambda x: f"{x:,.0f}".replace(",", ".")
    ),
    "sep line": lambda f: "sep=;\n" + as_csv(f, sep=";"),
    "code fence": lambda f: f"```csv\n{as_csv(f)}```\n",
    "spaces before quotes": lambda f: as_csv(f, quoting=1).replace(",", ", "),
    "minus sign": lambda f: as_csv(f).replace("-", "−"),
    "dots for gaps": lambda f: as_csv(f, na_rep="."),
    "#N/A for gaps": lambda f: as_csv(f, na_rep="#N/A"),
    "names": lambda f: as_csv(f.rename(columns=lambda n: f" {n.upper().replace('_', ' ')} ")),
    "padded title": lambda f: with_row(f, 0, "A report" + "," * (f.shape[1] - 1)),
    "export details": lambda f: f"# Exported: 2016-07-10\nSource,the lab\n{as_csv(f)}",
    "units": lambda f: with_row(f, 1, ",".join(["days"] * f.shape[1])),
    "spaces alone": lambda f: with_row(f, 5, "   "),
    "totals": lambda f: with_row(f, 999, "Total" + ",9" * (f.shape[1] - 1)),
    "a bare total": lambda f: with_row(f, 999, "," * (f.shape[1] - 1) + str(f.iloc[:, -1].sum())),
    "summaries": lambda f: (
        as_csv(f) + "".join(f"\n{w}{',9' * (f.shape[1] - 1)}" for w in SUMMARIES)
    ),
    "comments with commas": lambda f: (
        f"# {','.join('abcdefghijklmnop'[: f.shape[1]])}\n{as_csv(f)}"
    ),
    "footnote": lambda f: as_csv(f) + "\nSource: our own work\n",
    "trailing separators": lambda f: as_csv(f).replace("\n", ",\n").replace(",\n", "\n", 1),
    "spaces": lambda f: as_csv(f, sep=" ", na_rep="NA"),
    "aligned, under a title": lambda f: "The data of our own study\n" + f.to_string(index=False),
    "xlsx": as_xlsx,
    "parquet": lambda f: f.to_parquet(),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("sample", ["nile", "lung"])
def test_each_form_gives_the_clean_files_numbers(sample, form):
    frame = pd.read_csv(STUDIES / f"{sample}.csv")
    dataset = stored(SAVED_AS[form](frame))
    assert dataset.table.shape == frame.shape
    for name in frame:
        np.testing.assert_array_equal(dataset.numbers(name, "data.y"), frame[name])


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=20))
def test_numbers_arrive_with_every_bit(values):
    np.testing.assert_array_equal(column("\n".join(["y", *map(repr, values)])), values)
    np.testing.assert_array_equal(column(pd.DataFrame({"y": values}).to_parquet()), values)


@pytest.mark.parametrize(
    ("content", "options", "expected", "note"),
    [
        ('\ufefft, y \r\n1,"+2"\r\n2, NA\r\n3,.5\r\n\r\n', {}, [2, nan, 0.5], None),
        ("y\n1\n\n3\n", {}, [1, nan, 3], "read as missing values: 1, the first in row 3"),
        ("y\n1\n\n3\n", {"blank_rows": "skip"}, [1, 3], "skipped: 1"),
        ("t,y\n1,5\n\n2,4\n", {}, [5, 4], "skipped: 1, the first in row 3"),
        ("t,y\n2,5\n\n1,4\n", {"sort_by": "T"}, [4, 5], "skipped"),
        ("y\n1,5\n2\n-3,25\n", {}, [1.5, 2, -3.25], None),
        ("My own series\ny\n1\n2\n", {}, [1, 2], "header is taken to be row 2"),
        ("title\ny\n1\n2\n", {"header_row": 2}, [1, 2], None),
        ("t;y\n1;1,250\n2;2,500\n", {}, [1.25, 2.5], "taken to be a comma"),
        ("t;y\n1;1.250\n2;2.500\n", {"decimal": ","}, [1250, 2500], None),
        ("x;y\n0.5;1.250\n2;2\n", {}, [1.25, 2], "taken to be a point"),
        ("t;y\n1;1 234,5\n2;１２\n", {}, [1234.5, 12], None),
        ("t,y\n1,-999.0\n2,4\n", {"missing_code": -999}, [nan, 4], None),
        ("# t,y\n1,5\n2,4\n", {}, [5, 4], None),
        ("y\nTRUE\nfalse\nNA\n", {}, [1, 0, nan], None),
        ("t y\n1 2\n", {}, [2], None),
        ("x y\n7 120\n3 160\n", {"separator": "space"}, [120, 160], None),
        ("y\n1 120\n963\n1 210\n", {}, [1120, 963, 1210], None),
        ("time y\n2020-01-01 10:00 1,5\n2020-01-01 11:00 NA\n", {}, [1.5, nan], None),
        ("# x y\n1.0e+00 2.5e+00\n2.0e+00 3.5e+00\n", {}, [2.5, 3.5], None),
        ('t\ty\n"1"\t1\t2\n"2"\t2\t3\n', {}, [2, 3], "as R writes it"),
        ("y\n1,42\n2,45\n3,39\n", {"decimal": ","}, [1.42, 2.45, 3.39], None),
        ("y\n1,42\n2,45\n3,39\n", {"row_names": True}, [42, 45, 39], "as R writes it"),
        ("t,y\n-,-\n1,5\n2,4\n", {}, [5, 4], "skipped as units"),
        ("y\n-\n5\n4\n", {}, [5, 4], "skipped as units"),
        ("# y,x\n5,1\n4,2\n", {}, [5, 4], None),
        ("Price,y\nTicker,X\nDate,\n2020-01-02,5\n2020-01-03,4\n", {}, [5, 4], "first column"),
        ("id,2020,y\na,1,2\nb,3,4\n", {}, [2, 4], None),
        (workbook(a=[], b=[["y"], [1.125], [None], [True]]), {}, None, "'b' is read"),
        (workbook(a=[["x"], [1]], b=[["y"], [1.125], [2]]), {"sheet": "b"}, [1.125, 2], None),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_each_choice_is_noted(content, options, expected, note):
    notes = stored(content, **options).notes
    assert note in " ".join(notes) if note else not notes
    if expected:
        np.testing.assert_array_equal(column(content, **options), expected)


@pytest.mark.parametrize(
    ("name", "page"), [("Расход", "cp1251"), ("流量", "cp932"), ("Průtok", "cp1250")]
)
def test_a_name_is_found_in_any_code_page(name, page):
    content = f"t;{name}\n1;2,5\n".encode(page)
    assert list(column(content, name)) == [2.5]
    assert "not UTF-8" in stored(content).notes[0]
    assert stored(content, encoding=page).table.column_names == ["t", name]


@pytest.mark.parametrize(
    ("content", "options", "name"),
    [
        ("0\n1.5\n2.0\n", {}, "0"),
        (",0\n0,1.5\n1,2\n", {}, "0"),
        ("1.5\n2\n", {"header_row": 0}, "column 1"),
    ],
)
def test_a_column_without_a_name(content, options, name):
    assert list(column(content, name, **options)) == [1.5, 2]


def test_true_and_false_are_events_but_stay_a_covariates_levels():
    dataset = stored("event\nTRUE\nFALSE\n")
    assert [dataset.numeric_share("event", field) for field in ("data.event", "model.fixed")] == [
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("times", "word"),
    [
        ("1871 1872 1873", None),
        ("1873 1872 1871", "runs backwards: row 3 has 1872 after 1873"),
        ("1871 1873 1872", "is out of order: row 4"),
        ("1871 1872 1873 1876", "has a gap: row 5"),
        ("1 2 3 4 5 5 6 7 8 9 10", "repeats a time: row 7"),
        ("1871-01-01 1872-01-01 1873-01-01 1893-01-01", "has a gap: row 5"),
        ("2020-01-02 2020-01-03 2020-01-06 2020-01-07", None),
        ("2020-03-01 2020-02-01 2020-01-01", "runs backwards"),
        ("30.01.2020 31.01.2020 01.02.2020", None),
        ("02/01/2020 01/31/2020 01/30/2020", "runs backwards"),
    ],
)
def test_a_series_gets_a_word_on_its_time_column(tmp_path, times, word):
    notes = study_notes(tmp_path, "Year,y\n" + "".join(f"{time},5\n" for time in times.split()))
    assert word in notes[0] if word else not notes


@pytest.mark.parametrize(
    ("values", "word"),
    [
        ("1 2 3 2 1 9", "In row 7, y is the sum of the rows above"),
        ("1 2 -999 2", "In row 4, y is -999, far from"),
        ("0 500 999 1500", None),
        ("1120 1160 1130 1150", "starts at 1120, but the first state has mean 0"),
    ],
)
def test_a_series_gets_a_word_on_odd_values(tmp_path, values, word):
    notes = study_notes(tmp_path, "\n".join(["y", *values.split()]))
    assert word in notes[0] if word else not notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"y\n", "no rows"),
        (b"1\n2\n", "must name the columns"),
        (b"1,5;2\n2,5;3\n", "must name the columns"),
        (b"1,5,5\n2,4,4\n", "must name the columns"),
        (b"NA\n1\n2\n", "row 1 holds NA, but must name the columns"),
        (b"2020-01-01,5\n2020-01-02,4\n", "holds 2020-01-01,5, but must name the columns"),
        (b"0\n3\n1\n", "`header_row: 0` if there is none, or `header_row: 1`"),
        (b"x y\n7 120\n3 160\n", "may be 2 columns or one number: say `separator: space`"),
        (b"y\n1,42\n2,45\n3,39\n", "may be 1.42, or R's row name and 42"),
        (b"y,y\n1,2\n", "twice"),
        (b"t,y\n1,2\n\n3,abc\n", "row 4: y is 'abc'"),
        (b"y\nabc\n1\n2\n3\n", "row 2: y is 'abc'"),
        (b"t,y\n1,about 2\n2,3\n3,4\n", "row 2: y is 'about 2'"),
        (b"y\n1e999\n", "row 2: y is '1e999'"),
        ("y\n1\n10²\n3\n", "row 3: y is '10²'"),
        (b"t,y\n1,2\n3\n", "row 3 has 1 cells"),
        (b"t,y\n1,2\nno data here\n3,4\n", "row 3 has 1 cells"),
        (b"t,y\n1,2,5\n2,3,5\n", "row 2 has 3 cells"),
        (b't,y\n1,2\n2,"3\n3,4\n', "row 3: a quote is left open"),
        (b"t;y\n1;1,5\n2;2.5\n", r"mixed \(row 3: y is '2.5'; row 2: y is '1,5'\)"),
        (b"t;y\n1;1.250\n2;2.500\n", "row 2: y is '1.250', where the mark may part decimals or"),
        (b"y\n1,120\n963\n", "decimals or thousands"),
        (b"Y,Y_\n1,2\n", "could be any of"),
        (b"flow\n1\n", "unknown column 'y'"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "neither text, xlsx nor Parquet"),
        (b"PAR1\x00\x00", "damaged Parquet"),
        (b"PK\x03\x04", "no xlsx workbook"),
        (workbook(a=[["y"], [1], ["=A2+1"]]), r"row 3: y is '=A2\+1'"),
        (workbook(a=[["y"], [1], ["#DIV/0!"]]), "row 3: y is '#DIV/0!'"),
        (workbook(a=[["y"], [1.125], ["1,5"]]), "mixed"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_refusals_name_the_row(content, cause):
    with pytest.raises(InputError, match=cause):
        column(content)


def test_a_small_archive_cannot_unpack_to_fill_the_memory(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    with zipfile.ZipFile(sink := io.BytesIO(workbook(a=[["y"], [1]])), "a") as archive:
        archive.writestr("ballast", bytes(200_000), zipfile.ZIP_DEFLATED)
    with pytest.raises(InputError, match="unpacks to more"):
        column(sink.getvalue())


@given(st.lists(st.sampled_from([*'y1.,;\t"\n\n\r -é', "NA", "Total", "sep=", "```"]), max_size=30))
def test_any_text_is_read_or_refused(pieces):
    with suppress(InputError):
        dataset = stored("".join(pieces))
        assert len(dataset.rows) == dataset.table.num_rows > 0
        dataset.time_notes()
        dataset.numbers(dataset.table.column_names[0], "data.y")
