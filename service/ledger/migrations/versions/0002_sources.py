"""Keep the source of a study's own code, and each method's reference."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "smclab_sources",
        sa.Column("study", sa.Text, sa.ForeignKey("smclab_studies.id"), primary_key=True),
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("declares", sa.Text, nullable=False),
        sa.Column("content", sa.Text, nullable=False),
    )
    op.add_column(
        "smclab_cells", sa.Column("reference", sa.Text, nullable=False, server_default="")
    )
