"""Statistics of angles that straddle the cut of atan2. All data are synthetic.

A phasor of length 1 with an error u in each part has a phase that is normal with the deviation u, up to terms in u³.
"""

import math

import lab_files
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mcuq

U = 0.02
U_DEGREES = math.degrees(U)
TRIALS = 20_000
NOISE = 4 / math.sqrt(TRIALS)  # four sampling errors of a mean, in units of u; an interval's end has 2.7 times as much
RUN = {"trials": TRIALS, "seed": 1, "workers": 1}


def phasors(degrees, y="phase", unit="deg", u=U, inputs=None, **outputs):
    radians = np.radians(degrees)
    rows = {"along": "n"} if np.ndim(degrees) else {}
    parts = {"re": np.cos(radians), "im": np.sin(radians)}
    return mcuq.Study(
        inputs={name: {"value": part.tolist(), "u": u, **rows} for name, part in parts.items()} | (inputs or {}),
        equations={"phase": "atan2(im, re)", "degrees": "phase * 180 / pi"},
        outputs={"y": {"expression": y, "unit": unit}} | {name: {"expression": text} for name, text in outputs.items()},
    )


def assert_normal(row, mean, u):
    assert (row.value, row.linear.u) == approx((mean, u), rel=1e-3)
    assert (row.monte_carlo.mean, row.monte_carlo.u) == approx((mean, u), abs=NOISE * u)
    assert row.monte_carlo.interval == approx(stats.norm(mean, u).interval(0.95), abs=2.7 * NOISE * u)


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize(("im", "degrees"), [(0.01, 179.43), (0.05, 177.14), (-0.01, -179.43), (0, 180)])
def test_a_phase_near_the_cut_has_a_narrow_interval(im, degrees):
    study = mcuq.Study(
        inputs={"re": {"value": -1, "u": U, "unit": "V"}, "im": {"value": im, "u": U, "unit": "V"}},
        outputs={"phase": {"expression": "atan2(im, re)", "unit": "deg"}},
    )
    row = study.run(seed=1, workers=1).get("phase")
    assert_normal(row, degrees, U_DEGREES / math.hypot(1, im))
    assert row.linear_valid


@pytest.mark.parametrize(
    ("y", "mean", "u"),
    [
        ("phase", math.radians(179.5), U),
        ("degrees - 90", 89.5, U_DEGREES),
        ("-degrees / 360", -179.5 / 360, U_DEGREES / 360),
        ("where(hypot(re, im) > 0.5, degrees, 0)", 179.5, U_DEGREES),
        ("where(cos(phase) < 0, degrees, 0)", 179.5, U_DEGREES),
        ("abs(degrees - 100)", 79.5, U_DEGREES),
        ("atan2(sin(phase), cos(phase))", math.radians(179.5), U),
    ],
)
def test_what_is_made_from_a_phase_has_no_jump(y, mean, u):
    assert_normal(phasors(179.5, y, unit="").run(**RUN).get("y"), mean, u)


def test_each_row_keeps_to_its_own_side():
    degrees = [179.5, -179, 10, -90]
    for row, mean in zip(phasors(degrees).run(**RUN).results, degrees, strict=True):
        assert_normal(row, mean, U_DEGREES)


def test_correlations_and_origin_see_no_jump():
    result = phasors(179.5, "phase + offset", inputs={"offset": {"value": 0, "u": U}}, part="im").run(**RUN).to_dict()
    assert result["correlations"]["monte_carlo"][0][1] == approx(-math.sqrt(0.5), abs=NOISE)
    shares = {share["source"]: share["share"] for share in result["results"][0]["origin"]}
    assert (shares["im"], shares["offset"]) == approx((0.5, 0.5), abs=0.03)


def test_every_method_of_compare_agrees():
    answers = phasors(179.5).compare(**RUN).results[0].methods
    assert len(answers) == 7
    assert {name: answer.u for name, answer in answers.items()} == approx(dict.fromkeys(answers, U_DEGREES), rel=NOISE)


def test_a_traced_model_gains_too():
    @mcuq.model(name="test_angles.phase", units={"y": "", "x": ""}, returns="rad")
    def phase(y, x):
        return np.arctan2(y, x)

    assert_normal(phasors(179.5, "test_angles.phase(im, re)").run(**RUN).get("y"), 179.5, U_DEGREES)


def test_a_model_that_runs_untraced_gains_too():
    @mcuq.model(name="test_angles.bearing", units={"y": "", "x": ""}, returns="deg", vectorised=False)
    def bearing(y, x):
        return math.degrees(math.atan2(y, x))

    row = phasors(179.5, "test_angles.bearing(im, re)").run(trials=2000, seed=1, workers=1, origin=False).get("y")
    assert (row.monte_carlo.mean, row.monte_carlo.u) == approx((179.5, U_DEGREES), abs=4 * U_DEGREES / math.sqrt(2000))


@pytest.mark.parametrize("test", ["phase > 0", "degrees + 10 > 0", "(1 + sign(phase)) / 2", "1 + floor(phase / pi)"])
def test_a_comparison_sees_the_principal_value(test):
    result = phasors(179.5, side=test).run(**RUN)
    assert result.get("side").monte_carlo.mean == approx(stats.norm.cdf(0.5 / U_DEGREES), abs=NOISE / 2)
    assert_normal(result.get("y"), 179.5, U_DEGREES)


@pytest.mark.parametrize("degrees", [179.5, -179.5])
@pytest.mark.parametrize(
    "y",
    [
        "where(degrees < 0, degrees + 360, degrees)",
        "degrees + 360 * (phase < 0)",
        "degrees - 360 * floor(degrees / 360)",
        "where(im < 0, 360 - abs(degrees), abs(degrees))",
    ],
)
def test_a_formula_that_moves_the_cut_itself_stays_right(y, degrees):
    assert_normal(phasors(degrees, y, unit="").run(**RUN).get("y"), degrees % 360, U_DEGREES)


def test_an_angle_that_is_uncertain_over_the_whole_circle_keeps_its_principal_range():
    study = mcuq.Study(inputs={"t": {"limits": [0, 2 * math.pi]}}, equations={"y": "atan2(sin(t), cos(t))"})
    assert study.run(**RUN).get("y").monte_carlo.interval == approx((-0.95 * math.pi, 0.95 * math.pi), abs=0.03)


@pytest.mark.parametrize(("degrees", "mean"), [([179, -179, 177, 179], 179), ([179.5, -179, -177, -179.5], -179)])
def test_the_mean_and_std_of_phases_on_both_sides_are_taken_on_one(degrees, mean):
    result = phasors(degrees, "mean(phase)", s="std(degrees)", lag="mean(90 - degrees)").run(**RUN)
    assert_normal(result.get("y"), mean, U_DEGREES / 2)
    assert result.get("s").value == approx(np.std(np.mod(degrees, 360), ddof=1))
    assert result.get("lag").value % 360 == approx((90 - mean) % 360)
    assert "angle_cut" not in codes(result)


def test_an_uncertain_factor_acts_on_the_turns_that_a_mean_adds():
    study = phasors([178, -179.5], "mean(gain * phase)", inputs={"gain": {"value": 1, "u": 0.01}})
    assert_normal(study.run(**RUN).get("y"), 179.25, math.hypot(1.7925, U_DEGREES / math.sqrt(2)))


@pytest.mark.parametrize(
    ("degrees", "y", "warns"),
    [
        ([60, 170, -80], "mean(phase)", True),
        ([179, -179], "mean(phase^3)", True),
        ([179, -179], "max(phase) - min(phase)", True),
        ([179, -179], "sum(phase) / 2", True),
        ([179, 178], "sum(phase) / 2", False),
        ([179, -179], "mean(cos(phase))", False),
        ([179, -179], "mean(abs(phase))", False),
        ([-100, 0, 100], "mean(phase)", False),
    ],
)
def test_a_mean_that_depends_on_the_cut_warns(degrees, y, warns):
    assert ("angle_cut" in codes(phasors(degrees, y).run(monte_carlo=False))) == warns


@pytest.mark.parametrize(
    ("degrees", "warns"), [([179, -179], True), ([359, 1, 2], True), ([10, 100, 200], False), ([0, 361, 722], False)]
)
def test_a_mean_of_angles_that_were_read_on_both_sides_warns(degrees, warns):
    study = mcuq.Study(
        inputs={"a": {"value": degrees, "along": "n", "unit": "deg", "u": 1}}, equations={"y": "mean(a)"}
    )
    assert ("angle_cut" in codes(study.run(monte_carlo=False))) == warns


@pytest.mark.parametrize("stated", ["list", "column", "repeats"])
@pytest.mark.parametrize(
    ("degrees", "warns"),
    [([359, 1, 358, 3], True), ([179, -179, 178], True), ([-1, 1, -2, 3], False), ([359, 361, 358], False)],
)
def test_repeated_readings_on_both_sides_warn(tmp_path, stated, degrees, warns):
    sections = {
        "list": {"readings": degrees},
        "column": {"readings": "a"},
        "repeats": {"value": 0, "u": {"repeats": "a"}},
    }
    table = "a\n" + "".join(f"{angle}\n" for angle in degrees)
    result = lab_files.run(tmp_path, table, {"a": sections[stated] | {"unit": "deg"}})
    assert ("angle_cut" in codes(result)) == warns


@pytest.mark.parametrize(
    ("x", "degrees", "y", "warns"),
    [
        ([1, 2, 3, 4], [357, 359, 1, 3], "a", True),
        ([1, 2, 3, 4], [357, 359, 1, 3], "where(a < pi, a + 2*pi, a)", False),
        ([1, 2, 3, 4], [177, 179, 181, 183], "atan2(sin(a), cos(a))", True),
        ([1, 2, 3, 4], [177, 179, 181, 183], "a", False),
        ([0, 10, 20, 350], [0, 10, 21, 350], "a", False),
    ],
)
@pytest.mark.parametrize("units", [{}, {"y_unit": "deg"}])
def test_a_fit_across_the_cut_warns(x, degrees, y, warns, units):
    inputs = {"x": {"value": x, "along": "n"}, "a": {"value": degrees, "along": "n", "unit": "deg", "u": 1}}
    study = mcuq.Study(inputs=inputs, fits={"line": {"model": "line", "x": "x", "y": y} | units})
    assert ("angle_cut" in codes(study.run(monte_carlo=False))) == warns


@pytest.mark.parametrize(("y", "sign"), [("phase - mean(phase)", 1), ("mean(phase) - phase", -1)])
def test_phases_deviate_from_their_mean_on_its_side(y, sign):
    result = phasors([179, -179, 177, 179.4], y).run(**RUN)
    for row, deviation in zip(result.results, [-0.1, 1.9, -2.1, 0.3], strict=True):
        assert_normal(row, sign * deviation, U_DEGREES * math.sqrt(3 / 4))
    assert "angle_cut" not in codes(result)


@pytest.mark.parametrize(
    ("degrees", "y", "warns"),
    [
        ([179, -179], "phase - at(phase, n=1)", True),
        ([179, -179], "abs(at(phase, n=1) - at(phase, n=2))", True),
        ([179, 170], "phase - at(phase, n=1)", False),
        ([179, -179], "sin(phase - at(phase, n=1))", False),
        ([179, -179], "phase - pi", False),
    ],
)
def test_a_difference_of_phases_across_the_cut_warns(degrees, y, warns):
    assert ("angle_cut" in codes(phasors(degrees, y).run(monte_carlo=False))) == warns


@pytest.mark.parametrize(("unwraps", "last", "warns"), [(False, -179.5, True), (True, -179.5, False)])
def test_a_reducing_model_warns_if_its_result_depends_on_the_cut(unwraps, last, warns):
    @mcuq.model(name=f"test_angles.middle_{unwraps}", units={"x": "deg"}, returns="deg", reduces=True)
    def middle(x):
        return np.median(np.unwrap(x, period=360, axis=0) if unwraps else x, axis=0)

    result = phasors([179, -179, 178, last], f"test_angles.middle_{unwraps}(phase)").run(monte_carlo=False)
    assert ("angle_cut" in codes(result)) == warns


@pytest.mark.parametrize(
    ("degrees", "y", "unit", "scale"),
    [
        (0.5, "where(phase < 0, phase + 2*pi, phase)", "deg", 1),
        (3.5, "where(phase < 0, phase + 2*pi, phase)", "deg", 1),  # one trial in a thousand wraps
        (0.5, "where(phase < 0, phase + 2*pi, phase)", "", math.pi / 180),
        (-0.5, "degrees - 360*floor(degrees/360)", "", 1),
    ],
)
def test_trials_a_whole_turn_apart_are_not_recommended(degrees, y, unit, scale):
    result = phasors(degrees, y, unit).run(**RUN)
    quoted = result.get("y").recommended
    assert (quoted.value, quoted.u) == approx((degrees % 360 * scale, U_DEGREES * scale))
    assert codes(result) == {"angle_cut"}


def test_wrapped_trials_that_do_not_confirm_the_linear_interval_leave_nothing_to_quote():
    inputs = {"a": {"value": 0.5, "half_width": 2}}
    result = mcuq.Study(inputs=inputs, equations={"y": "where(a < 0, a + 360, a)"}).run(**RUN)
    assert result.get("y").recommended is None
    assert "angle_cut" in codes(result)


@pytest.mark.parametrize(("y", "unit"), [("where(a < 0, a + 100, a)", ""), ("1 / a", ""), ("exp(3*a)", "deg")])
def test_other_steps_and_long_tails_are_no_cut(y, unit):
    study = mcuq.Study(inputs={"a": {"value": 0.5, "u": 0.3}}, outputs={"y": {"expression": y, "unit": unit}})
    assert "angle_cut" not in codes(study.run(**RUN))
