"""Filters and estimators for state-space models. These names are the whole public interface."""

from smc_core.estimation.iterated import iterated_is_pf
from smc_core.estimation.likelihood import Estimate, maximum_likelihood
from smc_core.filters.bootstrap import csir, sir
from smc_core.filters.importance import is_pf
from smc_core.filters.kalman import kalman
from smc_core.filters.result import FilterResult
from smc_core.models.local_level import LocalLevel
from smc_core.models.simulation import Simulation, simulate
from smc_core.survival.cohorts import Cohort, simulate_cohort
from smc_core.survival.em import pf_em
from smc_core.survival.model import DynamicSurvival
from smc_core.survival.result import SurvivalFit
from smc_core.survival.risk_sets import RiskSets, risk_sets

# Raised whenever a seed's results change. Studies record it.
NUMERICS_VERSION = 1

__all__ = [
    "NUMERICS_VERSION",
    "Cohort",
    "DynamicSurvival",
    "Estimate",
    "FilterResult",
    "LocalLevel",
    "RiskSets",
    "Simulation",
    "SurvivalFit",
    "csir",
    "is_pf",
    "iterated_is_pf",
    "kalman",
    "maximum_likelihood",
    "pf_em",
    "risk_sets",
    "simulate",
    "simulate_cohort",
    "sir",
]
