"""The pages, and MLflow's, in Debian's Chromium."""

import itertools
import re
import shutil
import threading
from pathlib import Path
from urllib.parse import urljoin
from xml.etree import ElementTree

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from service.api.app import create_app
from service.config import Config
from service.ledger import studies
from service.ledger.database import Database
from tests.support import small_study, until

pytestmark = pytest.mark.xdist_group("service")

NAME = "<b>pages</b> & <img src=x>"
PATIENCE = 180_000  # it only keeps a failure from hanging
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Debian's chromium is not installed")
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    offline.append("--disable-background-networking")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=offline)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1600, "height": 1000}) as context:
        context.set_default_timeout(PATIENCE)
        yield context.new_page()


@pytest.fixture
def our_page(page, service):
    """One that fails its test if it asks another host for anything, or its script breaks."""
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
    yield page
    ours = (f"{service.url}/", f"blob:{service.url}/", "data:")
    assert requests
    assert ([url for url in requests if not url.startswith(ours)], errors) == ([], [])


@pytest.fixture(scope="module")
def study(service, browser):
    document = small_study(name=NAME, replicates=6, grid={"T": [20]}, tracking={"fit_runs": 2})
    return service.client.wait(service.client.submit(document)["id"], tracking=True, timeout=400)


def test_the_list_follows_a_study_without_a_reload(our_page, service, study):
    our_page.goto(service.url)
    expect(our_page.get_by_role("row").filter(has_text=study["id"])).to_contain_text(NAME)
    endless = small_study(replicates=10**6, grid={}, tracking={"fit_runs": 0})
    running = service.client.submit(endless)["id"]
    try:
        row = our_page.get_by_role("row").filter(has_text=running)
        expect(row).to_contain_text("running")
        expect(row.get_by_role("progressbar")).not_to_have_js_property("value", 0)
    finally:
        service.client.delete(running)
    expect(row).to_have_count(0)


def overlap(one, other):
    return all(
        min(one[at] + one[size], other[at] + other[size]) - max(one[at], other[at]) > 3
        for at, size in (("x", "width"), ("y", "height"))
    )


def test_the_report_opens_from_the_list_and_exports(our_page, service, study):
    our_page.goto(service.url)
    our_page.get_by_role("row").filter(has_text=study["id"]).get_by_text("Report").click()
    expect(our_page.get_by_role("heading", level=1)).to_have_text(NAME)
    our_page.wait_for_load_state()
    figure = our_page.locator("#likelihood-log_likelihood-state_variance")
    expect(figure).to_contain_text("kalman (exact)")
    boxes = our_page.locator("figure text").evaluate_all(
        "texts => texts.map(text => text.getBoundingClientRect().toJSON())"
    )
    assert len(boxes) > 50
    assert not any(itertools.starmap(overlap, itertools.combinations(boxes, 2)))

    def downloaded(place, link):
        with our_page.expect_download() as download:
            place.get_by_role("link", name=link, exact=True).click()
        return Path(download.value.path()).read_bytes()

    assert ElementTree.fromstring(downloaded(figure, "SVG")).tag.endswith("svg")
    assert downloaded(figure, "PDF").startswith(b"%PDF")
    table = our_page.locator("#summary-state_variance")
    summary = service.client.summary(study["id"]).iloc[0]
    bias, error = table.get_by_role("cell").nth(2).inner_text().rstrip(")").split(" (")
    assert abs(float(bias) - summary["bias"]) <= 0.06 * summary["bias_mcse"]
    assert f"| {bias} ({error}) |" in downloaded(table, "Markdown").decode()
    assert rf"${bias}\;({error})$" in downloaded(table, "LaTeX").decode()


def test_the_docs_work_offline(our_page, service):
    our_page.goto(f"{service.url}/docs")
    expect(our_page.get_by_text("/studies/{id}/report")).to_be_visible()


def test_the_list_asks_for_the_token_and_opens_a_report_with_it(page, tmp_path):
    config = Config(home=tmp_path, token="secret")
    (database := Database(config.ledger_url)).migrate()
    key = studies.submit(database, small_study())
    server = uvicorn.Server(uvicorn.Config(create_app(config, database), port=0, log_config=None))
    (thread := threading.Thread(target=server.run)).start()
    try:
        until(lambda: server.started)
        page.goto(url := f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}")
        page.get_by_label("Token").fill("secret")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Report").click()
        expect(page.get_by_text("No fit has ended yet.")).to_be_visible()
        page.goto(f"{url}/?report={key}")
        expect(page.get_by_text("No fit has ended yet.")).to_be_visible()
    finally:
        server.should_exit = True
        thread.join()


def table_of(page, count):
    """The rows of MLflow's table, each by its headings, as far as they are in view."""
    expect(page.get_by_text(re.compile(rf"^{count} matching runs?$"))).to_be_visible()
    return page.wait_for_function(
        """(count) => {
          const seen = (part) => part.getBoundingClientRect().right <= innerWidth;
          const all = (within, kind) => [...within.querySelectorAll(kind)].filter(seen);
          const id = (part) => part.getAttribute('col-id');
          const text = (part) => part.innerText.trim().split('\\n').at(-1);
          const names = new Map(all(document, '.ag-header-cell').map(h => [id(h), text(h)]));
          const rows = [];
          for (const cell of all(document, '.ag-row .ag-cell')) {
            const row = rows[cell.parentElement.getAttribute('row-index')] ??= {};
            row[names.get(id(cell))] = text(cell);
          }
          return rows.length == count && rows.every(row => Object.keys(row).length > 4) && rows;
        }""",
        arg=count,
    ).json_value()


def followed(page, link):
    """MLflow opens a link of a description in a new tab."""
    page.goto(
        urljoin(page.url, page.get_by_role("link", name=link, exact=True).get_attribute("href"))
    )


def test_a_newcomer_compares_methods_curves_and_studies_in_mlflow(page, service, study):
    fragile = {"name": "fragile", "waits_for": "/" + "x" * 300}
    failing = small_study(name="failing", methods=[fragile], estimate={}, grid={}, replicates=1)
    failing = service.client.wait(service.client.submit(failing)["id"], tracking=True, timeout=400)
    page.goto(service.mlflow)
    table_of(page, 1)
    followed(page, "the failed fits")
    expect(page.get_by_role("gridcell").filter(has_text="File name too long")).to_be_visible()

    page.goto(service.url)
    for key in (study["id"], failing["id"]):
        page.get_by_role("row").filter(has_text=key).get_by_role("checkbox").check()
    page.get_by_role("link", name="Compare these 2 studies in MLflow").click()
    assert {row["Run Name"]: row["Experiment Name"][-13:-1] for row in table_of(page, 3)} == {
        "kalman T=20": study["id"],
        "csir T=20": study["id"],
        "fragile": failing["id"],
    }

    page.goto(service.url)
    page.get_by_role("row").filter(has_text=study["id"]).get_by_role("link", name="MLflow").click()
    summary = service.client.summary(study["id"]).query("quantity == 'state_variance'")
    rows, summary = table_of(page, 2), summary.sort_values("mse")
    assert [(row["method"], row["T"]) for row in rows] == [(name, "20") for name in summary.method]
    for heading, measure in {
        "bias": "bias",
        "SE": "empirical_se",
        "MSE": "mse",
        "coverage": "coverage",
    }.items():
        assert [float(row[heading]) for row in rows] == pytest.approx(list(summary[measure]), 5e-4)
    unwanted = page.get_by_text(re.compile("ENDPOINT_NOT_FOUND|MLflow Assistant"))
    assert unwanted.filter(visible=True).count() == 0

    followed(page, "one replicate's curves")
    plotted = page.wait_for_function(
        """() => {
          const lines = document.querySelector('.js-plotly-plot')?.data ?? [];
          const long = lines.filter(line => line.y?.length > 1);
          const whole = Object.fromEntries(long.map(line => [line.name, [line.x, line.y]]));
          return Object.keys(whole).length == 2 && whole;
        }"""
    ).json_value()
    curves = service.client.curves(study["id"]).query("replicate == 1 and axis == 'state_variance'")
    assert plotted == {
        f"{method} T=20 #1": [pytest.approx(list(own[column])) for column in ("x", "value")]
        for method, own in curves.groupby("method")
    }
    followed(page, "the report")
    expect(page.get_by_role("heading", level=1)).to_have_text(NAME)
