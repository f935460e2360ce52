"""The API's own behaviour, on a real ledger with nothing behind it."""

import re

import pytest
import schemathesis
from fastapi.testclient import TestClient
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error

from service.api.app import create_app
from service.config import Config, StartupError
from service.ledger.database import Database
from tests.support import small_study


def application(home, **settings):
    config = Config(home=home, **settings)
    database = Database(config.ledger_url)
    database.migrate()
    return create_app(config, database)


def client_of(app):
    return TestClient(app, base_url="http://127.0.0.1:8000")


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    return client_of(application(tmp_path_factory.mktemp("api")))


def test_submission(api):
    response = api.post("/studies", json=small_study(), headers={"Idempotency-Key": "a"})
    study = api.get(response.headers["Location"]).json()
    assert (response.status_code, study["id"], study["state"]) == (
        202,
        response.json()["id"],
        "queued",
    )
    assert study["fits"] == {"done": 0, "total": 16, "failed": 0}
    assert (study["message"], study["tracking"]["behind"]) == ("waiting for the runner", True)
    again = api.post("/studies", json=small_study(), headers={"Idempotency-Key": "a"})
    assert again.json()["id"] == study["id"]
    assert api.get(f"/studies/{study['id']}/estimates").json() == []
    assert api.get(f"/studies/{study['id']}/curves?format=csv").text.startswith('"method","T"')


def test_the_list_is_paged(api):
    yaml = "{name: %s, model: {name: local_level}, methods: [{name: kalman}]}"
    for name in "abc":
        api.post("/studies", content=yaml % name).raise_for_status()
    page = api.get("/studies?limit=2&offset=1").json()
    assert [study["name"] for study in page["items"]] == ["b", "a"]
    assert f'smclab_studies{{state="queued"}} {page["total"]}.0' in api.get("/metrics").text


def test_a_bad_study_and_a_preview_leave_nothing(api):
    before = api.get("/studies").json()["total"]
    response = api.post("/studies", json=small_study(grid={"particles": [0]}))
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, "grid.particles")
    assert api.post("/studies/preview", json=small_study()).json()["fits"] == 16
    assert api.get("/studies").json()["total"] == before


def test_refusals(api):
    assert api.get("/studies/none/summary").status_code == 404
    assert api.get("/studies?limit=x").json()["errors"][0]["field"] == "limit"
    assert api.post("/studies", content=b" " * 1_000_001).status_code == 413
    assert api.post("/studies", content=iter([b" " * 600_000] * 2)).status_code == 413
    assert api.post("/datasets", files={"file": b"y\n1"}).status_code == 415


def test_a_files_reading_can_be_chosen_and_never_changes(api):
    content = b"t;y\n1;1.250\n2;2.500\n"
    doubtful, chosen, again = (
        api.post("/datasets", content=content, params=query).json()
        for query in ({}, {"decimal": ",", "header_row": 1}, {})
    )
    assert [found["columns"][1]["type"] for found in (doubtful, chosen)] == ["text", "number"]
    assert "decimals or thousands" in doubtful["notes"][0]
    assert chosen["id"] != doubtful["id"] == again["id"]
    refused = api.post("/datasets?decimals=,", content=content)
    assert refused.json()["errors"][0]["field"] == "decimals"


def test_an_unknown_reference_is_refused_before_anything_is_sent(api):
    study = api.post("/studies", json=small_study()).json()["id"]
    for route in ("comparisons", "report"):
        assert api.get(f"/studies/{study}/{route}").status_code == 200
        assert api.get(f"/studies/{study}/{route}?reference=none").status_code == 422


def test_the_catalogue_gives_settings_with_their_defaults(api):
    methods = {method["name"]: method for method in api.get("/catalogue").json()["methods"]}
    assert methods["csir"]["settings"]["resampling"]["default"] == "systematic"


def test_the_docs_page_loads_from_the_service_alone(api):
    addresses = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert len(addresses) >= 2
    assert all(url.startswith("/static/") and api.get(url).is_success for url in addresses)


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:5000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
    ],
)
def test_hosts_and_origins(api, headers, code):
    assert api.post("/studies/preview", json=small_study(), headers=headers).status_code == code


def test_the_token(tmp_path):
    api = client_of(application(tmp_path, token="secret", allowed_hosts="lab.example"))
    tries = [
        {},
        {"Authorization": "Bearer wrong"},
        {"Authorization": "Bearer secret", "Host": "lab.example"},
    ]
    assert [api.get("/studies", headers=headers).status_code for headers in tries] == [
        401,
        401,
        200,
    ]
    assert api.get("/health").json()["status"] == "degraded"
    Config(host="0.0.0.0", published_on="127.0.0.1").require_token_if_exposed()
    with pytest.raises(StartupError, match="token is needed"):
        Config(host="0.0.0.0").require_token_if_exposed()


def test_schemathesis_finds_no_server_error(tmp_path):
    app = application(tmp_path, allowed_hosts="testserver")
    study = client_of(app).post("/studies", json=small_study()).json()["id"]
    codes = set()
    operations = [
        result.ok()
        for result in schemathesis.openapi.from_asgi("/openapi.json", app).get_all_operations()
    ]
    for operation in sorted(operations, key=lambda operation: operation.method == "delete"):

        @settings(max_examples=12, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(operation.as_strategy())
        def check(case):
            codes.add(case.call_and_validate(checks=[not_a_server_error]).status_code)
            if "id" in (case.path_parameters or {}):
                case.path_parameters["id"] = study
                codes.add(case.call_and_validate(checks=[not_a_server_error]).status_code)

        check()
    assert {200, 404, 422} <= codes


def test_a_full_disk_is_named_and_does_no_damage(small_disk):
    api = client_of(application(small_disk))
    study = api.post("/studies", json=small_study()).json()["id"]
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(30_000_000))
    assert api.post("/studies", json=small_study()).status_code == 507
    assert "disk is full" in api.get(f"/studies/{study}").json()["message"]
    (small_disk / "ballast").unlink()
    assert api.post("/studies", json=small_study()).status_code == 202
    assert api.get("/studies").json()["total"] == 2
