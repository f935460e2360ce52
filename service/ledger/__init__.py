"""The ledger: the one record of studies and fits, on SQLite or PostgreSQL."""
