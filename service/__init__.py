"""The API, ledger, runner, publisher and command line. Only `service.client` is public."""
