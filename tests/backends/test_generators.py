"""The compiled random numbers against NumPy's SFC64 and SciPy's distributions."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from mcuq.backends.compiled import generators
from mcuq.backends.compiled.machine import machine_code
from mcuq.backends.compiled.values import LANES

pytestmark = pytest.mark.usefixtures("_each_processor")

UNLIKELY = 1e-3  # the p-value below which a test of fit fails


def state(seed=1):
    return generators.new_state(np.random.default_rng(seed))


def drawn(distribution, vectors, lanes):
    out = np.empty((vectors, LANES))
    machine_code(generators.fill_in_pairs(distribution))(lanes.ctypes.data, out.ctypes.data, vectors)
    return out


def test_each_lane_is_numpys_sfc64():
    lanes = state()
    expected = []
    for words in lanes.T:
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": words.copy()}}
        raw = generator.random_raw(20)
        halves = np.column_stack([raw >> 32, raw & 0xFFFFFFFF]).astype(np.uint32).view(np.int32)
        expected.append((halves.ravel() + 0.5) / 2**32 + 0.5)
    first, second = drawn("uniform", 10, lanes), drawn("uniform", 30, lanes)
    assert (expected == np.vstack([first, second]).T).all()


def test_normal_draws_fit_in_the_body_and_the_tails():
    lanes = state()
    edges = np.array([-np.inf, -5, -4.5, -4, -3.5, *np.linspace(-3, 3, 61), 3.5, 4, 4.5, 5, np.inf])
    counts = sum(np.histogram(drawn("normal", 2**16, lanes), edges)[0] for _ in range(24))
    assert stats.chisquare(counts, counts.sum() * np.diff(stats.norm.cdf(edges))).pvalue > UNLIKELY


def test_far_tails_have_the_right_radius():
    """A pair of normal draws has the radius √(-2 ln U). States are set so that U is tiny, down to its least."""
    lanes = state()
    levels = np.array([0] * 6 + [1, 2, 3, 10, 100, 2047, 2048, 2**20, 2**30, 2**31 - 2**20], dtype=np.uint64)
    a, b, c, counter = lanes
    a[:] = ((levels << 33) | (a & 0xFFFFFFFF)) - b - counter  # the first word is a + b + counter
    finer = np.array([0, 1, 2**8, 2**16, 2**24, 2**30, *[2**29] * 10], dtype=np.uint64)
    nine_c = (finer << 33) - (b ^ (b >> 11)) - (counter + 1)  # the second is (b ^ b >> 11) + 9 c + counter + 1
    c[:] = nine_c * np.uint64(pow(9, -1, 2**64))
    uniform = (levels + np.where(levels < 2048, (finer + 0.5) / 2**31, 0.5)) / 2**31
    radius = np.hypot(*drawn("normal", 2, lanes))
    assert radius == approx(np.sqrt(-2 * np.log(uniform)), rel=1e-6)
    assert radius[0] > 9


def test_lanes_and_successive_draws_are_independent():
    draws = drawn("normal", 2**17, state()).reshape(-1, 4 * LANES)  # two pairs of each lane, side by side
    for values in (draws, draws**2):
        r = np.corrcoef(values.T)[np.triu_indices(4 * LANES, 1)]
        assert stats.kstest(r * np.sqrt(len(values)), "norm").pvalue > UNLIKELY
        assert np.abs(r).max() * np.sqrt(len(values)) < 5


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 2.5, 40, 1e9])
def test_gamma_draws(shape):
    lanes, shapes, out = state(), np.full(10_000, float(shape)), np.empty((10_000, LANES))
    machine_code(generators.fill_gamma())(lanes.ctypes.data, out.ctypes.data, len(out), shapes.ctypes.data)
    assert stats.kstest(out.ravel(), stats.gamma(shape).cdf).pvalue > UNLIKELY
