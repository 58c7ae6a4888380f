"""Each distribution is drawn as its own quantiles and moments say. Data are synthetic."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mcuq
from mcuq.sources.families import scipy_shape

TRIALS = 20_000
Z_95 = 1.959964


def study_of(**x):
    return mcuq.Study(inputs={"x": x}, equations={"y": "x"})


def sampled(sampler="random", **x):
    return study_of(**x).run(trials=TRIALS, seed=1, workers=1, origin=False, sampler=sampler).get("y")


def linear(**x):
    return [(row.value, row.linear.u) for row in study_of(**x).run(monte_carlo=False).results]


def test_a_scaled_von_mises_is_not_wrapped():
    row = sampled(value=10, dist="vonmises", parameters={"kappa": 50, "scale": 40})
    u = 40 * math.sqrt(1 / 50 + 1 / (2 * 50**2))  # the first two terms of the variance in powers of 1 / kappa
    assert row.linear.u == approx(u, rel=1e-3)
    assert row.monte_carlo.u == approx(u, rel=4 / math.sqrt(2 * TRIALS))


@pytest.mark.parametrize(("kappa", "u"), [(1e-12, math.pi / math.sqrt(3)), (1e10, 1e-5)])
def test_a_von_mises_runs_from_the_rectangular_to_the_normal(kappa, u):
    assert linear(dist="vonmises_line", parameters={"kappa": kappa, "loc": 2}) == [approx((2, u), rel=1e-9)]


def test_a_binomial_count():
    row = sampled(dist="binom", parameters={"n": 10, "p": 0.3})
    assert (row.value, row.linear.u) == approx((3, math.sqrt(2.1)))
    assert row.monte_carlo.u == approx(math.sqrt(2.1), rel=4 / math.sqrt(2 * TRIALS))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("vonmises", {"kappa": 2, "loc": 3}),
        ("wrapcauchy", {"c": 0.3, "loc": -5, "scale": 40}),
        ("gamma", {"a": 2, "loc": 1, "scale": 3}),
        ("binom", {"n": 30, "p": 0.3, "loc": 0.5}),
        ("betabinom", {"n": 30, "a": 2, "b": 3}),
        ("hypergeom", {"M": 200, "n": 70, "N": 60}),
        ("nchypergeom_fisher", {"M": 140, "n": 80, "N": 60, "odds": 0.5}),
        ("randint", {"low": -7, "high": 31}),
    ],
)
def test_draws_follow_the_quantiles_and_the_moments(name, parameters):
    shape = scipy_shape(name, {key: float(value) for key, value in parameters.items()})
    draws = np.empty((1, TRIALS))
    shape.fill(np.random.default_rng(1), draws)
    noise = 4 / math.sqrt(TRIALS)
    assert (draws.mean(), draws.std()) == approx((0, 1), abs=1.2 * noise)  # the gamma's u scatters most: 1.12 / √n
    for p in (0.1, 0.5, 0.9):
        quantile = shape.quantile(np.array(p))
        assert (draws < quantile).mean() - noise / 2 < p < (draws <= quantile).mean() + noise / 2


def test_a_seed_gives_scipys_own_draws():
    shape = scipy_shape("gamma", {"a": 2.0, "loc": 1.0, "scale": 3.0})
    draws = np.empty((2, 5))
    shape.fill(np.random.default_rng(1), draws)
    expected = stats.gamma(2, 1, 3).rvs((2, 5), random_state=np.random.default_rng(1))
    assert np.array_equal(draws, (expected - shape.centre) / shape.scale)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [("binom", {"n": 10.5, "p": 0.3}, "not valid"), ("poisson", {"mu": 3, "scale": 2}, "takes the parameters mu, loc")],
)
def test_parameters_that_a_distribution_cannot_have_are_refused(name, parameters, message):
    with pytest.raises(mcuq.StudyError, match=message):
        linear(dist=name, parameters=parameters)


@pytest.mark.parametrize("sampler", ["random", "lhs"])
def test_each_side_of_an_asymmetric_error_is_half_of_a_normal(sampler):
    row = sampled(sampler, value=5, u="+0.2/-0.1")
    # The standard error of a quantile is √(p (1 - p) / n) over the density: 0.002 at the median, 0.004 at the top.
    assert row.monte_carlo.median == approx(5, abs=0.008)
    assert row.monte_carlo.interval == approx((5 - 0.1 * Z_95, 5 + 0.2 * Z_95), abs=0.016)
    assert (row.value, row.linear.u) == approx(two_halves(5, 0.2, 0.1))
    assert (row.monte_carlo.mean, row.monte_carlo.u) == approx(two_halves(5, 0.2, 0.1), abs=4 * 0.16 / TRIALS**0.5)


def two_halves(median, above, below):
    """The mean and the standard deviation of an even mixture of two half normals."""
    half = stats.halfnorm()
    mean = (above - below) * half.mean() / 2
    return median + mean, math.sqrt((above**2 + below**2) * half.moment(2) / 2 - mean**2)


@pytest.mark.parametrize(
    "error",
    [
        {"u": "+0.2 / -0.1"},
        {"u": "+0.2 −0.1"},
        {"u": "-0.1, +0.2"},
        {"u": "+2e-1-1e-1"},
        {"u": "+200/-100 mm/s"},
        {"u": "+20 cm/s / -100 mm s^-1"},
        {"u": "+4/-2 %"},
        {"U": "+0.4/-0.2", "k": 2},
        {"U": f"+{0.2 * Z_95}/-{0.1 * Z_95}", "confidence": 0.95},
        {"errors": {"fit": {"u": "+0.2/-0.1"}}},
    ],
    ids=str,
)
def test_the_ways_to_write_an_asymmetric_error(error):
    assert linear(value=5, unit="m/s", **error) == [approx(two_halves(5, 0.2, 0.1))]


def test_asymmetric_fractions_follow_each_reading():
    expected = [approx(two_halves(value, 0.01 * value, 0.03 * value)) for value in (10, 200)]
    assert linear(value=[10, 200], along="run", u="+1 %/-3 %") == expected


@pytest.mark.parametrize("u", ["+0.1/-0.1", "+/-0.1", "+0.1 m s^-1", "+1e-1"])
def test_a_symmetric_error_with_signs_stays_symmetric(u):
    assert linear(value=5, unit="m/s", u=u) == [approx((5, 0.1))]


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ({"u": [-0.1, 0.2]}, r'u = "\+0.2/-0.1"'),
        ({"half_width": "+0.2/-0.1"}, r'limits = \["-0.1", "0.2"\]'),
        ({"u": "+0.2/+0.1"}, r"limits = \[0.1, 0.2\]"),
        ({"u": "0/-0.1 mm", "unit": "mm"}, r'limits = \["-0.1 mm", "0 mm"\]'),
        ({"u": "+2 %/-0.1"}, "both be fixed"),
        ({"u": "+0.2/-0.1", "dist": "rectangular"}, "no dist"),
        ({"u": "+2/-1 %", "value": -5}, "which side is which"),
    ],
)
def test_an_asymmetric_error_that_could_be_misread_is_refused(x, message):
    with pytest.raises(mcuq.StudyError, match=message):
        linear(**{"value": 5, **x})


def test_a_distribution_with_no_size_is_told_of_parameters():
    with pytest.raises(mcuq.StudyError, match=r"parameters with at least one entry, such as \{ scale = 1 \}"):
        linear(value=10, dist="expon", parameters={})
    assert linear(value=10, dist="expon", parameters={"scale": 1}) == [approx((11, 1))]
