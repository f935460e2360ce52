"""A second study in the same results folder."""

import json
import os

from service.cli.folder import replacing


def write(out, *names):
    with replacing(out, names) as edited:
        for name in names:
            (out / name).parent.mkdir(exist_ok=True)
            (out / name).write_text(name)
    return edited


def held(out):
    return {str(file.relative_to(out)) for file in out.rglob("[!.]*")}


def test_the_first_studys_files_go_and_the_users_stay(tmp_path):
    write(tmp_path, "tables/a.md", "tables/b.md", "tables/c.md", "source/m.py")
    (tmp_path / "tables" / "b.md").write_text("edited")
    (tmp_path / "tables" / "mine.md").write_text("mine")
    assert write(tmp_path, "tables/c.md") == ["tables/b.md"]
    assert held(tmp_path) == {"tables", "tables/b.md", "tables/c.md", "tables/mine.md"}


def test_a_folder_of_an_earlier_release_is_known_by_its_report(tmp_path):
    (tmp_path / "figures").mkdir()
    for name in ("a.svg", "a.pdf", "b.svg", "mine.svg"):
        (tmp_path / "figures" / name).write_text(name)
    (page := tmp_path / "report.html").write_text('<a download="a.svg"><a download="b.svg">')
    os.utime(tmp_path / "figures" / "b.svg", (0, page.stat().st_mtime + 600))
    assert write(tmp_path, "report.html") == ["figures/b.svg"]
    assert held(tmp_path) == {"report.html", "figures", "figures/b.svg", "figures/mine.svg"}


def test_a_list_cannot_name_a_file_outside_its_folder(tmp_path):
    write(tmp_path, "outside")
    listed = json.loads((tmp_path / ".smclab-files.json").read_text())
    (out := tmp_path / "out").mkdir()
    (out / ".smclab-files.json").write_text(json.dumps({"../outside": listed["outside"]}))
    write(out, "report.html")
    assert (tmp_path / "outside").exists()
