"""The API, ledger, runner, publisher and command line. Only `smclab.client` is public."""
