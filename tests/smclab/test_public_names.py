"""Every import that a release has offered."""

import importlib
import inspect
import subprocess
import sys

import pytest

from experiments.reading.options import Reading
from smclab.files.studies import READING

OFFERED = {
    "service.client": "Client ServiceError",
    "smclab": """Client ServiceError FilterResult Result Results Value generator method modelling
        quantity run""",
    "smc_core": """NUMERICS_VERSION Ar1 BinaryAr1 Chains Cohort DynamicProbit DynamicSurvival
        DynamicTobit Estimate FilterResult GradientFit HierarchicalPoisson Jump LinearGaussian
        LocalLevel MultivariateLocalLevel NonlinearGrowth OnlinePosterior RiskSets Score Simulation
        Slam StochasticVolatility SurvivalFit SwitchingLinear apf csir direct fast_slam ffbs
        fixed_lag gibbs_move gradient_mle guided is_pf iterated_is_pf kalman kalman_smoother
        liu_west maximum_likelihood pf_em pmmh priors quadrature quadrature_smoother rbpf
        recursive_mle risk_sets score simulate simulate_cohort sir storvik
        Forecast Structural forecast predictions""",
    "smc_core.priors": "Prior beta gamma inverse_gamma log_normal normal truncated_normal uniform",
    "smc_core.modelling": """NON_NEGATIVE POSITIVE REAL STATIONARY Covariates Domain Values cos dot
        exp exps log log_factorial log_normal_cdf log_normal_pdf log_poisson_pmf log_sigmoid sin
        vector""",
}
CLIENT = """upload preview submit studies status wait cancel resume extend delete health catalogue
    summary comparisons estimates curves fits download close"""


@pytest.mark.parametrize("module", OFFERED)
def test_it_still_imports(module):
    found = importlib.import_module(module)
    assert [name for name in OFFERED[module].split() if not hasattr(found, name)] == []


def test_the_client_keeps_its_methods():
    from service.client import Client

    assert set(CLIENT.split()) <= dict(inspect.getmembers(Client, inspect.isfunction)).keys()


def test_the_package_loads_nothing_heavy():
    code = "import smclab, sys; smclab.run; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    heavy = {"ray", "mlflow", "numba", "pandas", "experiments", "service"}
    assert heavy.union({"smclab"}).intersection(loaded.split()) == {"smclab"}


def test_the_client_knows_each_option_of_a_data_file():
    assert set(READING) == set(Reading.model_fields)
