import re

import pytest

from experiments.documents import read_document
from tests.support import ROOT, planned

pytestmark = pytest.mark.xdist_group("survival")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


@pytest.mark.parametrize("page", ["docs/filters.md", "docs/survival.md"])
def test_the_library_examples_run(page):
    names = {}
    exec(blocks(page, "python")[0], names)
    assert names["fit"].status == "ok"


@pytest.mark.parametrize("page", ["README.md", "docs/studies.md"])
def test_the_example_study_is_valid(page):
    assert planned(read_document(blocks(page, "yaml")[0].encode()))[0].fits == 3600


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+\.md)(?:#([\w-]+))?\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]
