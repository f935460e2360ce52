"""The ledger's tables. A change here needs a migration."""

import json
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)

from workers.packing import as_json


class Json(TypeDecorator[Any]):
    """JSON as text, which keeps infinities, every digit and the order of keys on any database."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Any) -> str:
        return as_json(value)

    def process_result_value(self, value: Any, dialect: Any) -> Any:
        return None if value is None else json.loads(value)


def _required(name: str, kind: Any, *constraints: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, *constraints, nullable=False, **options)


# The prefix lets the ledger share a database with MLflow, which has `datasets` too.
metadata = MetaData()

datasets = Table(
    "smclab_datasets",
    metadata,
    Column("id", Text, primary_key=True),
    _required("description", Json),
    _required("content", LargeBinary),  # as it was uploaded
    _required("parsed", LargeBinary),  # as it was read then: Parquet
)

studies = Table(
    "smclab_studies",
    metadata,
    Column("number", Integer, primary_key=True),
    _required("id", Text, unique=True),
    _required("name", Text),
    _required("state", Text, index=True),
    _required("message", Text, default=""),
    _required("revision", Integer, default=0),  # rises when its work changes
    _required("numerics_version", Integer),
    Column("idempotency_key", Text, unique=True),
    _required("request_digest", Text),
    _required("created_at", Double),
    Column("started_at", Double),
    Column("ended_at", Double),
    Column("experiment_id", Text),
    _required("tracked", Boolean, default=False, index=True),  # MLflow has all that there is
    _required("deleted", Boolean, default=False),
    _required("versions", Json),
    _required("notes", Json),
    _required("spec", Json),
    sqlite_autoincrement=True,
)

cells = Table(
    "smclab_cells",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("study", Text, ForeignKey("smclab_studies.id")),
    _required("key", Text),
    _required("position", Integer),
    _required("replicates", Integer),
    _required("done", Integer, default=0),
    _required("failed", Integer, default=0),
    _required("seconds", Double, default=0.0),
    _required("runs_wanted", Integer),  # replicates up to this one get an MLflow run
    _required("runs_queued", Integer, default=0),
    _required("runs_done", Integer, default=0),
    _required("published", Integer, default=0),  # the fits that its MLflow run sums up
    Column("run_id", Text),
    _required("method", Text),
    _required("stream", Text),
    _required("expected_seconds", Double),
    Column("reference", Text, nullable=False, server_default=""),
    _required("grid_values", Json),
    _required("truths", Json),
    _required("definition", Json),
    UniqueConstraint("study", "key"),
    sqlite_autoincrement=True,
)

sources = Table(
    "smclab_sources",
    metadata,
    Column("study", Text, ForeignKey("smclab_studies.id"), primary_key=True),
    Column("digest", Text, primary_key=True),
    _required("declares", Json),  # [[kind, name]], as far as the study takes them from here
    _required("content", Json),
)

origins = Table(
    "smclab_origins", metadata, Column("id", Text, primary_key=True), _required("description", Json)
)

fits = Table(
    "smclab_fits",
    metadata,
    Column("cell", Integer, ForeignKey("smclab_cells.id"), primary_key=True),
    Column("replicate", Integer, primary_key=True),
    _required("seed", BigInteger),
    _required("seconds", Double),
    _required("status", Text),
    _required("message", Text),
    _required("origin", Text, ForeignKey("smclab_origins.id")),
    _required("quantities", Json),  # {name: [estimate, se, truth]}, and perhaps lower, upper
    _required("curves", Json),  # [[name, axis, x, values]]
)

# The fits that wait for their MLflow run. A claimed one may have it already.
outbox = Table(
    "smclab_outbox",
    metadata,
    Column("cell", Integer, ForeignKey("smclab_cells.id"), primary_key=True),
    Column("replicate", Integer, primary_key=True),
    _required("claimed", Boolean, default=False),
)

heartbeats = Table(
    "smclab_heartbeats",
    metadata,
    Column("role", Text, primary_key=True),
    _required("seen_at", Double),
    _required("report", Json),
)
