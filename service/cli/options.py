"""The command line's options. Each has its SMCLAB_* variable."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(name: str, help: str, **limits: Any) -> Any:
    variable = f"SMCLAB_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", help=help, envvar=variable, **limits)


StudyFile = Annotated[str, typer.Argument(help="A YAML or JSON file, or a ready study's name.")]
StudyId = Annotated[str, typer.Argument(metavar="ID", help="The study's id.")]

Home = Annotated[Path, _option("home", "The folder of the ledger and of MLflow's store.")]
Out = Annotated[
    Path | None,
    _option("out", "The folder for the CSV files and the report; by default results/NAME-ID."),
]
Server = Annotated[str, _option("server", "The URL of a running service, in place of the home's.")]
Token = Annotated[str, _option("token", "The API's bearer token.")]
Host = Annotated[str, _option("host", "The API's address. Beyond loopback it needs a token.")]
Port = Annotated[int, _option("port", "The API's port; 0 is any.", min=0, max=65535)]
MlflowPort = Annotated[int, _option("mlflow-port", "MLflow's port; 0 is any.", min=0, max=65535)]
AllowedHosts = Annotated[str, _option("allowed-hosts", "The API's host names, parted by commas.")]
Cpus = Annotated[int | None, _option("cpus", "CPUs for fits; by default all.", min=1)]
Load = Annotated[
    list[Path] | None,
    _option("load", "A Python file, folder or installed module with your own methods or models."),
]
Models = Annotated[list[Path] | None, _option("models", "The same as --load.")]
RayAddress = Annotated[str, _option("ray-address", "Your own Ray cluster, as HOST:PORT.")]
Slurm = Annotated[bool, _option("slurm", "Run on all the nodes of the Slurm job that this is in.")]
MlflowUri = Annotated[str, _option("mlflow-uri", "The URL of your own MLflow server.")]
DatabaseUrl = Annotated[str, _option("database-url", "Your own database for the ledger.")]
IdempotencyKey = Annotated[str, _option("idempotency-key", "The same key gives the same study.")]
Force = Annotated[bool, _option("force", "Go on under other numerics, or changed code.")]
Yes = Annotated[bool, _option("yes", "Do not ask first.")]
Limit = Annotated[int, _option("limit", "How many to list.", min=1, max=1000)]
Replicates = Annotated[int | None, _option("replicates", "The new total for each cell.")]
Grid = Annotated[list[str] | None, _option("grid", "Further values, as T=1000,2000.")]
