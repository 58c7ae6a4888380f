"""Curves on windows with gaps. The logs are synthetic, and their integrals are known by hand."""

import numpy as np
import pandas as pd
import pytest

import mcuq
from mcuq.messages import StudyError

TIME = np.arange(10.0)
RAMPS = pd.DataFrame({"run": ["b"] * 10 + ["a"] * 10, "t": [*TIME, *TIME], "y": [*(2 * TIME), *TIME]})
ENDS = "select(y, t < 2.5 or t > 6.5)"  # 0 to 2 and 7 to 9


def run(expression, log=RAMPS, trials=None, **table):
    document = {
        "data": {"log": {"keys": ["run", "row"]} | table},
        "inputs": {"t": {"column": "t"}, "y": {"column": "y", "u": 0.1}},
        "outputs": {"r": {"expression": expression}},
    }
    study = mcuq.Study(document, data={"log": log})
    if trials:
        return study.run(trials=trials, seed=1, workers=1, origin=False)
    return study.run(monte_carlo=False, origin=False)


def values(result):
    return [row.value for row in result.results]


def warns(result):
    return any(warning.code == "curve_gap" for warning in result.warnings)


@pytest.mark.parametrize("keys", [["run", "row"], ["run", "t"]])
@pytest.mark.parametrize("log", [RAMPS, RAMPS.sort_values("t", kind="stable")], ids=["in blocks", "interleaved"])
@pytest.mark.parametrize(
    ("option", "area", "is_warned"), [("", 18, True), (", gaps='skip'", 18, False), (", gaps='bridge'", 40.5, False)]
)
def test_an_integral_skips_a_gap_unless_told_to_bridge_it(keys, log, option, area, is_warned):
    result = run(f"integrate({ENDS}, t, by='run'{option})", log, keys=keys)
    assert values(result) == pytest.approx([2 * area, area])
    assert warns(result) == is_warned


def test_both_methods_have_the_weights_of_the_steps_that_are_taken():
    (row,) = run(f"integrate(at({ENDS}, run='a'), at(t, run='a'))", trials=4000).results
    u = 0.1 * np.linalg.norm([0.5, 1, 0.5, 0.5, 1, 0.5])
    assert (row.value, row.linear.u) == pytest.approx((18, u))
    assert row.monte_carlo.u == pytest.approx(u, rel=4 / np.sqrt(2 * 4000))


def test_a_pulsed_heater_gives_the_energy_of_its_pulses():
    t = np.arange(100.0)
    log = pd.DataFrame({"run": 1, "t": t, "y": 100.0 * (t // 10 % 2)})
    assert values(run("integrate(select(y, y > 50), t)", log)) == pytest.approx([5 * 9 * 100])
    assert values(run("integrate(where(y > 50, y, 0), t)", log)) == pytest.approx([4950])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (f"at(cumulative({ENDS}, t, by='run'), run='a')", [0, 0.5, 2, 2, 9.5, 18]),
        (f"at(diff({ENDS}, by='run'), run='a')", [1, 1, 1, 1]),
        (f"at(diff({ENDS}, by='run', gaps='bridge'), run='a')", [1, 1, 5, 1, 1]),
        (f"at(diff({ENDS}, by='run') / diff(t, by='run'), run='b')", [2, 2, 2, 2]),
        (f"integrate(last({ENDS}, 5), t, by='run')", [35, 17.5]),
        (f"interp(7.5, t, {ENDS}, by='run')", [15, 7.5]),
        (f"interp(2, t, {ENDS}, by='run') + interp(7, t, {ENDS}, by='run')", [18, 9]),
        (f"interp(4, t, {ENDS}, by='run', gaps='bridge')", [8, 4]),
        (f"crossing(t, {ENDS}, 1.5, by='run')", [0.75, 1.5]),
        (f"crossing(t, {ENDS}, 5, by='run', gaps='bridge')", [2.5, 5]),
    ],
)
def test_curves_on_a_window_with_a_gap(expression, expected):
    assert values(run(expression)) == pytest.approx(expected)


def test_a_mean_over_runs_keeps_the_gap():
    result = run(f"integrate(mean({ENDS}, over='run'), mean(t, over='run'))", keys=["run", "t"])
    assert values(result) == pytest.approx([1.5 * 18])


@pytest.mark.parametrize("groups", ["", ", by=[]"])
def test_a_window_in_one_piece_has_no_gap(groups):
    result = run(f"integrate(select(y, 2 <= t <= 6{groups}), t, by='run')", RAMPS.sort_values("t", kind="stable"))
    assert values(result) == pytest.approx([32, 16])
    assert not warns(result)


def test_a_curve_runs_on_from_one_part_of_a_log_to_the_next():
    log = RAMPS.assign(t=np.arange(20.0), y=1.0)
    assert values(run("integrate(select(y, 5 <= t <= 15), t)", log)) == pytest.approx([10])
    assert values(run("integrate(last(y, 3), t)", log)) == pytest.approx([4])


def test_an_integral_over_plateaus_is_the_sum_of_theirs():
    log = pd.DataFrame({"run": 1, "t": np.arange(30.0), "y": np.repeat([1.0, 5.0, 9.0], 10)})
    plateaus = "steady(y, duration=5, noise=0.01)"
    assert values(run(f"integrate({plateaus}, t, by='plateau')", log)) == pytest.approx([9, 45, 81])
    assert values(run(f"integrate({plateaus}, t)", log)) == pytest.approx([135])


@pytest.mark.parametrize(
    "expression",
    [
        f"interp(4, t, {ENDS}, by='run')",
        f"crossing(t, {ENDS}, 5, by='run')",
        f"integrate({ENDS}, t, by='run', path='closed')",
        "integrate(select(y, mod(t, 2) == 0), t, by='run')",
    ],
)
def test_a_result_that_needs_a_gap_is_refused(expression):
    with pytest.raises(StudyError, match=r"run [ab].*gaps='bridge'"):
        run(expression)


def test_a_reducing_model_warns_of_a_gap():
    @mcuq.model(units={"y": "any"}, returns="", reduces=True)
    def largest_step_of_window(y):
        return np.diff(y, axis=0).max(axis=0)

    assert warns(run(f"largest_step_of_window({ENDS}, by='run')"))
    assert not warns(run("largest_step_of_window(last(y, 4), by='run')"))


SQUARES = RAMPS.assign(y=RAMPS.t**2, heater=np.where(RAMPS.t.isin([4, 5]), "off", "on"))


@pytest.mark.parametrize("keys", [["run", "row"], ["run", "t"]])
@pytest.mark.parametrize(
    ("log", "table"),
    [
        (SQUARES, {"where": {"heater": "on"}}),
        (SQUARES, {"exclude": {"heater": "off"}}),
        (SQUARES.assign(y=SQUARES.y.where(SQUARES.heater == "on")), {"drop_missing": True}),
    ],
)
@pytest.mark.parametrize(
    ("option", "area", "is_warned"),
    [("", 248.5, True), (", gaps='bridge'", 248.5, False), (", gaps='skip'", 181, False)],
)
def test_rows_that_a_table_lost_are_not_bridged_silently(keys, log, table, option, area, is_warned):
    result = run(f"integrate(y, t, by='run'{option})", log, keys=keys, **table)
    assert values(result) == pytest.approx([area, area])
    assert warns(result) == is_warned


def test_a_table_warns_only_where_it_is_read_in_a_gap():
    assert warns(run("interp(4, t, y, by='run')", SQUARES, where={"heater": "on"}))
    assert not warns(run("interp(1.5, t, y, by='run')", SQUARES, where={"heater": "on"}))


@pytest.mark.parametrize("log", [RAMPS, RAMPS.sort_values("t", kind="stable")], ids=["in blocks", "interleaved"])
def test_a_whole_run_that_is_left_out_is_no_gap(log):
    result = run("integrate(y, t, by='run')", log, exclude={"run": "b"})
    assert values(result) == pytest.approx([40.5])
    assert not warns(result)
