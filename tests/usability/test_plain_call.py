"""The plain call defines a function's results, however it is run. All data here are synthetic."""

import math

import numpy as np
import pandas as pd
import pint
import pytest
from pytest import approx
from uncertainties import correlated_values, ufloat

import mcuq

X = np.array([1.0, 2.0, 4.0])
Q = pint.UnitRegistry().Quantity


def uncertain(value, u=0.1):
    return {"value": value, "u": u}


def rows(f, inputs, data=None, **tables):
    return mcuq.from_function(f, inputs, data, **tables).run(monte_carlo=False, origin=False).results


def drawn(f, a):
    return mcuq.from_function(f, {"a": a}).run(trials=4000, seed=1, origin=False, workers=1).results[0].monte_carlo


def rise(a, b):
    after = a
    after += b
    return np.interp(after, [0, 100], [4.2, 4.2]) * (after - a)


def lmtd(a, b):
    return a if abs(a - b) < 1e-6 else (a - b) / math.log(a / b)


@pytest.mark.parametrize(
    ("f", "a", "b", "value", "u"),
    [
        (rise, 20, 5, 21, 0.42),
        (lambda a, b: a + b if isinstance(a, float) else a, 2, 3, 5, 0.1 * math.sqrt(2)),
        (lambda a, b: a if np.isscalar(a) else a + b, 2, 3, 2, 0.1),
        (lambda a, b: a + b if hasattr(a, "__len__") else a, 2, 0, 2, 0.1),
        (lambda a, b: (a > 2) + (b < -1) + a, 2.3, -1.4, 4.3, 0.1),
        (lmtd, 40, 40, 40, 0.05 * math.sqrt(2)),
    ],
)
def test_a_function_of_floats_gives_its_own_value_and_slopes(f, a, b, value, u):
    (row,) = rows(f, {"a": uncertain(a), "b": uncertain(b)})
    assert (row.value, row.linear.u) == approx((value, u), rel=1e-5)


def test_a_rounded_result_has_the_slope_of_its_stairs():
    (row,) = rows(lambda a, b: round(a * b, 2), {"a": uncertain(2.313), "b": uncertain(1.7)})
    assert row.linear.u == approx(0.1 * math.hypot(2.313, 1.7), abs=0.005 * math.sqrt(2))  # half a stair in each


def test_a_column_is_an_array_to_the_function():
    tared = rows(lambda x: x - x[0] if isinstance(x, np.ndarray) else x, {"x": {"u": 0.1}}, {"x": X - 1})
    assert [row.linear.u for row in tared] == approx([0, 0.1 * math.sqrt(2), 0.1 * math.sqrt(2)])


def test_lists_and_series_stay_what_they_are():
    assert rows(lambda x, c: np.polyval(c + [0.0], x), {"x": uncertain(2), "c": [1, 2]})[0].value == approx(8)  # noqa: RUF005
    assert rows(lambda x: x.std(), {"x": uncertain(pd.Series([3.0, 1, 2]))})[0].value == approx(1)
    assert rows(lambda x: x.iloc[-1], {"x": {"u": 0.1}}, {"x": X})[0].value == approx(4)
    assert rows(lambda x, i: x[i].sum(), {"x": uncertain([1, 2, 4]), "i": [0, 2]})[0].value == approx(5)
    with pytest.raises(mcuq.StudyError, match="for a list than for an array"):
        rows(lambda x: np.mean(2 * x), {"x": uncertain([1, 2])})


def test_a_raise_in_a_step_that_is_not_returned_fails_the_trial():
    assert drawn(lambda a: (math.sqrt(a), 2 * a)[1], uncertain(1, 1)).failed / 4000 == approx(0.1587, abs=0.025)


def caught(a):
    try:
        return math.sqrt(a)
    except ValueError:
        return 0.0


@pytest.mark.parametrize("f", [caught, lambda a: max(0, np.sqrt(a)), lambda a: v if (v := np.sqrt(a)) > 0 else 0.0])
def test_a_fallback_is_taken(f):
    result = drawn(lambda a: f(a + 1e-3), uncertain(0, 1))
    assert result.failed == 0
    assert result.mean == approx(2**0.25 * math.gamma(0.75) / (2 * math.sqrt(math.pi)), abs=0.03)


def test_pint_converts_its_own_revolutions():
    inputs = {"n": uncertain(Q(600, "rpm"), 6), "torque": Q(1, "N*m")}
    (row,) = rows(lambda n, torque: n * torque, inputs, outputs={"result": {"unit": "W"}})
    assert (row.value, row.linear.u) == approx((20 * math.pi, 0.2 * math.pi))


@pytest.mark.parametrize(
    ("f", "factors"),
    [
        (lambda x, kind: 2 * x if kind == "a" else x, [2, 1, 2]),
        (lambda x, kind: np.where(kind == "a", 2 * x, x), [2, 1, 2]),
        (lambda x, n: sum(x for _ in range(n)), [3, 1, 2]),
        (lambda x, wet: x * np.where(~wet, 5, 1), [1, 5, 5]),
    ],
)
def test_columns_of_words_integers_and_booleans(f, factors):
    data = {"run": [3, 1, 2], "x": X, "kind": ["a", "b", "a"], "n": [3, 1, 2], "wet": [True, False, False]}
    found = rows(f, {"x": {"u": 0.1}}, data, keys="run")
    assert [row.value for row in found] == approx(X * factors)
    assert [row.linear.u for row in found] == approx(0.1 * np.array(factors))


def doubled(k, c):
    c["n"] *= 2
    return k * c["n"].sum()


@pytest.mark.parametrize(
    ("f", "constant"),
    [
        (doubled, pd.DataFrame({"n": [1, 2]})),
        (lambda k, c: k * c.sum(), 3 * np.eye(2)),
        (lambda k, c: k * c[0], (6, "s")),
        (lambda k, c: {"y": k * c["D"], "regime": "laminar"}, {"D": 6}),
    ],
)
def test_tables_and_containers_are_exact_arguments(f, constant):
    (row,) = rows(f, {"k": uncertain(1), "c": constant})
    assert (row.value, row.linear.u) == approx((6, 0.6))


def test_defaults_keep_their_uncertainty_and_unit():
    gain, g = ufloat(1, 0.02), Q(9.8, "m/s^2")
    (row,) = rows(lambda t, k=gain, g=g: (k * g * t).to("m/s"), {"t": {"value": 2, "u": 0.1, "unit": "s"}})
    assert (row.value, row.linear.u) == approx((19.6, 19.6 * math.hypot(0.02, 0.05)))


def test_a_list_may_mix_correlated_and_exact_values():
    a, b = correlated_values([2, 3], [[0.04, 0.03], [0.03, 0.09]])
    (row,) = mcuq.from_function(lambda y: sum(y), {"y": [a, b, 2.0]}).run(trials=4000, seed=1, workers=1).results
    assert (row.value, row.linear.u) == approx((7, math.sqrt(0.19)))
    assert row.monte_carlo.u == approx(math.sqrt(0.19), rel=0.05)


def test_a_step_in_place_that_means_two_things_is_refused():
    with pytest.raises(mcuq.StudyError, match="changes a column in place"):
        rows(rise, {"a": {"u": 0.1}}, {"a": X, "b": X})


def test_an_angle_beside_its_cut_keeps_its_slope():
    (row,) = rows(lambda y: math.atan2(y - 1.4, -2), {"y": uncertain(1.41, 0.5)})
    assert row.linear.u == approx(0.5 * 2 / (4 + 0.01**2))
