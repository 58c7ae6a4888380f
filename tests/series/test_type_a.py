"""`type_a`: which errors its scatter replaces, and the correlation of simultaneous channels. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mcuq

RNG = np.random.default_rng(14)
X = np.array([9.0, 11.5, 10.2, 8.4, 10.9])


def study(folder, columns, inputs, keys=None, fits=None, **equations):
    lines = [",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))]
    (folder / "log.csv").write_text("\n".join(lines))
    data = {"log": {"file": str(folder / "log.csv")} | ({"keys": keys} if keys else {})}
    inputs = {name: {"column": name} | section for name, section in inputs.items()}
    return mcuq.Study(data=data, inputs=inputs, equations=equations, fits=fits or {})


def linear(*arguments, **equations):
    return study(*arguments, **equations).run(monte_carlo=False, origin=False)


def sem(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def codes(result):
    return [warning.code for warning in result.warnings]


def test_noise_is_replaced_and_a_gain_is_kept(tmp_path):
    errors = {"noise": {"u": 1}, "gain": {"u": "3 %", "per": []}}
    row = linear(tmp_path, {"x": X}, {"x": {"errors": errors}}, m="type_a(x)").get("m")
    assert row.value == approx(10)
    assert {line.source: line.contribution for line in row.linear.budget} == approx(
        {"type_a(x)": sem(X), "x.gain": 0.3}
    )
    assert row.linear.dof == approx(4 * (1 + 0.3**2 / sem(X) ** 2) ** 2)


def test_an_offset_of_each_run_is_kept_by_run_and_replaced_over_the_runs(tmp_path):
    x = RNG.normal(size=(3, 4))
    columns = {"run": np.repeat([1, 2, 3], 4), "i": np.tile(range(4), 3), "x": x.ravel()}
    inputs = {"x": {"u": 0.5, "per": ["run"]}}
    result = linear(tmp_path, columns, inputs, ["run", "i"], each="type_a(x, by='run')", whole="type_a(each)")
    assert result.get("each", run=2).linear.u == approx(np.hypot(sem(x[1]), 0.5))
    assert result.get("whole").linear.u == approx(sem(x.mean(axis=1)))
    assert result.get("whole").linear.dof == approx(2)


def test_one_source_is_kept_in_one_group_and_replaced_in_another(tmp_path):
    columns = {"g": [1, 1, 1, 2, 2, 2], "day": [1, 1, 1, 1, 2, 3], "x": [1, 2, 4, 3, 5, 9]}
    result = linear(tmp_path, columns, {"x": {"u": 2, "per": ["day"]}}, m="type_a(x, by='g')")
    assert result.get("m", g=1).linear.u == approx(np.hypot(sem([1, 2, 4]), 2))
    assert result.get("m", g=2).linear.u == approx(sem([3, 5, 9]))


def test_offsets_that_some_rows_share_count_once(tmp_path):
    """With k days and n rows, s²/n holds (k - 1) / (n - 1) of the offsets' σ²/k on average."""
    x = RNG.normal(size=12)
    day, inputs = np.repeat([1, 2, 3], 4), {"x": {"u": 2, "per": ["day"]}}
    row = linear(tmp_path, {"day": day, "x": x + 3 * day}, inputs, m="type_a(x)")
    assert row.get("m").linear.u ** 2 == approx(sem(x + 3 * day) ** 2 + 4 / 3 * (1 - 2 / 11))
    # Days that happen to agree show less than that, and cannot take the mean below the offsets' own σ²/k.
    assert linear(tmp_path, {"day": day, "x": x}, inputs, m="type_a(x)").get("m").linear.u ** 2 == approx(4 / 3)


@pytest.mark.parametrize("points", [5, 100])
def test_a_calibration_is_kept(points):
    at = np.linspace(0, 10, points)
    inputs = {
        "a": {"value": at.tolist(), "along": "point"},
        "b": {"value": (2 * at + RNG.normal(0, 0.3, points)).tolist(), "along": "point", "u": 0.2},
        "x": {"value": [0.5, 9.0], "along": "i", "u": 0.1},
    }
    equations = {"m": "type_a(cal(x))", "curve": "cal(nominal(mean(x)))", "slope": "cal.b"}
    fits = {"cal": {"model": "line", "x": "a", "y": "b"}}
    result = mcuq.Study(inputs=inputs, fits=fits, equations=equations).run(monte_carlo=False, origin=False)
    scatter = result.get("slope").value * sem([0.5, 9])
    assert result.get("m").linear.u ** 2 - scatter**2 == approx(result.get("curve").linear.u ** 2)


@pytest.mark.parametrize("points", [4, 80])
def test_fitted_slopes_keep_only_their_gain(tmp_path, points):
    t = np.tile(np.arange(points), 3)
    y = np.repeat([2.0, 2.3, 1.9], points) * t + RNG.normal(0, 0.1, len(t))
    columns = {"run": np.repeat([1, 2, 3], points), "t": t, "y": y}
    inputs = {"t": {}, "y": {"errors": {"noise": {"u": 0.1}, "gain": {"u": "1 %", "per": []}}}}
    fits = {"f": {"model": "line", "x": "t", "y": "y", "by": ["run"]}}
    row = linear(tmp_path, columns, inputs, ["run", "t"], fits, m="type_a(f.b)").get("m")
    slopes = np.polyfit(t[:points], y.reshape(3, -1).T, 1)[0]
    assert row.linear.u == approx(np.hypot(sem(slopes), 0.01 * slopes.mean()), rel=1e-4)


def test_a_tare_is_kept_and_a_grand_mean_does_not_bring_the_noise_back(tmp_path):
    columns = {"run": [1, 1, 1, 2, 2, 2], "i": [1, 2, 3] * 2, "x": [0, 1, 3, 7, 9, 8]}
    equations = {"tared": "type_a(at(x, run=2) - mean(at(x, run=1)))", "centred": "type_a(x - mean(x), by='run')"}
    result = linear(tmp_path, columns, {"x": {"u": 1}}, ["run", "i"], **equations)
    assert result.get("tared").linear.u ** 2 == approx(sem([7, 9, 8]) ** 2 + 1 / 3)
    assert result.get("centred", run=2).linear.u ** 2 == approx(sem([7, 9, 8]) ** 2 + 3 / 36)


@pytest.mark.parametrize(
    ("x", "kept"), [([5.1] * 6, True), ([5.1, 5.1, 5.2, 5.1, 5.2, 5.2], True), ([5.1, 5.3, 5.2, 5.0, 5.2, 4.9], False)]
)
def test_a_resolution_averages_out_only_if_the_readings_dither(tmp_path, x, kept):
    result = linear(tmp_path, {"x": x}, {"x": {"resolution": 0.1}}, m="type_a(x)", gap="type_a(2 * x) - 2 * m")
    assert result.get("m").linear.u == approx(np.hypot(sem(x), kept * 0.1 / np.sqrt(12)))
    assert result.get("gap").linear.u == approx(0, abs=1e-8)


def test_rows_that_scatter_far_below_their_errors(tmp_path):
    assert "low_scatter" in codes(linear(tmp_path, {"x": X}, {"x": {"u": 20}}, m="type_a(x)"))
    equal = linear(tmp_path, {"x": [0.1] * 4}, {"x": {"u": 2}}, m="type_a(x)")
    assert equal.get("m").linear.u == approx(1)
    assert "zero_uncertainty" in codes(equal)


def test_an_error_that_recurs_in_every_group_warns(tmp_path):
    columns = {"run": np.repeat([1, 2], 5), "station": np.tile(range(5), 2), "x": [*X, *X]}
    result = linear(tmp_path, columns, {"x": {"u": 1.2, "per": ["station"]}}, m="type_a(x, by='run')")
    assert "recurring_error" in codes(result)


def test_the_same_call_is_one_source(tmp_path):
    made = study(tmp_path, {"x": X}, {"x": {"u": 1}}, a="type_a(x)", b="type_a( x ) - a", c="x - type_a(x)")
    result = made.run(monte_carlo=False, origin=False)
    assert result.get("b").linear.u == 0
    assert result.get("c", row=1).linear.u == approx(np.hypot(1, sem(X)))
    (error,) = made.check().inputs[-1].errors
    assert (error.source, error.dof, error.u[0]) == ("type_a(x)", 4, approx(sem(X)))


def test_temperatures_and_phases(tmp_path):
    phase = np.radians([179, -179, 178, -176])
    columns = {"T": [20, 21, 23, 20], "s": np.sin(phase), "c": np.cos(phase)}
    inputs = {"T": {"unit": "degC"}, "s": {"u": 0.02}, "c": {"u": 0.02}}
    result = linear(tmp_path, columns, inputs, warm="type_a(T)", angle="type_a(atan2(s, c))")
    assert (result.get("warm").value, result.get("warm").linear.u) == approx((21, sem(columns["T"])))
    assert np.degrees(result.get("angle").value) % 360 == approx(180.5)
    assert np.degrees(result.get("angle").linear.u) == approx(sem([179, 181, 178, 184]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type_a(x, by='run')", "has one for run 2"),
        ("type_a(x, independent=1)", "true or false"),
        ("type_a(log(x - 2))", "finite"),
        ("type_a(mean(x))", "nothing to reduce"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(mcuq.StudyError, match=message):
        linear(tmp_path, {"run": [1, 1, 2], "x": [1, 2, 3]}, {"x": {}}, m=text)


def test_jcgm_100_h2(tmp_path):
    columns = {
        "V": [5.007, 4.994, 5.005, 4.990, 4.999],
        "I": [0.019663, 0.019639, 0.019640, 0.019685, 0.019678],
        "phi": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
    }
    equations = {"Z": "type_a(V) / type_a(I)", "R": "Z * cos(type_a(phi))", "X": "Z * sin(type_a(phi))"}
    result = linear(tmp_path, columns, {name: {} for name in columns}, **equations)
    for name, value, u in (("R", 127.732, 0.071), ("X", 219.847, 0.295), ("Z", 254.260, 0.236)):  # table H.3
        row = result.get(name)
        assert (row.value, row.linear.u, row.linear.dof) == approx((value, u, 4), abs=1e-3)


@pytest.fixture
def channels(tmp_path):
    """Two runs of 12 readings, in which the channels are correlated with opposite signs."""
    a = RNG.normal(size=(2, 12))
    b = a * [[1], [-1]] + RNG.normal(0, 0.4, a.shape)
    columns = {"run": np.repeat([1, 2], 12), "a": a.ravel(), "b": b.ravel()}
    return study(tmp_path, columns, {"a": {}, "b": {}}, y="type_a(a, by='run') + type_a(b, by='run')"), a + b


def test_each_group_has_its_own_correlation(channels):
    made, total = channels
    result = made.run(trials=40_000, seed=1, workers=1)
    for run, values in enumerate(total, 1):
        row = result.get("y", run=run)
        assert (row.linear.u, row.linear.dof) == approx((sem(values), 11))
        assert row.monte_carlo.u == approx(sem(values) * np.sqrt(11 / 9), rel=0.02)
        assert sum(share.share for share in row.origin) == approx(1)


def test_compare_takes_the_correlation_of_each_group(channels):
    made, total = channels
    comparison = made.compare(trials=2000, seed=1, workers=1).to_dict()
    for row, values in zip(comparison["results"], total, strict=True):
        assert row["methods"]["second_order"]["u"] == approx(sem(values))


def test_more_channels_than_readings(tmp_path):
    columns = dict(zip("abcdef", RNG.normal(size=(6, 3)), strict=True))
    text = " + ".join(f"type_a({name})" for name in columns)
    row = (
        study(tmp_path, columns, {name: {} for name in columns}, y=text).run(trials=40_000, seed=1, workers=1).get("y")
    )
    u = sem(sum(columns.values()))
    assert (row.linear.u, row.linear.dof) == approx((u, 2))
    assert np.ptp(row.monte_carlo.interval) / 2 == approx(4.303 * u, rel=0.05)


def test_a_long_log_leaves_no_rows_in_the_trials(tmp_path):
    x = RNG.normal(10, 1, (2, 3000))
    inputs = {"x": {"errors": {"noise": {"u": 1}, "gain": {"u": "20 %", "per": []}}}}
    columns = {"run": np.repeat([1, 2], 3000), "x": x.ravel()}
    made = study(tmp_path, columns, inputs, m="type_a(x, by='run')", square="type_a(x^2, by='run')")
    assert made.program.sampler.dimension < 10
    result = made.run(trials=40_000, seed=1, workers=1, origin=False)
    assert result.get("m", run=1).linear.u == approx(np.hypot(sem(x[0]), 0.2 * x[0].mean()))
    squares, row = x[1] ** 2, result.get("square", run=2)
    assert (row.value, row.linear.u) == approx((squares.mean(), np.hypot(sem(squares), 0.4 * squares.mean())))
    assert row.monte_carlo.mean == approx(squares.mean() * (1 + 0.2**2), rel=0.008)  # E (1 + g)²


NORMAL = np.random.default_rng(5).normal(size=20_000)
SPIKES = np.where(np.arange(2010) % 199, 1.0, 50.0)


@pytest.mark.parametrize(
    ("x", "text", "function"),
    [
        (NORMAL[:2000], "x > 2", lambda x: x > 2),
        (NORMAL, "x > 2", lambda x: x > 2),
        (NORMAL, "max(x - 2, 0)", lambda x: np.maximum(x - 2, 0)),
        (SPIKES, "exp(x / 12 * (x - nominal(x)))", None),
    ],
)
def test_a_curved_mean_of_a_long_log_is_that_of_all_its_rows(tmp_path, x, text, function):
    """The expected trials come from the mean of all the rows on a grid of offsets."""
    made = study(tmp_path, {"x": x}, {"x": {"u": 0.3, "per": []}}, m=f"type_a({text}, independent=true)")
    rng = np.random.default_rng(1)
    offsets = np.linspace(-1.5, 1.5, 301)
    means = [np.mean(function(x + offset) if function else np.exp((x + offset) / 12 * offset)) for offset in offsets]
    trials = np.interp(rng.normal(0, 0.3, 400_000), offsets, means)
    trials += rng.normal(0, sem(function(x)) if function else 0, len(trials))
    row = made.run(trials=20_000, seed=1, workers=1, origin=False).get("m")
    assert row.monte_carlo.mean == approx(trials.mean(), abs=0.03 * trials.std())  # four standard errors
    assert row.monte_carlo.interval == approx(np.quantile(trials, [0.025, 0.975]), abs=0.15 * trials.std())


def test_a_mean_of_differences_points_to_a_fit(tmp_path):
    columns = {"t": np.arange(200), "m": 100 - 0.5 * np.arange(200) + 0.1 * NORMAL[:200], "x": NORMAL[:200]}
    result = linear(tmp_path, columns, {name: {} for name in columns}, rate="type_a(diff(m) / diff(t))", y="type_a(x)")
    (note,) = [warning for warning in result.warnings if warning.code == "anticorrelation"]
    assert note.outputs == ("rate",)
    assert "fit a line" in note.message


@pytest.mark.parametrize(
    ("equations", "warns"),
    [
        ({"w": "type_a(mean(x, by='run'))"}, False),
        ({"each": "mean(x, by='run')", "w": "type_a(each)"}, False),
        ({"each": "mean(x, by='run')", "m": "type_a(each)", "w": "each - m"}, True),
        ({"w": "type_a(x - mean(x))"}, True),  # the scatter cannot show the error of a tare
        ({"w": "median(x)"}, True),
        ({"w": "median(spiked)"}, False),
    ],
)
def test_which_plain_means_warn_of_their_scatter(equations, warns):
    x = NORMAL[:60]
    data = pd.DataFrame({"run": np.repeat(range(20), 3), "x": x, "spiked": np.r_[x[:30], 500, x[31:]]})
    inputs = {"x": {"column": "x", "u": 0.01, "per": []}, "spiked": {"column": "spiked", "u": 1}}
    made = mcuq.Study(data=data, inputs=inputs, equations=equations, outputs={"w": {}})
    assert ("unexplained_scatter" in codes(made.run(monte_carlo=False, origin=False))) == warns


@pytest.mark.parametrize("rows", [200, 2500])
def test_noise_is_not_drawn_again_in_a_fraction_of_rows(tmp_path, rows):
    x = NORMAL[:rows]
    row = study(tmp_path, {"x": x}, {"x": {"u": 1}}, m="type_a(x > 1)").run(trials=10_000, seed=1, workers=1).get("m")
    assert row.monte_carlo.mean == approx((x > 1).mean(), abs=0.04 * sem(x > 1))
    assert row.monte_carlo.u == approx(sem(x > 1), rel=0.035)
