"""The warning for a drifting window, on synthetic logs."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mcuq
from mcuq.graph.groups import Groups
from mcuq.sources.trend import trend_of

ROWS = 200
PLACE = np.linspace(0, 1, ROWS)
NOISE = np.random.default_rng(1).normal(0, 0.1, (2, ROWS))


def drift_warnings(expression, second_run, error=None, **more):
    log = pd.DataFrame({"run": np.repeat([1, 2], ROWS), "t [s]": np.tile(PLACE, 2)})
    log["T [degC]"] = (20 + NOISE + [0 * PLACE, second_run]).ravel()
    inputs = {"t": {"column": "t"}, "T": {"column": "T", **(error or {"u": 0.1})}}
    document = {
        "data": {"log": {"keys": ["run", "row"]}},
        "inputs": inputs,
        "outputs": {"r": {"expression": expression}},
    }
    notices = mcuq.Study(document | more, data={"log": log}).check().warnings
    return [notice.message for notice in notices if notice.code == "window_drift"]


@pytest.mark.parametrize(
    "call", ["mean(last(T, 101), by='run')", "type_a(last(T, 101), by='run')", "mean(last(T, 101))"]
)
def test_the_warning_names_the_run_and_the_size(call):
    (message,) = drift_warnings(call, -4 * PLACE)
    size = float(re.search(r"falls by ([\d.]+) K over its window for run 2\.", message)[1])
    assert size == pytest.approx(4 * 100 / 199, abs=4 * 0.1 * np.sqrt(12 / 101))
    assert "run 1" not in message


@pytest.mark.parametrize("shape", [10 * np.exp(-10 * PLACE), 3.0 * (PLACE < 0.2)], ids=["transient", "step"])
def test_a_window_that_starts_too_early_warns(shape):
    assert drift_warnings("mean(last(T, 199), by='run')", shape)


def test_a_steady_window_of_a_drifting_log_does_not_warn():
    assert not drift_warnings("mean(last(T, 100), by='run')", 10 * np.maximum(0.4 - PLACE, 0))


def test_a_drift_within_the_stated_errors_does_not_warn():
    assert drift_warnings("mean(last(T, 199), by='run')", PLACE, {"u": 0.5, "per": []})
    assert not drift_warnings("mean(last(T, 199), by='run')", PLACE, {"u": 1.5, "per": []})


@pytest.mark.parametrize("call", ["max(last(T, 101))", "mean(line.b)"])
def test_a_window_that_is_not_averaged_may_drift(call):
    line = {"model": "line", "x": "t", "y": "last(T, 101)", "by": ["run"]}
    assert not drift_warnings(call, 4 * PLACE, fits={"line": line})


@pytest.mark.parametrize(("rows", "correlation"), [(9, 0), (100, 0.5), (300, 0.8), (3000, 0.95)])
def test_steady_logs_rarely_seem_to_drift(rows, correlation):
    logs = 400
    noise = lfilter([1], [1, -correlation], np.random.default_rng(2).normal(size=(logs, rows + 200)))[:, 200:]
    chance = trend_of(noise.ravel(), Groups(np.repeat(np.arange(logs), rows))).chance
    assert (chance < 0.005).mean() < 0.025  # a test that ignored the correlation would give 10 to 65 %


def test_a_long_line_has_its_exact_drift():
    drift, chance = trend_of(np.linspace(5, 8, 5120), Groups(np.zeros(5120, dtype=int)))
    assert (drift[0], chance[0]) == pytest.approx((3, 0), abs=1e-9)
