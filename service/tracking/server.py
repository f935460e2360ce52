"""MLflow's server in one process, with only the routes that tracking and its pages need."""

import json
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from jinja2.utils import htmlsafe_json_dumps
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from service.config import Config
from service.tracking.addresses import CELLS_VIEW, REPORT_ROUTE, VIEW_TAG, report_page, view_route
from service.tracking.store import prepare_store, store_uri
from service.tracking.tracker import STUDY_TAG, artifact_folder

# It has no login, so every user of the machine can call these. MLflow's other routes run shell
# commands and call outside addresses: its assistant, gateway, webhooks, scorers and jobs.
_SERVED = re.compile(
    rf"""/(|health|version|graphql|get-artifact|static-files/.+|{REPORT_ROUTE}\w+
    |(ajax-)?api/(3\.0/mlflow/server-info|2\.0/mlflow-artifacts/artifacts(/.*)?|2\.0/mlflow/(
        (experiments|metrics|artifacts)/[\w-]+|runs/(?!create-)[\w-]+|logged-models(/.+)?
        |(registered-models|model-versions)/search
    )))""",
    re.VERBOSE,
)
_ARTIFACT_ROOT = "mlflow-artifacts:/"
# What a browser that has never been here would otherwise show: tracing, and the assistant.
_FIRST_VISIT = {
    "mlflow.workflowType_v1": '"machine_learning"',
    "mlflow.assistant.fab.autoOpenedOnFirstLoad_v1": "true",
}
_OWN_VIEW = 'MLflowLocalStorage-1.1-ExperimentPage-["{}"]-ReactComponentState'
_STUDIES_PREPARED = 100
_START = """<style>[data-assistant-ui] {{ display: none !important }}</style><script>
for (const [key, value] of Object.entries({settings})) localStorage[key] ??= value;
if (!location.hash) history.replaceState(null, "", {route});
</script>"""


def _restricted(app: ASGIApp) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":  # its start-up is for the assistant and the jobs alone
            refusal = {
                "error_code": "ENDPOINT_NOT_FOUND",
                "message": "smclab serves tracking alone",
            }
            chosen = app if _SERVED.fullmatch(scope["path"]) else JSONResponse(refusal, 404)
            if scope["path"].endswith("/gateway-proxy"):  # each page asks, and would show a refusal
                chosen = JSONResponse({"endpoints": []})
            await chosen(scope, receive, send)

    return serve


def _start() -> str:
    """The script that leads to the newest study, and opens each with its cells."""
    from mlflow.server import handlers

    store: Any = handlers._get_tracking_store()
    newest = store.search_experiments(
        filter_string=f"tags.`{STUDY_TAG}` LIKE '%' and tags.`{VIEW_TAG}{CELLS_VIEW}` LIKE '%'",
        order_by=["creation_time DESC"],
        max_results=_STUDIES_PREPARED,
    )
    settings = dict(_FIRST_VISIT)
    for experiment in newest:
        with suppress(ValueError, KeyError, TypeError):  # anybody may have written the tag
            state = json.loads(json.loads(experiment.tags[VIEW_TAG + CELLS_VIEW])["state"])
            settings[_OWN_VIEW.format(experiment.experiment_id)] = json.dumps(state)
    route = view_route(newest[0].experiment_id) if newest else "#/experiments"
    return _START.format(settings=htmlsafe_json_dumps(settings), route=htmlsafe_json_dumps(route))


def _add_pages(pages: Any, config: Config) -> None:
    import flask

    index = Path(pages.static_folder, "index.html").read_text("utf-8")

    def front_page() -> Any:
        return index.replace("<title>", f"{_start()}<title>", 1), {"Cache-Control": "no-store"}

    def report(study: str) -> Any:
        return flask.redirect(report_page(config.api_page, study))

    def keep_artifacts_inside() -> Any:
        """Or an experiment's artifacts could be any folder that this user may read or write."""
        if flask.request.path.endswith("/experiments/create"):
            body = flask.request.get_json(force=True, silent=True)
            body = json.loads(body) if isinstance(body, str) else body or {}
            if body.get("artifact_location") or body.get("artifactLocation"):
                refusal = "artifact_location: smclab's MLflow keeps all artifacts in its home"
                return {"error_code": "INVALID_PARAMETER_VALUE", "message": refusal}, 400
        return None

    pages.view_functions["serve"] = front_page
    pages.add_url_rule(f"/{REPORT_ROUTE}<study>", view_func=report)
    pages.before_request(keep_artifacts_inside)


def create_app(config: Config) -> ASGIApp:
    import mlflow.server
    from mlflow.server import constants, handlers

    prepare_store(config.own_mlflow_store)
    store = store_uri(config.own_mlflow_store)
    os.environ.update(
        {
            constants.BACKEND_STORE_URI_ENV_VAR: store,
            constants.REGISTRY_STORE_URI_ENV_VAR: store,
            constants.ARTIFACT_ROOT_ENV_VAR: _ARTIFACT_ROOT,
            constants.SERVE_ARTIFACTS_ENV_VAR: "true",
            constants.ARTIFACTS_DESTINATION_ENV_VAR: artifact_folder(config).as_uri(),
        }
    )
    handlers.initialize_backend_stores(store, store, _ARTIFACT_ROOT)
    _add_pages(mlflow.server.app, config)
    with warnings.catch_warnings(action="ignore"):  # MLflow's own deprecations
        from mlflow.server.fastapi_app import app

    return _restricted(app)
