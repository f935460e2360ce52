"""MLflow: its server, and the publisher that copies the ledger into it."""
