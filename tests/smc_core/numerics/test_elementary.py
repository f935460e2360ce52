import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smc_core.numerics.elementary import exp, log, sine_cosine


@given(st.floats(-708, 709))
def test_exp(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=5e-16, abs=0)


@given(st.floats(5e-324, 1e308))
def test_log(x):
    assert log(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)


@given(st.floats(-math.pi / 4, math.pi / 4))
def test_sine_and_cosine(angle):
    assert sine_cosine(angle) == pytest.approx((math.sin(angle), math.cos(angle)), abs=3e-16)


def test_special_values():
    assert [exp(-math.inf), exp(-1e9), exp(0.0), exp(1e9)] == [0, 0, 1, math.inf]
    assert [log(0.0), log(1.0), log(math.inf)] == [-math.inf, 0, math.inf]
    assert all(map(math.isnan, [exp(math.nan), log(math.nan), log(-1.0)]))
