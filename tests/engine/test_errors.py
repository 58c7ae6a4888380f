"""Every way of stating an error, and how errors are shared and correlated."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import mcuq
from mcuq.backends import reference_evaluator
from mcuq.sources.feeds import RandomFeed

TRIALS = 200_000


def sample(study, trials=TRIALS):
    program = study.program
    return reference_evaluator(program.nodes).evaluate(program.sampler.draw(RandomFeed(1, 0), trials)).results


def linear(study):
    return study.run(monte_carlo=False, origin=False)


SIGMA = np.sqrt(np.log(1.25))


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"u": 2}, stats.norm(10, 2)),
        ({"u": "20 %"}, stats.norm(10, 2)),
        ({"u": "0.2 cm", "unit": "mm"}, stats.norm(10, 2)),
        ({"U": 4, "k": 2}, stats.norm(10, 2)),
        ({"U": 2 * 2.5758293035489, "confidence": "99 %"}, stats.norm(10, 2)),
        ({"half_width": 3}, stats.uniform(7, 6)),
        ({"half_width": "2 or 30 %, whichever is greater"}, stats.uniform(7, 6)),
        ({"resolution": 6}, stats.uniform(7, 6)),
        ({"limits": [-1, 3]}, stats.uniform(9, 4)),
        ({"limits": [9, 13]}, stats.uniform(9, 4)),
        ({"limits": [9, 13], "value": None}, stats.uniform(9, 4)),
        ({"u": np.sqrt(3), "dist": "rectangular"}, stats.uniform(7, 6)),
        ({"U": 2.85, "confidence": 0.95, "dist": "rectangular"}, stats.uniform(7, 6)),
        ({"half_width": "10 % + 2 digits + 1 % FS", "digit": 0.5, "full_scale": 100}, stats.uniform(7, 6)),
        ({"half_width": 3, "dist": "triangular"}, stats.triang(0.5, 7, 6)),
        ({"half_width": 3, "dist": "arcsine"}, stats.arcsine(7, 6)),
        ({"half_width": 3, "dist": "trapezoid", "parameters": {"beta": 0.5}}, stats.trapezoid(0.25, 0.75, 7, 6)),
        ({"u": 5, "dist": "lognormal"}, stats.lognorm(SIGMA, scale=10 * np.exp(-(SIGMA**2) / 2))),
        ({"dist": "lognormal", "parameters": {"sigma": 0.3}}, stats.lognorm(0.3, scale=10)),
        ({"dist": "lognormal", "parameters": {"mu": 1, "sigma": 0.3}, "value": None}, stats.lognorm(0.3, scale=np.e)),
        ({"u": 2, "limits": [-1, 4], "dist": "truncated_normal"}, stats.truncnorm(-0.5, 2, 10, 2)),
        ({"dist": "gamma", "parameters": {"a": 2, "scale": 3}}, stats.gamma(2, 10, 3)),
        ({"dist": "laplace", "u": np.sqrt(8)}, stats.laplace(10, 2)),
    ],
)
def test_an_error_has_the_distribution_that_it_states(stated, expected):
    study = mcuq.Study(inputs={"x": {"value": 10, **stated}})
    row = linear(study).get("x")
    assert (row.value, row.linear.u) == approx((expected.mean(), expected.std()), rel=1e-9)
    assert stats.kstest(sample(study, 50_000)[0], expected.cdf).pvalue > 1e-4
    points = np.array([[0.01, 0.3, 0.5, 0.9]])
    assert reference_evaluator(study.program.nodes).evaluate(study.program.sampler.from_uniform(points)).results[
        0
    ] == approx(expected.ppf(points[0]))


@pytest.mark.parametrize("stated", [{"u": 2, "dof": 5}, {"U": 2 * stats.t.ppf(0.975, 5), "confidence": 0.95, "dof": 5}])
def test_a_normal_error_with_finite_dof_is_drawn_as_u_times_t(stated):
    study = mcuq.Study(inputs={"x": {"value": 10, **stated}})
    assert linear(study).get("x").linear.interval == approx(stats.t(5, 10, 2).interval(0.95))
    assert stats.kstest(sample(study)[0], stats.t(5, 10, 2).cdf).pvalue > 1e-4


def test_a_curvilinear_trapezoid_is_a_rectangle_of_inexact_width():
    stated = {"value": 10, "half_width": 0.1, "dist": "curvilinear_trapezoid", "parameters": {"d": 0.05}}
    study, random = mcuq.Study(inputs={"x": stated}), np.random.default_rng(1)
    assert linear(study).get("x").linear.u == approx(np.sqrt(0.2**2 / 12 + 0.05**2 / 9))
    built = 10 + random.uniform(0.05, 0.15, TRIALS) * random.uniform(-1, 1, TRIALS)
    assert stats.ks_2samp(sample(study)[0], built).pvalue > 1e-4


@pytest.mark.parametrize(
    ("a", "b", "r"),
    [
        ({"half_width": 1}, {"half_width": 1}, 0.5),
        ({"half_width": 1, "dist": "arcsine"}, {"u": 1}, -0.8),
        ({"u": 0.7, "dist": "lognormal"}, {"u": 0.7, "dist": "lognormal"}, -0.5),
        ({"u": 1, "dof": 9}, {"half_width": 1, "dist": "triangular"}, 0.7),
        ({"u": 1, "dof": 9}, {"u": 1, "dof": 9}, 0.7),
        ({"half_width": 1}, {"half_width": 2}, 1.0),
    ],
)
def test_the_stated_correlation_holds_for_any_shapes(a, b, r):
    inputs = {"a": {"value": 1, **a}, "b": {"value": 1, **b}}
    study = mcuq.Study(inputs=inputs, correlations=[{"between": ["a", "b"], "r": r}])
    assert np.corrcoef(sample(study, 1_000_000))[0, 1] == approx(r, abs=0.004)


def test_a_correlation_that_the_shapes_cannot_reach_is_refused():
    inputs = {"a": {"value": 1, "u": 1}, "b": {"value": 1, "half_width": 1}}
    with pytest.raises(mcuq.StudyError, match=r"allow -0\.977 to 0\.977"):  # sqrt(3 / pi)
        mcuq.Study(inputs=inputs, correlations=[{"between": ["a", "b"], "r": 0.99}])


RUNS = pd.DataFrame({"day": list("aaabb"), "x": [1.0, 2, 3, 4, 6], "s": [0.1, 0.2, 0.3, 0.4, 0.5]})


@pytest.mark.parametrize(
    ("error", "u"),
    [
        ({"u": 1}, 1 / np.sqrt(5)),
        ({"u": 1, "per": []}, 1),
        ({"u": 1, "per": ["day"]}, np.hypot(3, 2) / 5),
        ({"u": "10 %", "per": ["day"]}, np.hypot(0.6, 1.0) / 5),
        ({"u": {"column": "s"}}, np.sqrt(0.55) / 5),
    ],
)
def test_an_error_averages_out_only_over_its_own_draws(error, u):
    study = mcuq.Study(data=RUNS, inputs={"x": {"column": "x", **error}}, equations={"y": "mean(x)"})
    assert linear(study).get("y").linear.u == approx(u)
    assert sample(study).std() == approx(u, rel=0.01)


@pytest.mark.parametrize(("u", "dof"), [(0.3, 4), ({"column": "s"}, 4 * 0.55**2 / 0.0979)])
def test_rows_that_share_an_estimate_of_u_gain_no_degrees_of_freedom(u, dof):
    study = mcuq.Study(data=RUNS, inputs={"x": {"column": "x", "u": u, "dof": 4}}, equations={"y": "mean(x)"})
    assert linear(study).get("y").linear.dof == approx(dof)


def test_readings_in_groups_give_a_mean_and_a_t_for_each():
    result = linear(mcuq.Study(data=RUNS, inputs={"x": {"readings": "x", "per": ["day"]}}))
    found = [(row.key["day"], row.value, row.linear.u, row.linear.dof) for row in result.results]
    assert found == [("a", 2, approx(1 / np.sqrt(3)), approx(2)), ("b", 5, approx(1), approx(1))]


def test_repeats_are_pooled_over_their_settings():
    stated = {"value": 1, "u": {"repeats": "x", "by": ["day"]}}
    row = linear(mcuq.Study(data=RUNS, inputs={"y": stated})).get("y")
    assert (row.linear.u, row.linear.dof) == approx((np.sqrt(4 / 3), 3))


def test_an_instrument_shares_its_offset_but_not_its_noise():
    meter = {"unit": "mV", "errors": {"offset": {"u": 30}, "noise": {"u": 4, "shared": False}}}
    study = mcuq.Study(
        instruments={"meter": meter},
        inputs={"a": {"value": 2, "unit": "V", "instrument": "meter"}, "b": {"value": "5 mV", "instrument": "meter"}},
        outputs={"a - b": {"unit": "mV"}, "a + b": {"unit": "mV"}},
    )
    assert [row.linear.u for row in linear(study).results] == approx([np.sqrt(32), np.sqrt(3632)])
    assert set(study.program.sources) == {"meter.offset", "a.meter.noise", "b.meter.noise"}


def test_lists_follow_their_stations_whatever_the_order_of_the_labels():
    stated = {"columns": ["x", "s"], "along": "place", "labels": ["top", "base"], "u": [0.5, "10 %"]}
    result = linear(mcuq.Study(data=RUNS, inputs={"T": stated}))
    assert [row.key["place"] for row in result.results[:2]] == ["top", "base"]
    top, base = (result.get("T", row=5, place=place) for place in ("top", "base"))
    assert (top.value, top.linear.u, base.value, base.linear.u) == approx((6, 0.5, 0.5, 0.05))


@pytest.mark.parametrize(
    ("setting", "u"), [({"per": ["day"]}, np.hypot(3, 2) / 5), ({"shared": False}, 1 / np.sqrt(5))]
)
def test_an_instrument_s_errors_are_drawn_as_the_instrument_says(setting, u):
    meter = {**setting, "errors": {"offset": {"u": 1}}}
    inputs = {"x": {"column": "x", "instrument": "m"}}
    study = mcuq.Study(data=RUNS, instruments={"m": meter}, inputs=inputs, outputs=["mean(x)"])
    assert linear(study).results[0].linear.u == approx(u)


@pytest.mark.parametrize(
    ("stated", "value", "half_width"),
    [
        ({"limits": ["66.2 degF", "69.8 degF"], "unit": "degC"}, 20, 1),
        ({"limits": ["19 degC", "21 degC"], "unit": "K"}, 293.15, 1),
        ({"limits": ["-1.8 degF", "1.8 degF"], "value": "20 degC"}, 20, 1),
        ({"limits": ["-1 %", "3 %"], "value": 10}, 10.1, 0.2),
    ],
)
def test_limits_in_other_units(stated, value, half_width):
    row = linear(mcuq.Study(inputs={"x": stated})).get("x")
    assert (row.value, row.linear.u) == approx((value, half_width / np.sqrt(3)))


def test_an_input_with_coarser_keys_keeps_them_when_u_is_a_column():
    stated = {"column": "D", "keys": ["day"], "u": {"column": "u_D"}}
    study = mcuq.Study(data=RUNS.assign(D=[5, 5, 5, 7, 7], u_D=[1, 1, 1, 2, 2]), inputs={"D": stated})
    assert [row.linear.u for row in linear(study).results] == approx([1, 2])


@pytest.mark.parametrize("u", ["1 %", {"column": "gain"}])
def test_a_shared_gain_moves_a_negative_reading_the_other_way(u):
    data = pd.DataFrame({"x": [10, -10], "gain [%]": [1, 1]})
    study = mcuq.Study(data=data, inputs={"x": {"column": "x", "u": u, "per": []}}, outputs=["max(x) - min(x)"])
    assert linear(study).results[0].linear.u == approx(0.2)


def test_simultaneous_readings_pair_up_in_the_order_of_the_file():
    inputs = {"a": {"readings": "x", "simultaneous": "t"}, "b": {"readings": [3, 1, 2.5], "simultaneous": "t"}}
    data = pd.DataFrame({"name": ["z", "a", "m"], "x": [3, 1, 2]})
    study = mcuq.Study({"data": {"runs": {"keys": ["name"]}}}, data=data, inputs=inputs, outputs=["a - b"])
    assert linear(study).results[0].linear.u == approx(stats.sem([0, 0, 0.5]))


def test_a_source_cannot_be_correlated_with_itself():
    with pytest.raises(mcuq.StudyError, match=r"a with a is stated twice, or with itself\."):
        mcuq.Study(inputs={"a": {"value": 1, "u": 1}}, correlations=[{"between": ["a", "a"], "r": 0.5}])
