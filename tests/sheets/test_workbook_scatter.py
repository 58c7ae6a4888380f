"""The scatter of a workbook's means and lines, however they are written. The workbooks are synthetic."""

import math

import numpy as np
import pytest
from books import filled, study_of
from pytest import approx
from scipy import stats

X = np.arange(1.0, 7.0)
Y = np.array([2.3, 3.8, 6.4, 7.7, 10.4, 11.8])
STEP = np.array([0.5, 0.51, 0.49, 0.5, 0.52, 0.48])
ROWS = range(1, 7)
TABLE = {"A1": X.tolist(), "B1": Y.tolist(), "C1": (Y + STEP).tolist()}
ALONG = {f"{column}1": [y, y + step] for column, y, step in zip("ABCDEF", Y.tolist(), STEP.tolist(), strict=True)}
LINE = stats.linregress(X, Y)
FLAGS = {"unexplained_scatter", "overlapping_means", "correlated_groups"}


@pytest.fixture(params=["stated errors", "constants"])
def run(request, tmp_path):
    """The u of a formula and its warnings about scatter. Readings that no input reaches take another path."""

    def run(formula, cells=TABLE, scatter=True, readings="B1:C6"):
        inputs = {"y": {"cells": readings, "u": 0.001}} if request.param == "stated errors" else {}
        study = study_of(tmp_path, {**cells, "H1": formula}, inputs, {"r": "S!H1"}, scatter=scatter)
        result = study.run(monte_carlo=False, origin=False)
        flags = {code: " ".join(w.message for w in result.warnings if w.code == code) for code in FLAGS}
        return result.results[0].linear.u, {code: text for code, text in flags.items() if text}

    return run


def test_a_blank_or_skipped_row_leaves_columns_simultaneous(run):
    expected = (approx(stats.sem(np.delete(STEP, 2))), {})
    assert run("=AVERAGE(C1:C6)-AVERAGE(B1:B6)", TABLE | {"B3": None, "C3": None}) == expected
    assert run("=AVERAGE(C4:C6,C1:C2)-AVERAGE(B1:B2,B4:B6)") == expected


def test_readings_along_rows_are_simultaneous(run):
    expected = (approx(stats.sem(STEP)), {})
    assert run("=AVERAGE(A2:F2)-AVERAGE(A1:F1)", ALONG, readings="A1:F2") == expected
    assert run("=G2-G1", ALONG | {"G1": filled("=AVERAGE(A#:F#)", (1, 2))}, readings="A1:F2") == expected


def test_many_rows_of_few_replicates_are_independent(run):
    u, _ = run("=SUM(D1:D6)", TABLE | {"D1": filled("=AVERAGE(B#:C#)", ROWS)})
    assert u == approx(np.linalg.norm(STEP / 2))


def test_lines_on_the_same_rows_are_simultaneous(run):
    assert run("=SLOPE(C1:C6,A1:A6)-SLOPE(B1:B6,A1:A6)") == (approx(stats.linregress(X, STEP).stderr), {})


@pytest.mark.parametrize(
    "slope", ["SLOPE(B1:B20,A1:A20)", "SLOPE(B:B,A:A)", "SLOPE(D1:D6,A1:A6)", "SLOPE(B1:B6,E1:E6)/1000", "Copy!C1"]
)
@pytest.mark.parametrize("scatter", [True, ["S!G1"]])
def test_a_line_has_one_scatter_however_its_points_are_addressed(run, slope, scatter):
    cells = TABLE | {"D1": filled("=B#", ROWS), "E1": filled("=A#/1000", ROWS), "G1": "=INTERCEPT(B1:B6,A1:A6)"}
    cells |= {"Copy!A11": filled("=S!B#", ROWS), "Copy!C1": "=SLOPE(A11:A16,S!A1:A6)"}
    assert run(f"={slope}*3.5+G1", cells, scatter, "S!B1:C6") == (approx(LINE.stderr * math.sqrt(17.5 / 6)), {})


@pytest.mark.parametrize(
    "mean",
    [
        "AVERAGE(B1:B20)",
        "AVERAGE(B6,B2,B3,B4,B5,B1)",
        "AVERAGE(D1:D6)",
        "SUM(B1:B6)/COUNT(B1:B6)",
        "SUM(B1:B6)/6",
        "G1/G2",
        'AVERAGEIF(A1:A6,">0",B1:B6)',
        'AVERAGEIF(B1:B6,">0")',
        'SUMIF(A1:A6,">0",B1:B6)/COUNTIF(A1:A6,">0")',
    ],
)
def test_the_plain_ways_to_write_a_mean_are_one_mean(run, mean):
    cells = TABLE | {"D1": filled("=B#", ROWS), "G1": ["=SUM(B1:B6)", "=COUNT(B1:B6)"]}
    assert run(f"={mean}", cells, ["H1"]) == (approx(stats.sem(Y)), {})
    assert run(f"={mean}-AVERAGE(B1:B6)", cells) == (approx(0, abs=1e-12), {})


def test_a_sum_over_another_number_is_no_mean(run):
    u, flags = run("=SUM(B1:B6)/5")
    assert u < 0.001
    assert "finds no mean or line" in flags["unexplained_scatter"]


def test_a_line_through_some_of_the_points_shares_their_scatter(run):
    """Each slope is Σ w y, and keeps the σ of its own residuals. The stated errors move that by under 1e-4."""
    part = stats.linregress(X[:5], Y[:5])
    of_all = LINE.stderr * (X - 3.5) / math.sqrt(17.5)
    of_part = part.stderr * np.append(X[:5] - 3, 0) / math.sqrt(10)
    assert run("=SLOPE(B1:B6,A1:A6)-SLOPE(B1:B5,A1:A5)") == (approx(np.linalg.norm(of_all - of_part), rel=1e-4), {})


def test_what_cannot_be_paired_is_named(run):
    assert "S!B1:B6" in run("=AVERAGE(B1:B6)-3.5*SLOPE(B1:B6,A1:A6)")[1]["overlapping_means"]
    assert "S!B1:C6" in run("=AVERAGE(B1:C6)-AVERAGE(B1:B6)")[1]["overlapping_means"]
    assert "overlapping_means" in run("=AVERAGE(C1:C5)-AVERAGE(B1:B6)")[1]
    below = TABLE | {"B11": (Y + STEP).tolist()}
    assert "S!B11:B16" in run("=AVERAGE(B11:B16)-AVERAGE(B1:B6)", below)[1]["correlated_groups"]
    by_hand = "=(6*SUMPRODUCT(A1:A6,B1:B6)-SUM(A1:A6)*SUM(B1:B6))/(6*SUMSQ(A1:A6)-SUM(A1:A6)^2)"
    assert "sums of S!H1" in run(by_hand)[1]["unexplained_scatter"]
    assert "sums of S!G1" in run("=AVERAGE(B1:B6)-3.5*G1", TABLE | {"G1": by_hand})[1]["unexplained_scatter"]
    assert "behind S!H1" in run("=B1+B2")[1]["unexplained_scatter"]


def test_scatter_does_not_shrink_an_error_of_each_column(tmp_path):
    cells = {"A1": [1.0, 1.1, 0.9], "B1": [1.05, 1.0, 0.95], "D1": "=AVERAGE(A1:B3)"}
    study = study_of(tmp_path, cells, {"y": {"cells": "A1:B3", "u": 0.5, "per": ["column"]}}, {"m": "D1"}, scatter=True)
    assert study.run(monte_carlo=False, origin=False).results[0].linear.u == approx(0.5 / math.sqrt(2))


def test_trials_of_paired_lines_give_the_t_interval_of_their_difference(tmp_path):
    study = study_of(tmp_path, TABLE | {"H1": "=SLOPE(C1:C6,A1:A6)-SLOPE(B1:B6,A1:A6)"}, {}, {"d": "H1"}, scatter=True)
    (row,) = study.run(trials=20_000, seed=1, workers=1).results
    low, high = row.monte_carlo.interval
    assert (high - low) / 2 == approx(stats.t.ppf(0.975, 4) * stats.linregress(X, STEP).stderr, rel=0.04)
