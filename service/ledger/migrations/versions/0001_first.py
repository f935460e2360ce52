"""The first format of the ledger."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _fit_key() -> list[sa.Column[Any]]:
    return [
        sa.Column("cell", sa.Integer, sa.ForeignKey("smclab_cells.id"), primary_key=True),
        sa.Column("replicate", sa.Integer, primary_key=True),
    ]


def upgrade() -> None:
    op.create_table(
        "smclab_datasets",
        sa.Column("id", sa.Text, primary_key=True),
        *_required(sa.Text, "description"),
        *_required(sa.LargeBinary, "content", "parsed"),
    )
    op.create_table(
        "smclab_studies",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("state", sa.Text, nullable=False, index=True),
        sa.Column("tracked", sa.Boolean, nullable=False, index=True),
        *_required(sa.Boolean, "deleted"),
        *_required(sa.Integer, "revision", "numerics_version"),
        *_required(sa.Double, "created_at"),
        sa.Column("started_at", sa.Double),
        sa.Column("ended_at", sa.Double),
        sa.Column("idempotency_key", sa.Text, unique=True),
        sa.Column("experiment_id", sa.Text),
        *_required(sa.Text, "name", "message", "request_digest", "versions", "notes", "spec"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "smclab_cells",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("study", sa.Text, sa.ForeignKey("smclab_studies.id"), nullable=False),
        *_required(sa.Integer, "position", "replicates", "done", "failed", "published"),
        *_required(sa.Integer, "runs_wanted", "runs_queued", "runs_done"),
        *_required(sa.Double, "seconds", "expected_seconds"),
        sa.Column("run_id", sa.Text),
        *_required(sa.Text, "key", "method", "stream", "grid_values", "truths", "definition"),
        sa.UniqueConstraint("study", "key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "smclab_origins",
        sa.Column("id", sa.Text, primary_key=True),
        *_required(sa.Text, "description"),
    )
    op.create_table(
        "smclab_fits",
        *_fit_key(),
        *_required(sa.BigInteger, "seed"),
        *_required(sa.Double, "seconds"),
        sa.Column("origin", sa.Text, sa.ForeignKey("smclab_origins.id"), nullable=False),
        *_required(sa.Text, "status", "message", "quantities", "curves"),
    )
    op.create_table("smclab_outbox", *_fit_key(), *_required(sa.Boolean, "claimed"))
    op.create_table(
        "smclab_heartbeats",
        sa.Column("role", sa.Text, primary_key=True),
        *_required(sa.Double, "seen_at"),
        *_required(sa.Text, "report"),
    )
