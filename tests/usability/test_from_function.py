"""An ordinary function as the model. All data here are synthetic."""

import math
import re
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pint
import pytest
from pytest import approx
from uncertainties import correlated_values, correlation_matrix, ufloat, umath, unumpy

import mcuq
from mcuq.registry import registered

X = np.array([3.0, 1.0, 2.0, 5.0, 4.0])
Y = np.array([6.3, 2.1, 3.8, 10.4, 7.7])
POINTS = pd.DataFrame({"run": [5, 3, 4, 1, 2], "x": X, "y": Y})
ERRORS = {"x": {"u": 0.01}, "y": {"u": 0.05}}
A_AND_B = {"a": {"value": 3, "u": 0.03}, "b": {"value": 4, "u": 0.02}}
UNITS = pint.UnitRegistry()


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def heater(volume, time, T_in, T_out, voltage, current, rho=998, c_p=4183):
    efficiency = 100 * rho * volume / 1000 / time * c_p * (T_out - T_in) / (voltage * current)
    return {"mean_efficiency": np.mean(efficiency), "efficiency": efficiency}


def test_the_tutorials_heater_gives_the_figures_of_its_study_file(tmp_path):
    tutorial = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
    for name in ("runs.csv", "study.toml"):
        text = re.search(rf'title="{name}"\n(.*?)```', tutorial, re.DOTALL)[1]
        (tmp_path / name).write_text(text, encoding="utf-8")
    from_file = mcuq.load(tmp_path)
    inputs = {table["column"]: table for table in from_file.document["inputs"].values() if isinstance(table, dict)}
    study = mcuq.from_function(heater, inputs, pd.read_csv(tmp_path / "runs.csv"), keys=["run"], returns="%")
    assert not study.program.slow
    ours, theirs = (each.run(trials=20_000, seed=1, origin=False, workers=1) for each in (study, from_file))
    for a, b in zip(ours.results, theirs.results, strict=True):
        assert (a.output, a.key, a.unit) == (b.output, b.key, b.unit)
        assert (a.value, a.linear.u) == approx((b.value, b.linear.u), rel=1e-10)
        assert a.monte_carlo.u == approx(b.monte_carlo.u, rel=0.03)  # four standard errors of the difference


def branching(a, b):
    if a > b:
        return a
    return (a * a + b * b) ** 0.5


def heron(a, b):
    root = 1.0
    while abs(root * root - a * a - b * b) > 1e-13:
        root = (root + (a * a + b * b) / root) / 2
    return root


def forgiving(a, b):
    try:
        return math.hypot(float(a), b)
    except Exception:
        return 5.0


def in_place(a, b, power=2):
    a **= power
    a += b**power
    return np.sqrt(a)


@pytest.mark.parametrize(
    ("f", "is_slow"),
    [
        (lambda a, b: np.hypot(a, b), False),
        (in_place, False),
        (lambda a, b: np.interp(a * a + b * b, [24, 26], [4.9, 5.1]), False),
        (lambda a, /, *, b: math.sqrt(a**2 + b**2), False),
        (lambda a, b: np.linalg.norm([a, b]), True),
        (branching, False),
        (heron, True),
        (forgiving, True),
    ],
)
def test_any_way_of_writing_a_hypotenuse_gives_its_uncertainty(f, is_slow):
    known = registered()
    study = mcuq.from_function(f, A_AND_B)
    (row,) = study.run(trials=2000, seed=1, origin=False, workers=1).results
    u = math.hypot(0.6 * 0.03, 0.8 * 0.02)
    assert (row.value, row.linear.u) == approx((5, u), rel=1e-6)
    assert row.monte_carlo.u == approx(u, rel=0.07)
    assert study.program.slow == is_slow
    assert registered() == known


def test_each_trial_takes_its_own_branch():
    study = mcuq.from_function(lambda x: x if x > 0 else 0.0, {"x": {"value": 0.0, "u": 1}})
    (row,) = study.run(trials=4000, seed=1, origin=False, workers=1).results
    assert row.monte_carlo.mean == approx(1 / math.sqrt(2 * math.pi), abs=0.04)


def test_a_guard_fails_its_trials_and_leaves_the_function_fast():
    def f(x):
        assert x < 100
        if x < 0:
            raise ValueError(f"{x:.2f} is negative")
        return 2 * x

    study = mcuq.from_function(f, {"x": {"value": 1, "u": 1}})
    (row,) = study.run(trials=10_000, seed=1, origin=False, workers=1).results
    assert row.linear.u == approx(2)
    assert row.monte_carlo.failed / 10_000 == approx(0.1587, abs=0.015)  # Φ(-1), within four standard errors
    assert not study.program.slow


def test_nested_branches_are_traced_into_the_right_places():
    def f(x, y):
        if x > 2.5:
            return max(x, y - 4, 3.5) if y < 9 else -y
        return 7 * x if x > 1.5 and y > 0 else math.exp(x)

    study = mcuq.from_function(f, ERRORS, POINTS)
    assert [row.value for row in linear(study).results] == approx(list(map(f, X, Y)))
    assert [row.linear.u for row in linear(study).results] == approx([0, 0.01 * math.e, 0.07, 0.05, 0.01])
    assert not study.program.slow


def shifted(x, y):
    same = y
    y -= y[0]
    return same * x


@pytest.mark.parametrize(
    ("f", "is_slow"),
    [
        (lambda x, y: (np.mean(y / x), y / x), False),
        (lambda x, y: np.polyfit(x, y, 1), False),
        (lambda x, y: y - np.polyval(np.polyfit(x, y, 1), x), False),
        (lambda x, y: (np.trapezoid(y, x), y.std(ddof=1), np.cumsum(y), np.diff(x), y.max()), False),
        (lambda x, y: sum(a * b for a, b in zip(x, y, strict=True)) / len(x), False),
        (shifted, False),
        (lambda x, y: (np.polyfit(x, y, 2)[0], np.sort(y), y / np.median(x)), True),
        (lambda x, y: y[x > 2.5].mean(), True),
    ],
)
def test_a_function_of_columns_has_the_uncertainty_of_its_jacobian(f, is_slow):
    def flat(z):
        result = f(z[:5].copy(), z[5:].copy())
        return np.concatenate([np.ravel(part) for part in (result if isinstance(result, tuple) else [result])])

    z = np.concatenate([X, Y])
    jacobian = np.array([(flat(z + step) - flat(z - step)) / 2e-6 for step in 1e-6 * np.eye(10)]).T
    u = np.sqrt(jacobian**2 @ np.repeat([0.01**2, 0.05**2], 5))
    study = mcuq.from_function(f, ERRORS, POINTS, keys="run")
    rows = study.run(trials=1500, seed=2, origin=False, workers=1).results
    assert [row.value for row in rows] == approx(flat(z))
    assert [row.linear.u for row in rows] == approx(u, rel=1e-5, abs=1e-9)
    assert [row.monte_carlo.u for row in rows] == approx(u, rel=0.08, abs=1e-9)
    assert study.program.slow == is_slow


def test_the_other_methods_see_every_row_of_an_untraced_function():
    study = mcuq.from_function(lambda x, y: math.fsum(y) + np.sort(x)[2], {"y": ERRORS["y"]}, POINTS)
    (row,) = study.compare(trials=256, seed=1, workers=1, methods="second_order stepwise_rss").results
    u = 0.05 * math.sqrt(5)
    assert (row.methods["second_order"].u, row.methods["stepwise_rss"].u) == approx((u, u), rel=1e-4)


def test_a_function_of_floats_is_called_for_each_row():
    study = mcuq.from_function(lambda x, y, k=2: k * math.log(y) if x > 2 else y, ERRORS, POINTS, keys=["run"])
    result = linear(study)
    assert result.get("result", run=5).linear.u == approx(2 * 0.05 / 6.3)
    assert result.get("result", run=3).linear.u == approx(0.05)


def test_an_array_lines_up_with_the_rows_as_they_were_written():
    study = mcuq.from_function(lambda x, w: x * w, {"w": unumpy.uarray(Y, 0.1)}, POINTS, keys=["run"])
    rows = linear(study).results
    assert [(row.key["run"], row.value, row.linear.u) for row in rows][:2] == [
        (5, approx(18.9), approx(0.3)),
        (3, approx(2.1), approx(0.1)),
    ]


def test_names_come_from_the_keys_or_from_the_function():
    def area(a, b):
        return a * b

    def sides(a, b):
        return a, b

    Sides = namedtuple("Sides", ["short", "long"])
    functions = (area, sides, lambda a, b: Sides(a, b), lambda a, b: {"a": 2 * a, "heat rate (W)": b})
    results = [linear(mcuq.from_function(f, A_AND_B)).results for f in functions]
    assert [{row.output: row.value for row in rows} for rows in results] == [
        {"area": 12},
        {"sides_1": 3, "sides_2": 4},
        {"short": 3, "long": 4},
        {"a": 6, "heat rate (W)": 4},
    ]


def test_the_function_gets_plain_numbers_in_each_inputs_own_unit():
    def f(d, T, n, mode):
        return d * (T >= 25) * sum(1 for _ in range(n)) * {"double": 2}[mode]

    inputs = {"d": {"value": 2, "unit": "mm", "u": 0.1}, "T": "25 degC", "n": 3, "mode": "double"}
    study = mcuq.from_function(f, inputs, returns="mm", outputs={"f": {"unit": "cm"}})
    assert linear(study).get("f").value == approx(1.2)
    changed = study.with_changes({"inputs": {"d": {"value": 0.004, "unit": "m", "u": 0.0001}}})
    assert (linear(changed).get("f").value, linear(changed).get("f").linear.u) == approx((2.4, 0.06))


def test_pint_quantities_go_in_and_their_units_come_out():
    def heat(m, T_out, T_in):
        return (m * UNITS.Quantity(4, "kJ/kg/K") * (T_out - T_in)).to("kJ")

    inputs = {
        "m": ufloat(500, 5) * UNITS.g,
        "T_out": {"value": UNITS.Quantity(30, "degC"), "u": UNITS.Quantity(0.2, "K")},
        "T_in": {"value": 293.15, "unit": "K"},
    }
    study = mcuq.from_function(heat, inputs)
    (row,) = linear(study).results
    assert (row.unit, row.value, row.linear.u) == ("kJ", approx(20), approx(20 * math.hypot(0.01, 0.02)))
    assert not study.program.slow


def test_correlations_come_in_and_go_out():
    V, i, phi = correlated_values([5.0, 0.02, 1.0], [[1e-5, -1e-8, 2e-6], [-1e-8, 9e-11, -4e-9], [2e-6, -4e-9, 6e-7]])
    study = mcuq.from_function(
        lambda V, i, phi: {"R": V / i * np.cos(phi), "Z": V / i, "one": 1}, {"V": V, "i": i, "phi": phi}
    )
    ours = linear(study).to_uncertainties()
    R, Z = V / i * umath.cos(phi), V / i
    assert (ours["R"].n, ours["R"].s, ours["one"].s) == approx((R.n, R.s, 0))
    assert correlation_matrix([ours["R"], ours["Z"]]) == approx(correlation_matrix([R, Z]))


@pytest.mark.parametrize("shared_with_scalar", [False, True])
def test_arrays_keep_their_correlations(shared_with_scalar):
    def f(y, gain):
        return {"mean": np.mean(y) / gain, "each": y / gain}

    gain = ufloat(2, 0.1)
    y = unumpy.uarray(Y, 0.05) * (gain if shared_with_scalar else ufloat(2, 0.1))
    ours = linear(mcuq.from_function(f, {"y": y, "gain": gain})).to_uncertainties()
    theirs = f(y, gain)
    assert (ours["each"][0] - ours["mean"]).s == approx((theirs["each"][0] - theirs["mean"]).s)
    assert unumpy.std_devs(ours["each"]) == approx(unumpy.std_devs(theirs["each"]))


def test_one_value_given_twice_cancels():
    x = ufloat(2, 0.1)
    (row,) = mcuq.from_function(lambda a, b: a - b, {"a": x, "b": x}).run(trials=1000, seed=1, origin=False).results
    assert (row.linear.u, row.monte_carlo.u) == approx((0, 0), abs=1e-8)


@pytest.mark.parametrize(
    ("f", "inputs", "words"),
    [
        (lambda a, length=1: a, {"a": 1, "lenght": 2}, 'Did you mean "length"'),
        (lambda a, b: a, {"a": 1}, 'needs "b"'),
        (lambda a: math.log(-a), {"a": 1}, "fails at the nominal inputs: ValueError"),
        (lambda a: None, {"a": 1}, "must give a number"),
        (lambda a: a * ufloat(1, 0.1), {"a": 1}, "uncertainty of its own"),
        (lambda a: a + np.random.default_rng().normal(), {"a": 1}, "same results"),
        (lambda a, b: a * b, {"a": np.eye(2), "b": 1}, "one-dimensional"),
        (lambda a, b: b, {"a": (ufloat(1, 0.1), "s"), "b": 1}, "holds a value with an uncertainty"),
    ],
)
def test_bad_input_is_named(f, inputs, words):
    with pytest.raises(mcuq.StudyError, match=words):
        mcuq.from_function(f, inputs)


@pytest.mark.parametrize("f", [lambda x, y: {"<b>": np.mean(x * y)}, lambda x, y: {"<b>": np.median(x * y)}])
def test_every_kind_of_result_shows_as_tables(f):
    study = mcuq.from_function(f, ERRORS, POINTS)
    result = study.run(trials=500, seed=1, workers=1)
    comparison = study.compare(trials=256, seed=1, workers=1, methods="linear second_order stepwise_rss monte_carlo")
    indices = mcuq.sobol_indices(study, tolerance=0.5, seed=1, workers=1)
    plan = study.plan(trials=200, seed=1, workers=1)
    for shown in (
        result,
        result.results[0],
        study.check(),
        comparison,
        comparison.results[0],
        indices,
        indices[0],
        plan,
    ):
        page = shown._repr_html_()
        assert "<table>" in page
        assert "&lt;b&gt;" in page
        assert "<b>" not in page


def test_a_checkpoint_knows_its_function(tmp_path):
    options = {"trials": 500, "seed": 1, "origin": False, "workers": 1, "checkpoint": tmp_path}
    first = mcuq.from_function(lambda a, b: a * b, A_AND_B).run(**options)
    again = mcuq.from_function(lambda a, b: a * b, A_AND_B).run(**options, resume=True)
    assert again.results == first.results
    with pytest.raises(mcuq.StudyError):
        mcuq.from_function(lambda a, b: a * b + (a - 3) ** 2, A_AND_B).run(**options, resume=True)
