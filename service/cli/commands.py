"""The commands."""

import json
import time
from contextlib import suppress
from datetime import timedelta
from typing import Any

import typer
from rich.table import Table
from rich.text import Text

from service import stack
from service.cli import options as o
from service.cli.follow import console, follow, say, show_results
from service.cli.session import check_study, configured, connected, loaded
from service.component import log_to_console
from smclab.client import Client
from smclab.errors import InputError, printable
from smclab.files.documents import read_document
from smclab.files.studies import open_study, ready_studies
from smclab.home import DEFAULT_HOME, LOG_FILE

app = typer.Typer(
    help="Monte Carlo studies of state-space estimators.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def serve(
    home: o.Home = DEFAULT_HOME,
    port: o.Port = 8000,
    mlflow_port: o.MlflowPort = 5000,
    host: o.Host = "127.0.0.1",
    token: o.Token = "",
    allowed_hosts: o.AllowedHosts = "",
    cpus: o.Cpus = None,
    ray_address: o.RayAddress = "",
    mlflow_uri: o.MlflowUri = "",
    database_url: o.DatabaseUrl = "",
    load: o.Load = None,
    models: o.Models = None,
) -> None:
    """Run the API, Ray and MLflow until Ctrl-C."""
    config = configured(**locals())
    log_to_console("smclab")
    with suppress(KeyboardInterrupt), stack.running(config, lasting=True) as service:
        with Client(service.url) as client:
            client.health()
        say(f"API:    {service.url}  (the list of studies; docs at {service.url}/docs)")
        say(f"MLflow: {service.config.mlflow_server}")
        say(f"Home:   {config.home}")
        while True:
            service.require_configured()
            time.sleep(0.5)


@app.command()
def run(
    study: o.StudyFile,
    home: o.Home = DEFAULT_HOME,
    out: o.Out = None,
    server: o.Server = "",
    token: o.Token = "",
    cpus: o.Cpus = None,
    ray_address: o.RayAddress = "",
    mlflow_uri: o.MlflowUri = "",
    database_url: o.DatabaseUrl = "",
    load: o.Load = None,
    models: o.Models = None,
    slurm: o.Slurm = False,
) -> None:
    """Run a study, print its tables, and write its CSV files and its report."""
    own_parts = {"ray_address": ray_address, "mlflow_uri": mlflow_uri, "database_url": database_url}
    config = configured(home, models, load, token=token, cpus=cpus, **own_parts)
    # The service checks it too, but a bad study must leave no new home, folder or dataset.
    data, is_new = open_study(study)[0].get("data"), not (config.home / LOG_FILE).exists()
    if is_new or slurm or (isinstance(data, dict) and "file" in data) or (out and not out.exists()):
        check_study(study, config, server)
    if out:  # found out now, not after a night's work
        out.mkdir(parents=True, exist_ok=True)
    with connected(config, server, stack.ALL_ROLES, slurm=slurm) as session:
        follow(session, session.client.submit(study, go_on=True), out)


@app.command()
def submit(
    study: o.StudyFile,
    idempotency_key: o.IdempotencyKey = "",
    home: o.Home = DEFAULT_HOME,
    server: o.Server = "",
    token: o.Token = "",
    load: o.Load = None,
) -> None:
    """Hand a study to a running service, and print its id."""
    check_study(study, config := configured(home, None, load, token=token), server)
    with connected(config, server, roles=()) as session:
        say(session.client.submit(study, idempotency_key=idempotency_key)["id"])


@app.command()
def preview(
    study: o.StudyFile,
    home: o.Home = DEFAULT_HOME,
    server: o.Server = "",
    token: o.Token = "",
    load: o.Load = None,
    models: o.Models = None,
) -> None:
    """Check a study, and count its cells, fits and cost."""
    check_study(study, config := configured(home, models, load, token=token), server)
    with connected(config, server) as session:
        found = session.client.preview(study)
    cost = timedelta(seconds=round(found["cpu_seconds"]))
    say(f"{found['fits']:,} fits in {found['cells']:,} cells: roughly {cost} of one CPU")
    if (most := found["most_fits"]) > found["fits"]:
        longest = timedelta(seconds=round(found["cpu_seconds"] * most / found["fits"]))
        say(f"If every cell runs to `max`, {most:,} fits: roughly {longest}")
    for note in found["notes"]:
        say(printable(note))


@app.command()
def ready() -> None:
    """List the studies that come with smclab."""
    table = Table(box=None, show_header=False, padding=(0, 2, 1, 0))
    for name in ready_studies():
        table.add_row(name, open_study(name, ready_only=True)[0]["description"])
    console.print(table)


@app.command()
def schema(home: o.Home = DEFAULT_HOME, load: o.Load = None, models: o.Models = None) -> None:
    """Print the JSON Schema of a study file, for an editor."""
    from experiments.planning.schema import study_schema  # the other commands need no numba

    print(json.dumps(study_schema(loaded(configured(home, models, load))), indent=2))


@app.command(name="list")
def list_studies(
    limit: o.Limit = 20, home: o.Home = DEFAULT_HOME, server: o.Server = "", token: o.Token = ""
) -> None:
    """List the submitted studies, newest first."""
    table = Table("id", "name", "state", "fits", "submitted (UTC)", box=None)
    with connected(configured(home, token=token), server) as session:
        for study in session.client.studies(limit=limit):
            fits = f"{study['fits']['done']:,}/{study['fits']['total']:,}"
            submitted = study["created_at"][:16].replace("T", " ")
            table.add_row(
                study["id"], Text(printable(study["name"])), study["state"], fits, submitted
            )
    console.print(table)


@app.command()
def status(
    study: o.StudyId, home: o.Home = DEFAULT_HOME, server: o.Server = "", token: o.Token = ""
) -> None:
    """Print a study's status as JSON."""
    with connected(configured(home, token=token), server) as session:
        found = session.client.status(study)
    say(json.dumps({key: value for key, value in found.items() if key != "spec"}, indent=2))


@app.command()
def results(
    study: o.StudyId,
    out: o.Out = None,
    home: o.Home = DEFAULT_HOME,
    server: o.Server = "",
    token: o.Token = "",
) -> None:
    """Print a study's tables so far, and write its CSV files and its report."""
    with connected(configured(home, token=token), server) as session:
        show_results(session, session.client.status(study), out)


@app.command()
def cancel(
    study: o.StudyId, home: o.Home = DEFAULT_HOME, server: o.Server = "", token: o.Token = ""
) -> None:
    """Stop a study. Its finished fits are kept."""
    with connected(configured(home, token=token), server) as session:
        found = session.client.cancel(study)
    say(f"Study {study} is {found['state']}, with {found['fits']['done']:,} fits.")


@app.command()
def resume(
    study: o.StudyId,
    force: o.Force = False,
    out: o.Out = None,
    home: o.Home = DEFAULT_HOME,
    server: o.Server = "",
    token: o.Token = "",
    load: o.Load = None,
    models: o.Models = None,
    slurm: o.Slurm = False,
) -> None:
    """Run the fits that a study lacks, and follow it to its end."""
    config = configured(home, models, load, token=token)
    with connected(config, server, stack.ALL_ROLES, slurm=slurm) as session:
        follow(session, session.client.resume(study, force=force), out)


def _grid_values(given: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for text in given:
        key, _, values = text.partition("=")
        try:
            grid.setdefault(key, []).extend(read_document(f"values: [{values}]".encode())["values"])
        except InputError:
            values = ""
        if not values:
            raise InputError("--grid", f"must look like T=1000,2000, not {text!r}")
    return grid


@app.command()
def extend(
    study: o.StudyId,
    replicates: o.Replicates = None,
    grid: o.Grid = None,
    force: o.Force = False,
    out: o.Out = None,
    home: o.Home = DEFAULT_HOME,
    server: o.Server = "",
    token: o.Token = "",
    load: o.Load = None,
    models: o.Models = None,
    slurm: o.Slurm = False,
) -> None:
    """Add replicates or grid values, compute what is new, and follow it to its end."""
    values, config = _grid_values(grid or []), configured(home, models, load, token=token)
    with connected(config, server, stack.ALL_ROLES, slurm=slurm) as session:
        larger = session.client.extend(study, replicates=replicates, grid=values, force=force)
        follow(session, larger, out)
