"""Why the ledger turns a valid request down."""


class NotFound(Exception):
    pass


class Conflict(Exception):
    """The request does not suit the study's state."""


class Busy(Exception):
    """Too many studies are waiting."""
