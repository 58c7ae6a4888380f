"""select, first, last and during, on small synthetic logs whose means are known by hand."""

import numpy as np
import pandas as pd
import pytest

import mcuq
from mcuq.messages import StudyError

SIZES = {"b": 6, "a": 4}  # written in another order than they sort in
LOG = pd.DataFrame(
    [
        {"run": run, "t [s]": 2.0 * i, "x [m]": offset + i, "y [m]": 2.0 * (offset + i)}
        for (run, size), offset in zip(SIZES.items(), (100.0, 0.0), strict=True)
        for i in range(size)
    ]
)
RUNS = pd.DataFrame({"run": ["a", "b"], "start [s]": [2, 4], "stop [s]": [4, 10], "n": [1, 3]})
INPUTS = {
    "t": {"column": "t"},
    "x": {"column": "x", "u": 0.6},
    "y": {"column": "y", "u": 0.1},
    "both": {"columns": ["x", "y"], "along": "station", "u": 0.1},
    **{name: {"column": name} for name in ("start", "stop", "n")},
}


def run(expression, keys=("run", "row"), log=LOG, **more):
    document = {"data": {"log": {"keys": list(keys)}, "runs": {"keys": ["run"]}}, "inputs": INPUTS}
    study = mcuq.Study(
        document | {"outputs": {"r": {"expression": expression}}} | more, data={"log": log, "runs": RUNS}
    )
    return study.run(monte_carlo=False, origin=False)


def values(result):
    return {tuple(row.key.values()): row.value for row in result.results}


def codes(result):
    return {notice.code for notice in result.warnings} - {"unused", "window_drift", "scatter_in_mean"}


@pytest.mark.parametrize("keys", [("run", "row"), ("run", "t"), ("t", "run")])
@pytest.mark.parametrize(
    ("window", "a", "b"),
    [
        ("last(x, 2)", 2.5, 104.5),
        ("first(x, 3)", 1, 101),
        ("last(x, n)", 3, 104),
        ("last(x, 2, by='run')", 2.5, 104.5),
        ("last(x, '4 s', time=t)", 2, 104),
        ("first(x, start, time=t)", 0.5, 101),
        ("select(x, start <= t <= stop)", 1.5, 103.5),
        ("first(last(x, 3), 1)", 1, 103),
        ("select(x, last(t, 3) > start)", 2.5, 104),
        ("during(y, last(x, 2))", 5, 209),
        ("y - last(x, 2)", 2.5, 104.5),
        ("last(y, 2) - last(x, 2)", 2.5, 104.5),
        ("last(y, 3) - first(last(x, 3), 1)", 1, 103),
        ("mean(last(both, 2), over='station')", 3.75, 156.75),
        ("mean(both - last(x, 2), over='station')", 1.25, 52.25),
        ("during(x, last(both, 2, by='run'))", 2.5, 104.5),
    ],
)
def test_each_run_has_its_own_window(keys, window, a, b):
    result = run(f"mean({window}, by='run')", keys)
    assert values(result) == pytest.approx({("a",): a, ("b",): b})
    assert "unmatched_rows" not in codes(result)


def test_only_the_errors_of_the_window_count():
    assert run("mean(last(x, 2))").results[0].linear.u == pytest.approx(0.6 / np.sqrt(4))


def test_rows_count_as_written_and_not_as_sorted():
    assert values(run("mean(last(x, 1), by='run')", ("run", "t"), LOG[::-1])) == {("a",): 0, ("b",): 100}


def test_a_slice_of_a_window_meets_a_slice_of_the_log():
    result = run("mean(at(y, run='b') - at(last(x, 2), run='b'))")
    assert (values(result), "unmatched_rows" in codes(result)) == ({(): 104.5}, False)


def test_a_zero_that_was_not_averaged_warns():
    assert "unmatched_rows" in codes(run("x - first(x, 1)"))
    assert values(run("max(x - mean(first(x, 1), by='run'), by='run')")) == {("a",): 3, ("b",): 5}


def test_reduced_windows_may_differ():
    assert values(run("mean(last(x, 1), by='run') - mean(first(x, 1), by='run')")) == {("a",): 3, ("b",): 5}


def test_limits_by_run_tell_the_runs_of_a_table_without_keys_apart():
    assert values(run("mean(last(x, n), by='run')", ["row"])) == {("a",): 3, ("b",): 104}


def test_one_window_for_all_must_be_asked_for():
    assert values(run("mean(last(x, 2, by=[]), by='run')", ["row"])) == {("a",): 2.5}
    assert values(run("mean(select(x, t > quantity(7, 's'), by=[]), by='run')")) == {("b",): 104.5}


def test_a_test_by_run_chooses_whole_runs():
    assert values(run("mean(select(x, n > 2), by='run')")) == {("b",): 102.5}


def test_each_file_of_a_table_without_keys_is_a_log(tmp_path):
    for name, rows in LOG.groupby("run"):
        rows.drop(columns="run").to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'data.log.file = "*.csv"\ninputs.x = { column = "x", u = 1 }\nequations.r = "mean(last(x, 1))"\n'
    )
    assert mcuq.load(tmp_path).run(monte_carlo=False).results[0].value == pytest.approx((3 + 105) / 2)
    (tmp_path / "study.toml").write_text(
        'data.log.file = "{run}.csv"\ninputs.x.column = "x"\nequations.r = "mean(last(x, 5), by=\'run\')"\n'
    )
    with pytest.raises(StudyError, match="has only 4 for run a"):
        mcuq.load(tmp_path)


def test_a_span_meets_a_time_that_rounding_has_moved():
    log = LOG.assign(**{"t [s]": 1.7e9 + 0.1 * (LOG["t [s]"] / 2)})
    assert values(run("count(last(x, '0.3 s', time=t), by='run')", log=log)) == {("a",): 4, ("b",): 4}


@pytest.mark.parametrize(
    "fit", [{"y": "select(y, start <= t)"}, {"x": "select(x, start <= t)"}, {"where": "start <= t"}]
)
def test_one_fit_takes_a_window_in_each_run(fit):
    log = LOG.assign(**{"y [m]": LOG["x [m]"] ** 2})
    line = {"model": "line", "x": "x", "y": "y", "by": ["run"], "weights": "none"}
    result = run("line.b", log=log, fits={"line": line | fit})
    # The slope of x² over evenly spaced points is twice their mean.
    assert values(result) == pytest.approx({("a",): 4, ("b",): 207})
    assert "unmatched_rows" not in codes(result)


@pytest.mark.parametrize(
    ("expression", "keys", "message"),
    [
        ("select(x, t > stop + stop + stop)", ("run", "row"), "holds at no row, so the window is empty"),
        ("select(x, t > stop)", ("run", "row"), "holds at no row for run b"),
        ("select(x, t > stop)", ("row",), "holds at no row for run b"),
        ("select(x, t > quantity(7, 's'))", ("row",), r"takes no row for run a\. For a window in each run"),
        ("select(x, t)", ("run", "row"), "true or false"),
        ("select(x, both > y)", ("run", "row"), "differs by station"),
        ("last(x, 5)", ("run", "row"), "needs 5 rows, but the log has only 4 for run a"),
        ("last(x, '7 s', time=t)", ("run", "row"), "needs 7 s, but the log lasts only 6 s for run a"),
        ("last(x, 2)", ("row",), r"takes no row for run b\. For a window in each run, add by=\['run'\]"),
        ("last(x, 1.5)", ("run", "row"), "counts rows, but is 1.5"),
        ("last(x, n - 1)", ("run", "row"), "positive number, but is not for run a"),
        ("last(x, n, by=[])", ("run", "row"), "one number for each log"),
        ("last(x, start)", ("run", "row"), "needs each row's time"),
        ("last(x, 2, time=t)", ("run", "row"), "2 is a pure number, but t is in s"),
        ("last(x, '2 s', time=t, by=[])", ("run", "row"), "t runs backwards, by 10 s, at run a, row 7"),
        ("last(2, 2)", ("run", "row"), "single value"),
        ("last(x, 3) - first(x, 3)", ("run", "row"), "different windows"),
        ("last(x, 3) - last(y, 2)", ("run", "row"), "different windows"),
        ("last(both, 3) - last(y, 2)", ("run", "row"), "different windows"),
        ("during(x, y)", ("run", "row"), "y is no window"),
    ],
)
def test_refusals(expression, keys, message):
    with pytest.raises(StudyError, match=message):
        run(expression, keys)
