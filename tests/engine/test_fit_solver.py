"""A fit's bounds, its choice of points, and the causes for which it is refused. All data are synthetic."""

import numpy as np
import pytest
from fit_references import LINE, codes, end_error, fitted, least_squares, linear, message, powers, simulated, us, values
from pytest import approx
from scipy import optimize, stats

import mcuq

X = np.linspace(0, 10, 11)
NOISE = np.random.default_rng(6).normal(size=11)
Y = 2 + 3 * X + 0.1 * NOISE
DECAY = 5 * np.exp(-X / 3) + 0.01 * NOISE


def formula(text, **start):
    return {"formula": text, "start": start}


def decay(bounds, **start):
    fit = formula("A * exp(-x / tau)", **{"A": 4, "tau": 2} | start) | {"bounds": bounds, "scatter": "none"}
    return fitted(fit, X, DECAY, {"unit": "ms"}, {"unit": "mV", "u": 0.01})


@pytest.mark.parametrize("ends", [[1, 2.5], ["1 ms", "2.5 ms"], ["1000 us", "0.0025 s"], [-np.inf, "2500 us"]])
def test_a_bound_is_in_its_own_unit_or_in_that_of_its_parameter(ends):
    result = linear(decay({"tau": ends}))
    shape = np.exp(-X / 2.5)
    assert values(result) == approx([shape @ DECAY / (shape @ shape), 2.5])
    assert [row.unit for row in result.results] == ["mV", "ms"]
    assert "bound of tau" in message(result, "on_bound")


def test_bounds_that_are_not_reached_change_nothing_even_from_a_start_beyond_them():
    result = linear(decay({"A": [0, np.inf], "tau": [1, 10]}, tau=50))
    expected = optimize.curve_fit(lambda x, a, tau: a * np.exp(-x / tau), X, DECAY, [5, 3])[0]
    assert values(result) == approx(expected, rel=1e-6)
    assert us(result) == approx(us(linear(decay({}))), rel=1e-6)
    assert "on_bound" not in codes(result)


@pytest.mark.parametrize("least", [22, "22 degC", "295.15 K"])
def test_a_bound_on_a_temperature_is_on_its_scale(least):
    fit = formula("room + A * exp(-x / 3)", room=25, A=4) | {"bounds": {"room": [least, np.inf]}}
    room = linear(fitted(fit, X, 20 + DECAY, on_y={"unit": "degC", "u": 0.01})).get("f.room")
    assert (room.value, room.unit) == (approx(22), "degC")


def test_the_trials_of_a_bounded_mean_are_a_censored_normal():
    y = 0.1 + NOISE - NOISE.mean()
    fit = formula("c + 0 * x", c=1) | {"bounds": {"c": [0, np.inf]}, "scatter": "none"}
    (row,) = simulated(fitted(fit, X, y, on_y={"u": 1})).results
    u = 1 / np.sqrt(11)
    mean = 0.1 * stats.norm.cdf(0.1 / u) + u * stats.norm.pdf(0.1 / u)
    assert row.monte_carlo.mean == approx(mean, abs=4 * u / np.sqrt(4000))
    assert (row.monte_carlo.failed, row.recommended.interval[0]) == (0, 0)


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ({"tua": [0, 1]}, '"tua", which is no parameter'),
        ({"tau": [3, 1]}, "first of the bounds of tau must be below the second"),
        ({"tau": ["1 s", "5 ms"]}, "first of the bounds of tau must be below the second"),
        ({"tau": [0, "5 kg"]}, 'bounds.tau.*"5 kg" is .*, but the parameter is'),
        ({"tau": [0]}, "bounds.tau"),
    ],
)
def test_bounds_that_cannot_hold_are_refused(bounds, cause):
    with pytest.raises(mcuq.StudyError, match=cause):
        decay(bounds)


def test_a_bound_holds_a_parameter_that_would_run_away():
    fit = formula("a * exp(-x / tau)", a=3, tau=5) | {"bounds": {"tau": [0, 1e8]}}
    result = linear(fitted(fit, X, 3 + 0.01 * X))
    assert values(result) == approx([3.05, 1e8])
    assert "on_bound" in codes(result)


def test_a_parameter_that_is_determined_may_lie_far_beyond_its_start():
    result = linear(fitted(formula("log(k * (x + 1))", k=1), X, np.log(1e9 * (X + 1)) + 0.01 * NOISE))
    assert values(result) == approx([1e9 * np.exp(0.01 * NOISE.mean())])


def test_where_chooses_the_points():
    chosen = (X > 2) & (X < 9)
    fit = LINE | {"where": "x > 2 and x < 9", "scatter": "none"}
    result = linear(fitted(fit, X, np.where(chosen, Y, 0), on_y={"u": 0.1}))
    expected = least_squares(powers(X[chosen]), Y[chosen], np.full(6, 0.1**2))
    assert values(result) == approx(expected.parameters)
    assert us(result) == approx(expected.u)
    assert (result.fits[0].chi_square.value, result.fits[0].chi_square.dof) == (approx(expected.chi_square), 4)


def test_where_keeps_the_same_points_in_every_trial():
    """The point at 3 would pass the test in half of the trials, and is far off the line."""
    fit = LINE | {"where": "x > 3", "scatter": "none"}
    result = simulated(fitted(fit, X, np.where(X > 3, Y, 1000), {"u": 0.01}, {"u": 0.1}))
    assert [row.monte_carlo.u for row in result.results] == approx(us(result), rel=4 / np.sqrt(2 * 4000))


def test_where_acts_in_each_group_and_before_a_logarithm():
    rig = np.arange(11) % 2
    fit = {"model": "power_law", "where": "x > 0", "by": ["rig"]}
    result = linear(fitted(fit, X, Y, outputs=["f.b"], rig=rig))
    expected = [stats.linregress(np.log(X[first::2]), np.log(Y[first::2])) for first in (2, 1)]
    rows = sorted(result.results, key=lambda row: row.key["rig"])
    assert [row.value for row in rows] == approx([line.slope for line in expected])
    assert [row.linear.u for row in rows] == approx([line.stderr for line in expected])


REFUSALS = {
    "where holds nowhere": (LINE | {"where": "x > 99"}, {}, "where: this holds at none of the points"),
    "where is no test": (LINE | {"where": "x + 2"}, {}, "where: this must be true or false at each point"),
    "where leaves too few": (LINE | {"where": "x > 9"}, {}, "too few points.*only 1"),
    "bounds on a model": (LINE | {"bounds": {"a": [0, 1]}}, {}, "bounds go with a formula"),
    "a shape without an excess": (
        LINE | {"scatter_shape": "constant", "scatter": "none"},
        {},
        'scatter_shape goes with scatter = "excess"',
    ),
    "a point without an error": (
        LINE,
        {"on_y": {"u": {"column": "u"}}, "u": 0.1 * (X != 4)},
        r"needs an error on every point, but has none for row 5\.$",
    ),
    "an empty bin without an error": (
        LINE,
        {"y": X, "on_y": {"u": {"column": "u"}}, "u": np.sqrt(X)},
        "has none for row 1. For counts with empty bins, write counts = true",
    ),
    "no value at the start": (
        formula("a * log(x - b)", a=1, b=1e6),
        {},
        "not a finite number at the values in start.*Give a start at which it is",
    ),
    "no slope at the start": (
        formula("a * sqrt(x - b) + sqrt(b)", a=1, b=0),
        {},
        "no finite slope by b at the values in start.*leave out such points with where",
    ),
    "a decay to points that rise": (
        formula("a * exp(-x / tau)", a=3, tau=5),
        {"y": 3 + 0.01 * X + 0.01 * NOISE},
        "goes on falling as tau runs away.*Give tau bounds or a nearer start",
    ),
    "a saturation to points that bend upwards": (
        formula("a * (1 - exp(-x / k))", a=30, k=5),
        {"y": X**2},
        "goes on falling as (a|k) runs away.*bounds or a nearer start",
    ),
    "too few different x": (
        {"model": "polynomial", "degree": 2},
        {"x": X % 2},
        "3 parameters need as many different x, but there are only 2. Measure at further x",
    ),
    "too few different x in one group": (
        LINE | {"by": ["rig"]},
        {"x": np.minimum(X, 6), "rig": np.where(X < 6, "old", "spare")},
        "do not determine the parameters.*spare.*only 1",
    ),
    "a parameter without effect": (
        formula("a + b * x + c * max(x - 99, 0)", a=1, b=1, c=1),
        {},
        "c has no effect on the curve",
    ),
    "redundant terms": (
        formula("a + b * x + c * 2 * x", a=1, b=1, c=1),
        {},
        r"do not determine the parameters: b(,| and) c can make up for each other.*make it an input\.$",
    ),
    "redundant factors": (
        formula("a * b * x + c", a=1, b=1, c=1),
        {},
        "a(,| and) b can make up for each other.*give a nearer start, or bounds",
    ),
    "x far from zero": (
        formula("a + b * x + c * x^2", a=1, b=1, c=1),
        {"x": X + 1.7e9},
        "x lies far from zero beside its range: subtract an origin from it",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_names_its_cause_and_what_to_change(case):
    fit, changes, cause = REFUSALS[case]
    with pytest.raises(mcuq.StudyError, match=cause):
        fitted(fit, **{"x": X, "y": Y} | changes)


def test_a_bound_that_the_points_contradict_is_named_and_leaves_an_interval():
    x = np.arange(10.0)
    fit = {"formula": "a + b * x", "start": {"a": 1, "b": 1}, "bounds": {"a": [0, np.inf]}, "scatter": "none"}
    result = simulated(fitted(fit, x, 2 * x - 0.3, on_y={"u": 0.1}))
    u = 0.1 * np.sqrt(1 / 10 + 4.5**2 / 82.5)  # of the free intercept
    assert result.results[0].recommended.interval == approx((0, 1.96 * u), abs=4 * end_error(u, 4000))
    assert f"{0.3 / u:.2g} standard uncertainties beyond" in message(result, "poor_fit")
