import sys
from pathlib import Path

import pytest

from experiments import catalogue
from experiments.catalogue import BUILT_IN, load
from experiments.loading.modules import run_source
from experiments.loading.sources import of_file, read_sources
from smclab.errors import InputError
from tests.support import ROOT, planned, small_study

METHOD = "import smclab\n@smclab.method\ndef {name}(y):\n    {body}\n"


def written(folder, **files):
    for name, text in files.items():
        (path := folder / f"{name.replace('__', '/').replace('INIT', '__init__')}.py").parent.mkdir(
            parents=True, exist_ok=True
        )
        path.write_text(text)
    return str(folder)


def method(name="mine", body="return {'a': 1}"):
    return METHOD.format(name=name, body=body)


def answer(place, name="mine"):
    study = small_study(methods=[{"name": name}], grid={})
    return planned(study, load=[place])[1][0].fit(1).outcome


def test_neighbours_travel_even_under_our_own_names(tmp_path):
    body = "import service, experiments.deep; return {'a': service.A + experiments.deep.B}"
    files = {"service": "A = 1", "experiments__deep": "from .other import B", "unused": "1 / 0"}
    written(tmp_path, mine=method(body=body), experiments__other="B = 2", **files)
    (source,) = read_sources(str(tmp_path))
    assert set(source.files) == {
        "mine.py",
        "service.py",
        "experiments/deep.py",
        "experiments/other.py",
    }
    assert answer(tmp_path).quantities["a"].estimate == 3
    written(tmp_path, experiments__other="B = 5")
    assert read_sources(str(tmp_path))[0].digest != source.digest
    assert answer(tmp_path).quantities["a"].estimate == 6
    assert sys.modules["experiments"].__file__.startswith(str(ROOT))


def test_a_fault_in_a_neighbour_names_its_line(tmp_path):
    written(
        tmp_path, mine=method(body="from lib.tools import f; f()"), lib__tools="def f():\n  1 / 0"
    )
    assert answer(tmp_path).message.startswith("lib/tools.py, line 2: ZeroDivisionError")


def test_numba_can_cache_a_users_kernel(tmp_path):
    kernel = "import numba\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n"
    written(tmp_path, mine=kernel + method(body="return {'a': twice(4)}"))
    assert answer(tmp_path).quantities["a"].estimate == 8


def test_a_damaged_copy_of_a_file_is_replaced(tmp_path):
    text = method(body="return {'a': 1}")
    written(tmp_path, mine=text)
    source = of_file(tmp_path / "mine.py")
    function = run_source(source)["mine"]
    (copy := Path(function.__code__.co_filename)).write_bytes(b"\xff\x00")
    del sys.modules[function.__module__]
    assert run_source(source)["mine"](None) == {"a": 1}
    assert copy.read_text() == text


def test_what_two_files_import_is_declared_once(tmp_path):
    shared = "from smc_core import sir\nfrom shared import mine\nclass Row(tuple): pass\n"
    folder = written(tmp_path, a=shared, shared=method(), z=shared + "# another", helper="X = 1")
    assert load(folder).methods["mine"].source.name == "shared.py"
    assert load([f"{folder}/a.py", f"{folder}/helper.py"]).methods["mine"].source.name == "a.py"


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        ({"a": method(), "b": "\n" + method()}, "a.py, line 2 and b.py, line 3 both define mine"),
        ({"a": method("sir")}, "a.py, line 2: sir is built in, so rename it"),
        (
            {"a": "import absent\n" + method()},
            "a.py, line 1: ModuleNotFoundError: No module named 'absent'",
        ),
        ({"a": "import b\n" + method(), "b": "\nx = ("}, "b.py, line 2: SyntaxError"),
        ({"a": method() + "raise SystemExit"}, "a.py, line 5: it called sys.exit"),
        ({"a": method() + "smclab.run('nile')"}, "a.py, line 5: .* starts a study"),
        ({"a": method().replace("method", "method(need=1)")}, "line 2: .* has no option need"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, files, fault):
    with pytest.raises(InputError, match=fault):
        load(written(tmp_path, **files))


def test_a_users_name_hides_a_later_built_in_with_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "_RESERVED", catalogue._RESERVED.replace("csir", ""))
    plan, jobs = planned(small_study(grid={}), load=[written(tmp_path, a=method("csir"))])
    assert plan.notes == ["The method csir is that of a.py, and not the built-in one."]
    assert list(jobs[1].fit(1).outcome.quantities) == ["a"]


def test_an_installed_package_offers_its_methods(tmp_path, monkeypatch, caplog):
    written(tmp_path, plugged__INIT="", plugged__methods=method("plugged"), broken="import absent")
    (about := tmp_path / "plugged-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: plugged\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[smclab]\na = plugged.methods\nb = broken\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert catalogue.installed.__wrapped__().methods.keys() - BUILT_IN.methods.keys() == {"plugged"}
    assert "broken is left out: broken.py, line 1: ModuleNotFoundError" in caplog.text
    assert answer("plugged.methods", "plugged").status == "ok"
    with pytest.raises(InputError, match="neither a file, a folder nor an installed module"):
        load("plugged.absent")
