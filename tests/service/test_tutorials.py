"""The tutorials and the README, followed from their own code blocks on the real service."""

import pytest

from manual.tutorials import FOLDER, follow, plots
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("service")


@pytest.fixture(autouse=True)
def on_the_service(service, monkeypatch):
    """What a page has run is deleted, so that no later test waits for its MLflow runs."""
    monkeypatch.setenv("SMCLAB_HOME", str(service.home))
    before = {study["id"] for study in service.client.studies()}
    yield
    for key in {study["id"] for study in service.client.studies(limit=5)} - before:
        service.client.delete(key)


@pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda page: page.stem)
def test_a_tutorial_prints_what_it_quotes_and_draws_what_it_shows(page, tmp_path):
    assert follow(page, tmp_path).misquoted == []
    drawn = plots(page, tmp_path)
    assert drawn
    assert [image.name for image, made in drawn.items() if made is None] == []


def test_the_readme_compares_its_method_with_kalman(tmp_path):
    printed = follow(ROOT / "README.md", tmp_path, languages=["python"]).printed
    rows = [line.split() for line in printed.splitlines() if "state_variance" in line]
    assert [(row[0], row[3]) for row in rows] == [("kalman", "100"), ("moments", "100")]
    assert [float(row[4]) for row in rows] == pytest.approx([1, 1], abs=0.2)
