"""Filters and estimators for state-space models. These names are the whole public interface."""

from smc_core.estimation.iterated import iterated_is_pf
from smc_core.estimation.likelihood import Estimate, maximum_likelihood
from smc_core.filters.bootstrap import csir, sir
from smc_core.filters.guided import apf, guided
from smc_core.filters.importance import is_pf
from smc_core.filters.kalman import kalman
from smc_core.filters.quadrature import quadrature, quadrature_smoother
from smc_core.filters.result import FilterResult
from smc_core.models.autoregressions import Ar1, BinaryAr1, StochasticVolatility
from smc_core.models.hierarchical_poisson import HierarchicalPoisson
from smc_core.models.linear_gaussian import LinearGaussian
from smc_core.models.local_level import LocalLevel
from smc_core.models.multivariate_local_level import MultivariateLocalLevel
from smc_core.models.nonlinear_growth import NonlinearGrowth
from smc_core.models.simulation import Simulation, simulate
from smc_core.smoothers.backward import ffbs
from smc_core.smoothers.fixed_lag import fixed_lag
from smc_core.smoothers.kalman import kalman_smoother
from smc_core.survival.cohorts import Cohort, simulate_cohort
from smc_core.survival.em import pf_em
from smc_core.survival.model import DynamicSurvival
from smc_core.survival.result import SurvivalFit
from smc_core.survival.risk_sets import RiskSets, risk_sets

# Raised whenever a seed's results change. Studies record it.
NUMERICS_VERSION = 1

__all__ = [
    "NUMERICS_VERSION",
    "Ar1",
    "BinaryAr1",
    "Cohort",
    "DynamicSurvival",
    "Estimate",
    "FilterResult",
    "HierarchicalPoisson",
    "LinearGaussian",
    "LocalLevel",
    "MultivariateLocalLevel",
    "NonlinearGrowth",
    "RiskSets",
    "Simulation",
    "StochasticVolatility",
    "SurvivalFit",
    "apf",
    "csir",
    "ffbs",
    "fixed_lag",
    "guided",
    "is_pf",
    "iterated_is_pf",
    "kalman",
    "kalman_smoother",
    "maximum_likelihood",
    "pf_em",
    "quadrature",
    "quadrature_smoother",
    "risk_sets",
    "simulate",
    "simulate_cohort",
    "sir",
]
