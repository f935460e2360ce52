"""Alembic's entry point. `Database.migrate` hands it a connection inside a transaction."""

from alembic import context

# A table of its own name lets the ledger share a database with MLflow's store.
context.configure(
    connection=context.config.attributes["connection"], version_table="ledger_version"
)
context.run_migrations()
