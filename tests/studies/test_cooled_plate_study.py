"""The study of synthetic logs, against pandas and against the truth that the logs were made from."""

import runpy

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mcuq
from mcuq.start.examples import copy_example


@pytest.fixture(scope="module")
def result(studies):
    return mcuq.load(studies / "cooled_plate").run(trials=20_000, seed=1, workers=1, origin=False)


@pytest.mark.parametrize("run", range(1, 6))
def test_h_is_that_of_the_last_twenty_minutes(studies, result, run):
    log = pd.read_csv(studies / f"cooled_plate/logs/run{run}.csv", parse_dates=["time"])
    window = log[log["time"] >= log["time"].max() - pd.Timedelta("20 min")]
    rise = (window["plate [degC]"] - window["air [degC]"]).mean()
    h = (window["voltage [V]"] * window["current [A]"]).mean() / (0.01 * rise)
    # The gusts have the deviation 0.25 K and the correlation 0.8, so their mean has the variance 0.25² · 9 / n.
    variance = (0.001**2 + 0.003**2) / 3 + 0.004**2 + (2 * 0.1**2 + 0.25**2 * 9 / len(window)) / rise**2
    row = result.get("h", run=run)
    assert row.value == approx(h, rel=1e-12)
    assert row.linear.u == approx(h * np.sqrt(variance), rel=0.05)  # the Type A part is an estimate


def test_the_intervals_hold_the_true_law(result):
    for name, truth in {"law.a": 14, "law.b": 0.6}.items():
        low, high = result.get(name).recommended.interval
        assert low < truth < high


def test_a_copy_has_the_logs_that_its_script_writes(tmp_path):
    folder = copy_example("cooled_plate", tmp_path / "copy").parent
    shipped = {file.name: file.read_text() for file in (folder / "logs").iterdir()}
    runpy.run_path(folder / "make_logs.py", run_name="__main__")
    assert len(shipped) == 5
    assert {file.name: file.read_text() for file in (folder / "logs").iterdir()} == shipped
