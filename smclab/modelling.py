"""What a model of your own may import."""

from smc_core.modelling import *  # noqa: F403
from smc_core.modelling import __all__ as __all__
