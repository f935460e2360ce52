"""The client, under its other name."""

from smclab.client import Client, ServiceError

__all__ = ["Client", "ServiceError"]
