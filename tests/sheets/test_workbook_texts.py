"""Texts among a workbook's numbers: stray readings, and the branches of filters. The workbooks are synthetic."""

import math

import pytest
from books import filled, study_of
from pytest import approx
from scipy import stats

import mcuq

READINGS = {"a": {"cells": "A1:A3", "u": 0.01}}
FILTER = filled('=IF(A#<10,A#,"")', (1, 2, 3))


def run(study):
    return study.run(trials=4000, seed=1, workers=1, origin=False)


@pytest.mark.parametrize("text", ["6,4", "6.4 V", "6 mV", "−6", "1 234,5", "6,4 мВ", "~6", "6 ± 1"])
def test_a_reading_that_is_stored_as_text_is_refused(tmp_path, text):
    with pytest.raises(mcuq.StudyError, match=r"A2 holds .* as a text"):
        study_of(tmp_path, {"A1": [1.0, text, 2.0], "C1": "=AVERAGE(A1:A3)"}, READINGS, {"y": "C1"}).check()


@pytest.mark.parametrize("text", ["U (V)", "run 4", "2nd", "2nd run", "3 repeats", "-"])
def test_a_label_is_passed_over(tmp_path, text):
    study = study_of(tmp_path, {"A1": [text, 1.0, 2.0], "C1": "=AVERAGE(A1:A3)"}, READINGS, {"y": "C1"})
    assert study.run(monte_carlo=False, origin=False).get("y").value == 1.5


@pytest.mark.parametrize(
    "formulas",
    [
        {"B1": FILTER, "C1": "=AVERAGE(B1:B3)"},
        {"B1": FILTER, "C1": "=SUM(B1:B3)/COUNT(B1:B3)"},
        {"C1:C1": "=AVERAGE(IF(A1:A3<10,A1:A3))"},
        {"C1:C1": '=AVERAGE(IF(A1:A3>10,"",A1:A3))'},
    ],
)
def test_a_filter_leaves_out_a_reading_far_beyond_its_limit(tmp_path, formulas):
    y = run(study_of(tmp_path, {"A1": [1.0, 2.0, 30.0], **formulas}, READINGS, {"y": "C1"})).get("y")
    assert (y.value, y.linear.u) == approx((1.5, 0.01 / math.sqrt(2)))
    assert y.monte_carlo.u == approx(0.01 / math.sqrt(2), rel=0.05)


@pytest.mark.parametrize(
    ("reading", "formula"),
    [
        (10.02, "=AVERAGE(B1:B3)"),
        (10.02, "=IFERROR(SUM(B3),0)+A1"),
        (9.98, "=AVERAGE(B1:B3)"),
        (9.98, '=IF(B3="",0,A1)'),
        (9.98, "=IF(ISTEXT(B3),0,A1)"),
    ],
)
def test_a_trial_fails_if_a_reading_crosses_the_limit_of_a_filter(tmp_path, reading, formula):
    result = run(study_of(tmp_path, {"A1": [1.0, 2.0, reading], "B1": FILTER, "C1": formula}, READINGS, {"y": "C1"}))
    assert result.get("y").monte_carlo.failed / 4000 == approx(stats.norm.sf(2), abs=0.008)
