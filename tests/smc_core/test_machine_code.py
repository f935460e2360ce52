"""The same bits from any CPU's code, and no compiling at a second start."""

import os
import subprocess
import sys

import pytest

from smc_core.numerics.jit import cache_folder
from tests.support import OLDEST_CPU, x86_only

PROGRAM = """
import hashlib, numpy as np
from smc_core import *
rng, model, found = np.random.default_rng(1), LocalLevel(1.4), []
y = simulate(model, 40, rng=rng).y
found.append(kalman(model, y).log_likelihood)
for run in (sir, csir):
    for scheme in ("systematic", "stratified", "multinomial"):
        result = run(model, y, particles=333, rng=rng, resampling=scheme, moments=True)
        found += [result.log_likelihood, *result.means.ravel(), *result.ess]
found.append(iterated_is_pf(model, y, free=["state_variance"], particles=99, rng=rng).model[0])
found += maximum_likelihood(csir, StochasticVolatility(), y, free=["phi", "beta"], particles=50,
                            rng=rng).standard_errors.values()
laws = {"phi": priors.beta(4, 2), "sigma": priors.gamma(2, 2)}
chain = pmmh(StochasticVolatility(), y, priors=laws, particles=50, iterations=50, rng=rng)
found += [*chain.draws["phi"][0], *chain.ess.values()]
for model in (Ricker(), SirEpidemic(), SvT()):
    found.append(sir(model, simulate(model, 20, rng=rng).y, rng=rng).log_likelihood)
found.append(psi_apf(StochasticVolatility(), y, rng=rng).log_likelihood)
names = {"family": "exponential", "dynamic": ["intercept", "x"], "fixed": ["z"]}
model = DynamicSurvival(F=0.7, fixed_effects=0.3)
data = risk_sets(simulate_cohort(model, subjects=60, periods=4, rng=rng, **names).table, **names)
for smoother, algorithm in (("fearnhead", "em"), ("briers", "em"), ("paths", "newton")):
    settings = {"particles": 70, "iterations": 3, "smoother": smoother, "degrees_of_freedom": 8}
    settings["algorithm"] = algorithm
    fit = pf_em(model, data, free=["Q", "F", "fixed_effects"], rng=rng, **settings)
    found += [fit.log_likelihood, *fit.parameters.values(), *fit.standard_errors.values()]
found += [*np.ravel(list(fit.intervals.values())), *fit.survival().lower]
print(hashlib.sha256(np.array(found).tobytes()).hexdigest())
"""


def output(**environment):
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


@pytest.fixture(scope="module")
def native():
    return output()


def test_a_second_start_compiles_nothing(native):
    log = output(NUMBA_DEBUG_CACHE="1")
    assert f"data loaded from '{cache_folder()}" in log
    assert "saved" not in log
    assert log.endswith(native)


@x86_only
@pytest.mark.slow
def test_another_cpu_gives_the_same_bits(native, tmp_path):
    assert output(**OLDEST_CPU, SMCLAB_CACHE=str(tmp_path)) == native
