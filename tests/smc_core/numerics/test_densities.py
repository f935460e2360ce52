import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from smc_core.modelling import cos, log_factorial, log_normal_cdf, log_sigmoid, sin
from smc_core.numerics.quantiles import weighted_quantile


@given(st.floats(-50, 50) | st.floats(-1e6, 1e6))
def test_against_scipy(x):
    close = {"rel": 1e-13, "abs": 2e-14}
    assert log_normal_cdf(x) == pytest.approx(special.log_ndtr(x), **close)
    assert log_sigmoid(x) == pytest.approx(special.log_expit(x), **close)
    assert log_factorial(abs(x)) == pytest.approx(special.gammaln(abs(x) + 1), rel=1e-13, abs=1e-12)
    assert cos(x) == pytest.approx(math.cos(x), abs=1e-15)
    assert sin(x) == pytest.approx(math.sin(x), abs=1e-15 * (1 + abs(x)))


@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 4)), min_size=1), st.floats(0.01, 1))
def test_weighted_quantile_is_that_of_a_sort(pairs, share):
    values, weights = np.array([*pairs, (0, 1)], float).T.copy()
    mass = math.ceil(share * weights.sum()) - 0.5
    expected = np.sort(values.repeat(weights.astype(int)))[int(mass)]
    assert weighted_quantile(values, weights, mass, np.empty((2, values.size))) == expected
