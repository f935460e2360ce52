"""The pages, and MLflow's, in Debian's Chromium."""

import itertools
import json
import shutil
import threading
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from service.api.app import create_app
from service.config import Config
from service.ledger import studies
from service.ledger.database import Database
from tests.service.live import mlflow_experiment, mlflow_runs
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
    studies.submit(database, small_study())
    server = uvicorn.Server(uvicorn.Config(create_app(config, database), port=0, log_config=None))
    (thread := threading.Thread(target=server.run)).start()
    try:
        until(lambda: server.started)
        page.goto(f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}")
        page.get_by_label("Token").fill("secret")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Report").click()
        expect(page.get_by_text("No fit has ended yet.")).to_be_visible()
    finally:
        server.should_exit = True
        thread.join()


def compared(page, metric):
    """A row of MLflow's metrics. Names and values are two grids, which draw what is in view."""
    return page.wait_for_function(
        """(metric) => {
          const [names, values] = document.querySelectorAll('.ReactVirtualized__Grid');
          const name = [...names?.querySelectorAll('a') ?? []].find(a => a.textContent == metric);
          if (!name) {
            const atEnd = values?.scrollTop + values?.clientHeight >= values?.scrollHeight - 1;
            return void values?.scrollTo(0, atEnd ? 0 : values.scrollTop + 90);
          }
          const cells = [...values.firstChild.children];
          const row = cells.filter(cell => cell.style.top == name.parentElement.style.top);
          return row.length == 2 && row.map(cell => cell.textContent);
        }""",
        arg=metric,
    ).json_value()


def test_mlflow_compares_two_cells_and_plots_two_curves(page, service, study):
    page.goto(service.url)
    page.get_by_role("row").filter(has_text=study["id"]).get_by_role("link", name="MLflow").click()
    for cell in ("kalman T=20", "csir T=20"):
        row = page.get_by_role("row").filter(has=page.get_by_role("link", name=cell, exact=True))
        row.get_by_role("checkbox", name="toggle row selection").check()
    page.get_by_role("button", name="Compare", exact=True).click()
    summary = service.client.summary(study["id"]).query("quantity == 'state_variance'")
    shown = sorted(map(float, compared(page, "state_variance/mse")))
    assert shown == pytest.approx(sorted(summary["mse"]), abs=0.001)

    fits = [run["run_id"] for run in mlflow_runs(study) if run["tags"]["smclab.kind"] == "fit"]
    server, experiment = mlflow_experiment(study["mlflow_url"])
    chosen = f"runs={quote(json.dumps(fits))}&experiments={quote(json.dumps([experiment]))}"
    page.goto("about:blank")  # or MLflow would go on showing the cells for a while
    page.goto(f"{server}/#/compare-runs?{chosen}")
    compared(page, curve := "curve/log_likelihood/state_variance")
    page.get_by_role("link", name=curve).click()
    plotted = page.wait_for_function(
        """() => {
          const lines = document.querySelector('.js-plotly-plot')?.data ?? [];
          const long = lines.filter(line => line.y?.length > 1);
          const whole = Object.fromEntries(long.map(line => [line.name, line.y]));
          return Object.keys(whole).length == 2 && whole;
        }"""
    ).json_value()
    curves = service.client.curves(study["id"]).query("replicate == 1 and axis == 'state_variance'")
    assert plotted == {
        f"{method} T=20 #1": pytest.approx(list(own["value"]))
        for method, own in curves.groupby("method")
    }
