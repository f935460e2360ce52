import numpy as np
import pytest
from scipy import stats

from smc_core import LocalLevel, sir
from smc_core.numerics.noise import LANES, Replay, advance, draw, draw_seed, open_stream


def values(normal, *sizes):
    stream = open_stream(draw_seed(np.random.default_rng(1)), int(normal))
    parts = [np.empty(size) for size in sizes]
    for part in parts:
        draw(stream, part)
    return np.concatenate(parts)


def test_each_lane_is_numpys_sfc64():
    generators = [np.random.SFC64(lane) for lane in range(LANES)]
    state = np.array([generator.state["state"]["state"] for generator in generators]).T.ravel()
    words = np.empty(50 * LANES, np.uint64)
    advance(state, words)
    expected = np.array([generator.random_raw(50) for generator in generators]).T
    assert (words.reshape(50, LANES) == expected).all()


def test_values_do_not_depend_on_how_they_are_drawn():
    assert (values(True, 2000) == values(True, 1, 510, 3, 1486)).all()


@pytest.mark.parametrize(("normal", "law"), [(True, stats.norm), (False, stats.uniform)])
def test_distribution_with_its_tails(normal, law):
    tail = np.array([0, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.2, 0.3, 0.4])
    edges = np.concatenate([tail, [0.5], 1 - tail[::-1]])
    counts, _ = np.histogram(values(normal, 2_000_000), law.ppf(edges))
    assert stats.chisquare(counts, np.diff(edges) * 2_000_000).pvalue > 1e-3


@pytest.mark.parametrize("lag", [1, LANES, 256, 512])
def test_normals_are_independent(lag):
    x = values(True, 500_000)
    for series in (x, x**2):
        assert abs(np.corrcoef(series[lag:], series[:-lag])[0, 1]) < 4 / np.sqrt(x.size)


def test_a_replay_gives_the_generators_own_filter_with_or_without_its_tape():
    y, replay = np.linspace(0, 1, 30), Replay(np.random.default_rng(5))
    for particles in (40, 40, 25):
        expected = sir(LocalLevel(), y, particles=particles, rng=np.random.default_rng(5)).ess
        assert (
            sir(LocalLevel(), y, particles=particles, rng=replay.rewound()).ess == expected
        ).all()
    replay.stop_taping()
    assert (sir(LocalLevel(), y, particles=25, rng=replay.rewound()).ess == expected).all()
