"""Monte Carlo studies of state-space estimators."""

from smclab.client import Client, ServiceError

__all__ = ["Client", "ServiceError"]
