"""Means of autocorrelated readings, and plain means of rows that scatter. All data are synthetic."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.special import stdtrit

import mcuq
from mcuq.graph.groups import Groups
from mcuq.sources.autocorrelation import scatter_of


def series(lag_one, shape, seed=1):
    steps = np.random.default_rng(seed).normal(size=shape)
    steps[..., 1:] *= np.sqrt(1 - lag_one**2)
    return lfilter([1], [1, -lag_one], steps)


def scatter(logs):
    return scatter_of(logs.ravel(), Groups(np.repeat(np.arange(len(logs)), logs.shape[1])))


def along(values, **more):
    return {"value": list(values), "along": "i", **more}


def linear(inputs, **equations):
    return mcuq.Study(inputs=inputs, equations=equations).run(monte_carlo=False, origin=False)


def codes(result):
    return [warning.code for warning in result.warnings]


NOISES = {
    "0.8": lambda: series(0.8, (1500, 300)),
    "0.9": lambda: series(0.9, (1500, 300)),
    "0.95": lambda: series(0.95, (1500, 300)),
    "wander under white noise": lambda: series(0, (1500, 1000)) + 0.3 * series(0.98, (1500, 1000), seed=2),
    "running mean": lambda: lfilter(np.ones(10), 1, series(0, (1500, 310)))[:, 10:],
}


@pytest.mark.parametrize("noise", NOISES)
def test_the_interval_covers(noise):
    logs = NOISES[noise]()
    found = scatter(logs)
    assert 0.925 < np.mean(np.abs(logs.mean(axis=1)) < found.u * stdtrit(found.dof, 0.975)) < 0.98


def test_independent_readings_are_seldom_widened():
    assert scatter(series(0, (2000, 100))).correlated.mean() < 0.02


def test_readings_and_type_a_allow_for_it_unless_declared_independent():
    x = series(0.9, 5000).tolist()
    inputs = {"x": along(x), "r": {"readings": x}, "plain": {"readings": x, "independent": True}}
    result = linear(inputs, a="type_a(x)", b="r", c="type_a(x, independent=true)", d="plain")
    assert result.get("a").linear.u == approx(np.sqrt(19 / 5000), rel=0.3)  # (1 + r) / (1 - r) n
    assert result.get("b").linear.u == approx(result.get("a").linear.u)
    for name in "cd":
        assert (result.get(name).linear.u, result.get(name).linear.dof) == approx((np.std(x, ddof=1) / 5000**0.5, 4999))
    assert [each.outputs for each in result.warnings if each.code == "autocorrelation"] == [("b",), ("a",)]


def test_a_short_sorted_list_keeps_its_figures():
    assert linear({"r": {"readings": list(range(20))}}, y="r").get("y").linear.dof == approx(19)


def test_a_wander_that_two_channels_share_cancels():
    wander = series(0.9, 1000)
    a, b = (wander + 0.05 * series(0, 1000, seed) for seed in (2, 3))
    readings = {name: {"readings": x.tolist(), "simultaneous": "log"} for name, x in (("p", a), ("q", b))}
    result = linear({"a": along(a), "b": along(b), **readings}, means="type_a(a) - type_a(b)", read="p - q")
    for name in ("means", "read"):
        assert 0.5 < result.get(name).linear.u / (0.05 * np.sqrt(2 / 1000)) < 2.5  # each alone has 60 times that
        assert result.get(name).linear.dof > 5


def test_a_run_that_took_the_readings_as_independent_resumes_so(tmp_path):
    x = series(0.9, 300).tolist()
    options = {"trials": 2000, "seed": 1, "workers": 1, "origin": False, "checkpoint": tmp_path / "run"}
    begun = mcuq.Study(inputs={"r": {"readings": x, "independent": True}}).run(**options)
    resumed = mcuq.Study(inputs={"r": {"readings": x}}).run(**options, resume=True)
    assert resumed.get("r").linear.u == begun.get("r").linear.u
    assert "independent_readings" in codes(resumed)


def test_a_plan_ranks_the_error_of_type_a():
    inputs = {"x": along([9.0, 11.5, 10.2, 8.4, 10.9], u="1 %", per=[])}
    plan = {"decisions": {"d": {"output": "y", "resolve": 1}}}
    answer = mcuq.Study(inputs=inputs, equations={"y": "type_a(x)"}, plan=plan).plan(workers=1)
    assert "the 5 readings of type_a(x)" in str(answer.to_dict())


@pytest.mark.parametrize(
    ("x", "warns"),
    [
        (along([9.0, 11.5, 10.2, 8.4, 10.9], u=0.3), True),
        (along([9.0, 11.5, 10.2, 8.4, 10.9], u=1.2), False),
        (along([9.0, 11.5, 10.2, 8.4, 10.9]), True),
        (along([9.0, 11.5, 10.2, 8.4, 10.9], u=5, per=[]), False),  # the scatter would add nothing to that
        (along([0, 5, 8, 9, 8, 5, 0], u=0.1), False),  # a profile
        (along([1, 2, 3, 4]), False),  # settings
    ],
)
def test_a_plain_mean_of_rows_that_scatter(x, warns):
    messages = [each.message for each in linear({"x": x}, y="mean(x)").warnings if each.code == "unexplained_scatter"]
    assert ["type_a" in message for message in messages] == [True] * warns


def test_a_plain_mean_of_fitted_slopes_warns():
    slope = {"value": [2.0, 2.6, 1.7], "along": "run"}
    inputs = {"slope": slope, "t": along([1, 2, 3, 4]), "e": {"value": 0, "u": 0.01}, "zero": along([0] * 4, u=0.01)}
    fits = {"f": {"model": "line", "x": "t", "y": "slope * t + e + zero", "by": ["run"]}}
    result = mcuq.Study(inputs=inputs, fits=fits, equations={"y": "mean(f.b)"}).run(monte_carlo=False, origin=False)
    assert "unexplained_scatter" in codes(result)
