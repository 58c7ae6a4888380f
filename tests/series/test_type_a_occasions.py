"""Means that rest on the same occasions, however the calls are written. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.stats import sem

import mcuq

WIDE = {"T": {"columns": ["a", "b", "c"], "along": "station"}}


def channels(count, *shape, seed=1):
    """Readings with a common part, ten times their own noise."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + rng.normal(0, 0.1, (count, *shape))


def study(folder, columns, keys, inputs=None, outputs=None, **equations):
    pd.DataFrame(columns).to_csv(folder / "log.csv", index=False)
    inputs = {name: {"column": name} for name in columns if name not in keys} | (inputs or {})
    data = {"log": {"file": str(folder / "log.csv"), "keys": keys}}
    return mcuq.Study(
        data=data, inputs=inputs, equations=equations, outputs={name: {} for name in outputs or equations}
    )


def linear(*arguments, **equations):
    return study(*arguments, **equations).run(monte_carlo=False, origin=False)


def codes(result):
    return {warning.code for warning in result.warnings}


def warned(result, code):
    return {output for warning in result.warnings if warning.code == code for output in warning.outputs}


def assert_is_mean_of(row, values):
    assert (row.value, row.linear.u, row.linear.dof) == approx((values.mean(), sem(values), len(values) - 1))


def two_runs(**series):
    """Columns for series of the shape (2, readings)."""
    readings = next(iter(series.values())).shape[1]
    labels = {"run": np.repeat([1, 2], readings), "t": np.tile(range(readings), 2)}
    return labels | {name: values.ravel() for name, values in series.items()}


def test_wide_columns_are_simultaneous_in_every_method(tmp_path):
    a, b, c = x = channels(3, 20)
    equations = {"Ts": "type_a(T, by='station')", "wall": "mean(Ts)", "gap": "at(Ts, station=3) - at(Ts, station=1)"}
    made = study(tmp_path, {"a": a, "b": b, "c": c}, ["row"], WIDE, ["wall", "gap"], **equations)
    result = made.run(trials=20_000, seed=1, workers=1)
    for name, values in (("wall", x.mean(axis=0)), ("gap", c - a)):
        assert_is_mean_of(result.get(name), values)
        assert result.get(name).monte_carlo.u == approx(sem(values) * np.sqrt(19 / 17), rel=0.025)
        assert sum(share.share for share in result.get(name).origin) == approx(1)
    assert not codes(result) & {"overlapping_means", "taken_as_simultaneous"}
    assert [error.u[0] for error in made.check().inputs[-1].errors] == approx(sem(x, axis=1))
    assert made.compare(trials=2000, seed=1, workers=1).to_dict()["results"][1]["methods"]["second_order"][
        "u"
    ] == approx(sem(c - a))


@pytest.mark.parametrize("first", ["type_a(T, by=['run', 'station'])", "type_a(at(y, run=2))", "type_a(y, by='run')"])
def test_stations_of_each_run_go_with_the_other_channels_in_any_order(tmp_path, first):
    a, b, c, y = channels(4, 2, 10)
    equations = {
        "first": first,
        "rest": "0 * sum(first + type_a(T, by=['run', 'station']))",
        "Ts": "type_a(T, by=['run', 'station'])",
        "excess": "mean(Ts, over='station') - type_a(y, by='run')",
        "one": "at(Ts, run=2, station=2) - type_a(at(y, run=2))",
        "sliced": "type_a(at(T, run=1, station=1)) - at(Ts, run=1, station=3)",
        "runs": "at(Ts, run=1, station=1) - type_a(at(y, run=2))",
    }
    result = linear(tmp_path, two_runs(a=a, b=b, c=c, y=y), ["run", "t"], WIDE, **equations)
    for run in (1, 2):
        assert_is_mean_of(result.get("excess", run=run), ((a + b + c) / 3 - y)[run - 1])
    assert_is_mean_of(result.get("one"), (b - y)[1])
    assert_is_mean_of(result.get("sliced"), (a - c)[0])
    assert result.get("runs").linear.u == approx(np.hypot(sem(a[0]), sem(y[1])))
    assert not codes(result) & {"overlapping_means", "taken_as_simultaneous"}


@pytest.mark.parametrize("keys", [["run", "row"], ["run", "t"]])
@pytest.mark.parametrize("text", ["{a} - {b}", "-({b} - {a})"])
def test_at_before_or_after_the_mean_is_the_same(tmp_path, keys, text):
    x, y = channels(2, 2, 10)
    e = text.format(a="at(type_a(x, by='run'), run=2)", b="type_a(at(y, run=2))")
    made = study(tmp_path, two_runs(x=x, y=y), keys, e=e)
    row = made.run(trials=20_000, seed=1, workers=1).get("e")
    assert_is_mean_of(row, (x - y)[1])
    assert row.monte_carlo.u == approx(sem((x - y)[1]) * np.sqrt(9 / 7), rel=0.03)


@pytest.mark.parametrize("text", ["at(m, run=1) - at(m, run=2)", "type_a(at(x, run=1)) - type_a(at(x, run=2))"])
def test_long_format_is_simultaneous_if_plainly_correlated(tmp_path, text):
    x = channels(2, 20)
    equations = {"e": text} | ({"m": "type_a(x, by='run')"} if "(m" in text else {})
    result = linear(tmp_path, two_runs(x=x), ["run", "t"], **equations)
    assert_is_mean_of(result.get("e"), x[0] - x[1])
    assert "e" in warned(result, "taken_as_simultaneous")


@pytest.mark.parametrize(("option", "is_tied"), [("true", False), ("false", False), ("'run'", True)])
def test_a_weak_correlation_in_long_format_counts_only_if_declared(tmp_path, option, is_tied):
    x = np.random.default_rng(2).normal(size=(2, 20))
    result = linear(tmp_path, two_runs(x=x), ["run", "t"], e=f"sum(type_a(x, by='run', simultaneous={option}))")
    assert result.get("e").linear.u == approx(sem(x.sum(axis=0)) if is_tied else np.hypot(*sem(x, axis=1)))
    assert "taken_as_simultaneous" not in codes(result)


def test_channels_in_long_format_within_runs(tmp_path):
    x = channels(2, 3, 15)
    ch, run, t = np.indices(x.shape).reshape(3, -1)
    columns = {"t": t, "ch": ch, "run": run, "x": x.ravel()}
    equations = {"m": "type_a(x, by=['run', 'ch'])", "e": "sum(at(m, ch=0) - at(m, ch=1))"}
    result = linear(tmp_path, columns, ["t", "ch", "run"], **equations)
    assert result.get("e").linear.u == approx(np.linalg.norm(sem(x[0] - x[1], axis=1)))


def test_row_numbers_that_repeat_in_other_files_are_not_simultaneous(tmp_path):
    x = channels(2, 20)
    for run, values in enumerate(x, 1):
        pd.DataFrame({"x": values}).to_csv(tmp_path / f"run{run}.csv", index=False)
    data = {"log": {"file": str(tmp_path / "run{run}.csv"), "keys": ["run", "row"]}}
    equations = {"a": "sum(type_a(x, by='run'))", "b": "type_a(at(x, run=1)) + type_a(at(x, run=2))"}
    result = mcuq.Study(data=data, inputs={"x": {"column": "x"}}, equations=equations).run(monte_carlo=False)
    assert [result.get(name).linear.u for name in "ab"] == approx([np.hypot(*sem(x, axis=1))] * 2)


def test_independent_wanders_are_seldom_taken_as_simultaneous(tmp_path):
    rng = np.random.default_rng(3)
    taken = 0
    for _ in range(12):
        x = lfilter([1], [1, -0.95], rng.normal(size=(2, 200)))
        taken += "taken_as_simultaneous" in codes(
            linear(tmp_path, two_runs(x=x), ["run", "t"], m="type_a(x, by='run')")
        )
    assert taken <= 1


def test_a_result_warns_only_if_it_combines_overlapping_means(tmp_path):
    (x,) = channels(1, 20)
    equations = {
        "early": "type_a(first(x, 12))",
        "overlap": "early - type_a(last(x, 12))",
        "apart": "early - type_a(last(x, 8))",
        "residual": "x - type_a(x)",
        "tared": "last(x, 8) - early",
    }
    result = linear(tmp_path, {"x": x}, ["row"], {"x": {"column": "x", "u": 1}}, **equations)
    assert warned(result, "overlapping_means") == {"overlap", "residual"}


def test_too_many_channels_warn_where_they_are_combined(tmp_path):
    columns = {f"c{number}": values for number, values in enumerate(channels(65, 5))}
    inputs = {"T": {"columns": list(columns), "along": "station"}}
    result = linear(tmp_path, columns, ["row"], inputs, Ts="type_a(T, by='station')", wall="sum(Ts)")
    assert warned(result, "overlapping_means") == {"wall"}


@pytest.mark.parametrize(("option", "message"), [("'t'", "not a key of its groups"), ("3", "key of the channels")])
def test_a_wrong_key_of_channels_is_refused(tmp_path, option, message):
    with pytest.raises(mcuq.StudyError, match=message):
        linear(tmp_path, two_runs(x=channels(2, 5)), ["run", "t"], m=f"type_a(x, by='run', simultaneous={option})")


def test_a_plan_takes_the_channels_as_a_run_does(tmp_path):
    a, b, c = x = channels(3, 20)
    made = study(tmp_path, {"a": a, "b": b, "c": c}, ["row"], WIDE, wall="mean(type_a(T, by='station'))")
    what_if = made.plan().what_if[0]
    assert (what_if.u, what_if.floor_u) == approx((sem(x.mean(axis=0)), 0))


@pytest.mark.parametrize("layout", ["a row is missing", "times are skewed", "rows are numbered through"])
@pytest.mark.parametrize("is_correlated", [True, False])
def test_correlated_groups_that_do_not_pair_up_warn(tmp_path, layout, is_correlated):
    table = pd.DataFrame(two_runs(x=channels(2, 20) if is_correlated else channels(1, 2, 20)[0]))
    if layout == "a row is missing":
        table = table.drop(3)
    if layout == "times are skewed":
        table["t"] += table.run / 10
    keys = ["row"] if layout == "rows are numbered through" else ["run", "t"]
    columns = table[["run", "t", "x"]].to_dict("list")
    result = linear(tmp_path, columns, keys, m="type_a(x, by='run')", e="sum(m)")
    assert warned(result, "correlated_groups") == ({"e"} if is_correlated else set())


def test_an_earlier_uncorrelated_column_does_not_hide_the_channels(tmp_path):
    x, z = channels(2, 20), channels(1, 2, 20, seed=2)[0]
    equations = {"a": "type_a(z, by='run')", "e": "0 * sum(a) + sum(type_a(x, by='run'))"}
    assert_is_mean_of(linear(tmp_path, two_runs(x=x, z=z), ["run", "t"], **equations).get("e"), x.sum(axis=0))
