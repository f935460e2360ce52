import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smc_core.numerics.resampling import SCHEMES, new_resampler, pick_ancestors
from smc_core.numerics.smooth_resampling import resample_smoothly
from smc_core.numerics.sorting import new_sorter, sort
from tests.support import assert_mean_is

WEIGHTS = st.lists(st.just(0.0) | st.floats(1e-12, 1), min_size=1, max_size=70).filter(any)
UNIFORM = st.sampled_from([2.0**-53, 1 - 2.0**-53]) | st.floats(0.001, 0.999)


def ancestors(scheme, weights, uniforms, draws=None):
    weights = np.array(weights)
    resampler = new_resampler(SCHEMES.index(scheme), weights.size, draws or weights.size)
    resampler.uniforms[:] = uniforms(resampler.uniforms.size)
    pick_ancestors(resampler, weights, np.cumsum(weights))
    return resampler.ancestors[: resampler.draws]


@pytest.mark.parametrize("scheme", SCHEMES)
@given(weights=WEIGHTS, uniform=UNIFORM, draws=st.integers(1, 90))
def test_only_particles_with_weight_are_picked(scheme, weights, uniform, draws):
    picked = ancestors(scheme, weights, lambda _: uniform, draws)
    assert (np.array(weights)[picked] > 0).all()
    assert (np.diff(picked.astype(int)) >= 0).all()


@pytest.mark.parametrize("scheme", ["systematic", "stratified", "multinomial"])
def test_equals_the_plain_search(scheme):
    rng = np.random.default_rng(1)
    for size in (1, 2, 15, 16, 17, 100):
        weights, u = rng.random(size) ** 4, rng.random(size + 1)
        gaps = np.cumsum(-np.log(u))
        points = {
            "systematic": (np.arange(size) + u[0]) / size,
            "stratified": (np.arange(size) + u[:size]) / size,
            "multinomial": gaps[:-1] / gaps[-1],
        }[scheme]
        expected = np.searchsorted(np.cumsum(weights) / weights.sum(), points)
        assert (ancestors(scheme, weights, lambda n, u=u: u[:n]) == expected).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_offspring_are_unbiased(scheme):
    rng, weights = np.random.default_rng(2), np.array([0.05, 0.5, 0.0, 0.3, 0.15])
    counts = [np.bincount(ancestors(scheme, weights, rng.random), minlength=5) for _ in range(1500)]
    assert_mean_is(counts, 5 * weights)
    if scheme == "residual":
        assert (np.min(counts, axis=0) >= np.floor(5 * weights)).all()


@given(st.integers(1, 60), st.floats(0.001, 0.999))
def test_smooth_resampling_inverts_the_midpoint_distribution(size, uniform):
    rng = np.random.default_rng(size)
    x, weights, out = np.sort(rng.normal(size=size)), rng.random(size), np.empty(size)
    resampler = new_resampler(0, size, size)
    resampler.uniforms[:] = uniform
    resample_smoothly(resampler, x, np.cumsum(weights), out)
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    assert out == pytest.approx(np.interp((np.arange(size) + uniform) / size, middles, x))


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=80), st.integers(0, 500))
def test_sort_with_a_crowded_bucket(values, crowd):
    cloud = np.concatenate([values, np.random.default_rng(crowd).normal(size=crowd)])
    expected = np.sort(cloud)
    sort(new_sorter(cloud.size), cloud)
    assert (cloud == expected).all()
