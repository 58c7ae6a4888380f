"""A workbook as the model of a study. The workbooks are synthetic."""

import math

import numpy as np
import pytest
from books import filled, study_of, write_book
from pytest import approx
from scipy import stats

import mcuq
from mcuq.graph.node import ancestors

TIMES = [20.1, 20.3, 19.9, 20.0, 20.2]
PENDULUM = {
    "A1": 1.0,
    "B1": "t",
    "B2": TIMES,
    "C2": filled("=4*PI()^2*$A$1/(B#/10)^2", range(2, 7)),
    "D1": "=AVERAGE(C:C)",
}
MEASURED = {"L": {"cells": "A1", "u": 0.002}, "t": {"cells": "B1:B6", "u": 0.2}}
X = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
Y = [2.3, 3.8, 6.4, 7.7, 10.4, 11.8]
LINE = {"A1": X, "B1": Y, "D1": "=SLOPE(B1:B6,A1:A6)", "D2": "=INTERCEPT(B1:B6,A1:A6)", "D3": "=D2+3.5*D1"}


def linear(study):
    return study.run(monte_carlo=False, origin=False).results


def messages(study, code):
    return [notice.message for notice in study.check().warnings if notice.code == code]


def pendulum_u():
    g = 4 * math.pi**2 / (np.array(TIMES) / 10) ** 2
    return g.mean(), math.hypot(g.mean() * 0.002, np.linalg.norm(2 * g / TIMES * 0.2) / 5)


@pytest.mark.parametrize("evaluator", ["numpy", "compiled"])
def test_both_methods_give_the_closed_form(tmp_path, evaluator):
    result = study_of(tmp_path, PENDULUM, MEASURED, {"g": "D1"}).run(
        trials=20_000, seed=1, workers=1, evaluator=evaluator
    )
    (row,) = result.results
    assert (row.value, row.linear.u) == approx(pendulum_u())
    assert row.monte_carlo.u == approx(row.linear.u, rel=0.02)
    assert [stage.name for stage in row.stages][1].startswith("S!C2:C6 [C")


def test_a_shared_error_and_the_keys_of_a_range(tmp_path):
    inputs = {"t": {"cells": "B2:B6", "u": 0.2, "per": []}}
    rows = linear(study_of(tmp_path, PENDULUM, inputs, {"each": "C2:C6", "g": "D1"}))
    assert [row.key for row in rows[:5]] == [{"row": row} for row in range(2, 7)]
    assert rows[5].linear.u == approx(np.mean([row.linear.u for row in rows[:5]]))


def test_a_block_keeps_each_number_in_its_cell(tmp_path):
    cells = {"Y1": [1, 2], "Z1": [3, None], "AA1": [5, 6], "A1": "=Y1+10*Z1+100*AA1+1000*Y2+10000*AA2"}
    study = study_of(
        tmp_path, cells, {"x": {"cells": "Y1:AA2", "u": "1 %", "per": ["column"]}}, {"y": "A1", "z": "Y1:AA2"}
    )
    total, *each = linear(study)
    assert (total.value, total.linear.u) == approx((62531, 0.01 * math.hypot(2001, 30, 60500)))
    assert [(row.key["column"], row.value) for row in each] == [("Y", 1), ("Z", 3), ("AA", 5), ("Y", 2), ("AA", 6)]


def test_units_label_and_equations_use_them(tmp_path):
    study = study_of(
        tmp_path,
        {"A1": 20.0, "A2": 12.0, "B1": "=A1*A2"},
        {"T": {"cells": "A1", "unit": "degC", "u": 0.1}, "d": {"cells": "A2", "unit": "mm", "u": "0.002 cm"}},
        {"y": {"cells": "B1", "unit": "mm"}, "z": {"unit": "m"}, "ratio": {"expression": "y / d"}},
        equations={"z": "2 * y"},
    )
    y, z, ratio = linear(study)
    assert (y.value, y.linear.u) == approx((240, math.hypot(1.2, 0.4)))
    assert (z.value, ratio.value, ratio.linear.u) == approx((0.48, 20, 0.1))


def test_copies_of_a_formula_are_one_step(tmp_path):
    def steps(count):
        rows = range(1, count + 1)
        cells = {"A1": list(rows), "B1": filled("=SQRT(A#)*#.5", rows), "C1": filled("=B#/SUM(B:B)", rows)}
        study = study_of(tmp_path, cells, {"x": {"cells": "A:A", "u": 0.01}}, {"y": "C:C"})
        return len(ancestors(study.program.nodes))

    assert steps(200) == steps(5)


@pytest.mark.parametrize("evaluator", ["numpy", "compiled"])
def test_a_recurrence_longer_than_the_stack(tmp_path, evaluator):
    count = 400 if evaluator == "numpy" else 12
    cells = {"A1": [1.0] * count, "B1": ["=A1", *(f"=B{row}+A{row + 1}" for row in range(1, count))]}
    cells |= {"C1": filled("=2*B#", range(1, count + 1)), "D1": "=SUM(C:C)"}
    study = study_of(tmp_path, cells, {"x": {"cells": "A:A", "u": 0.1}}, {"y": "D1"})
    (row,) = study.run(trials=1000, seed=1, workers=1, origin=False, evaluator=evaluator).results
    assert (row.value, row.linear.u) == approx((count * (count + 1), 0.2 * np.linalg.norm(np.arange(count + 1))))
    assert row.monte_carlo.u == approx(row.linear.u, rel=0.1)


def test_an_input_on_a_formula_adds_to_its_errors(tmp_path):
    inputs = {"x": {"cells": "A1", "u": 0.3}, "w": {"cells": "A2", "u": 0.8}}
    study = study_of(tmp_path, {"A1": [5, "=2*A1", "=A2+1"]}, inputs, {"y": "A3", "twice": {"expression": "2 * w"}})
    assert [(row.value, row.linear.u) for row in linear(study)] == [approx((11, 1)), approx((20, 2))]
    assert "S!A2 is calculated by a formula" in messages(study, "input_on_formula")[0]


def test_a_value_takes_the_place_of_a_formula(tmp_path):
    cells = {"A1": ["=BESSELJ(1,0)", "=2*A1"]}
    inputs = {"j": {"cells": "A1", "value": 0.75, "u": 0.1}}
    (row,) = linear(study_of(tmp_path, cells, inputs, {"y": "A2"}, saved={"A1": 0.7652, "A2": 1.5304}))
    assert (row.value, row.linear.u) == approx((1.5, 0.2))


def test_typed_numbers_become_inputs(tmp_path):
    cells = {"A1": ["=9.81*1.5", "=9.81*2.5"], "B1": "=A1+A2"}
    inputs = {"g": {"cells": "A1:A2", "typed": 9.81, "u": 0.01}, "h": {"cells": "A1:A2", "typed_at": 2, "u": 0.02}}
    (row,) = linear(study_of(tmp_path, cells, inputs, {"y": "B1"}))
    assert (row.value, row.linear.u) == approx((39.24, math.hypot(0.04, 9.81 * 0.02 * math.sqrt(2))))


def test_sizes_of_errors_from_cells_and_the_authors_own_uncertainty(tmp_path):
    cells = {"A1": [1, 2], "B1": [0.3, 0.4], "C1": "=A1+A2", "D1": "=B1+B2"}
    inputs = {"x": {"cells": "A1:A2", "u": {"cells": "B1:B2"}}}
    study = study_of(tmp_path, cells, inputs, {"y": {"cells": "C1", "u_cells": "D1"}})
    assert linear(study)[0].linear.u == approx(0.5)
    assert (
        "S!D1 is 1.4 times the linear standard uncertainty here: 0.7 against 0.5"
        in messages(study, "workbook_uncertainty")[0]
    )


def test_indirect_and_offset_hide_no_input(tmp_path):
    cells = {"A1": [3, 4], "B1": '=INDIRECT("A"&ROW())*SUM(OFFSET(C1,0,-2,2))'}
    (row,) = linear(study_of(tmp_path, cells, {"x": {"cells": "A1:A2", "u": 0.1}}, {"y": "B1"}))
    assert (row.value, row.linear.u) == approx((21, math.hypot(1.0, 0.3)))


def test_the_further_cells_of_linest_are_no_constants(tmp_path):
    study = study_of(
        tmp_path, LINE | {"F1:G5": "=LINEST(B1:B6,A1:A6,TRUE,TRUE)"}, {"y": {"cells": "B1:B6", "u": 0.3}}, {"a": "G1"}
    )
    assert linear(study)[0].linear.u == approx(0.3 * math.sqrt(1 / 6 + 3.5**2 / 17.5))


def test_scatter_about_a_line_is_warned_of_and_can_be_included(tmp_path):
    inputs = {"y": {"cells": "B1:B6", "u": 0.05}}
    outputs = {"b": "D1", "a": "D2", "middle": "D3"}
    assert 'scatter = ["S!D1"]' in messages(study_of(tmp_path, LINE, inputs, outputs), "unexplained_scatter")[0]
    study = study_of(tmp_path, LINE, inputs, outputs, scatter=["D1"])
    fit = stats.linregress(X, Y)
    rows = study.run(trials=2000, seed=1, workers=1).results
    assert [row.linear.u for row in rows] == approx(
        [fit.stderr, fit.intercept_stderr, fit.stderr * math.sqrt(17.5 / 6)]
    )
    assert rows[0].linear.dof == approx(4)
    assert not messages(study, "unexplained_scatter")
    assert not messages(study_of(tmp_path, LINE, {"y": {"cells": "B1:B6", "u": 0.3}}, outputs), "unexplained_scatter")


def test_scatter_about_means_gives_the_resistance_of_the_gum(tmp_path):
    """JCGM 100, H.2: R = 127.732 Ω with u = 0.071 Ω, from three columns of simultaneous readings."""
    cells = {
        "A1": [5.007, 4.994, 5.005, 4.990, 4.999, "=AVERAGE(A1:A5)"],
        "B1": [19.663, 19.639, 19.640, 19.685, 19.678, "=AVERAGE(B1:B5)"],
        "C1": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433, "=AVERAGE(C1:C5)"],
        "D1": "=1000*A6/B6*COS(C6)",
    }
    assert 'scatter = ["S!A6:C6"]' in messages(study_of(tmp_path, cells, {}, {"R": "D1"}), "unexplained_scatter")[0]
    (row,) = linear(study_of(tmp_path, cells, {}, {"R": "D1"}, scatter=True))
    assert (row.value, row.linear.u, row.linear.dof) == approx((127.732, 0.071, 4), abs=5e-4)


def test_means_and_medians_along_rows_keep_their_cells(tmp_path):
    readings = np.random.default_rng(1).normal(10, 1, (11, 3)) * np.arange(1, 12)[:, None]
    cells = {f"{column}1": readings[:, at].tolist() for at, column in enumerate("ABC")}
    cells |= {"D1": filled("=AVERAGE(A#:C#)", range(1, 12)), "E1": filled("=MEDIAN(A#:C#)", range(1, 12))}
    rows = linear(
        study_of(tmp_path, cells, {"x": {"cells": "A1:C11", "u": 1e-4}}, {"m": "D:D", "q": "E:E"}, scatter=True)
    )
    assert [row.linear.u for row in rows] == approx([*stats.sem(readings, axis=1), *[1e-4] * 11])
    assert [row.value for row in rows[11:]] == approx(np.median(readings, axis=1))


@pytest.mark.parametrize(
    ("formula", "u", "code"),
    [
        ("=ROUND(A1,1)", 0.01, "rounded_cell"),
        ("=ROUND(A1,4)", 0.01, None),
        ("=INT(A1)", 0, "rounded_cell"),
        ("=MOD(A1,2)", 0.01, None),
        ("=IF(A1>2.53,A1,0)", 0, "not_smooth"),
        ("=IF(A1>2,A1,0)", 0.01, None),
        ("=IF(A1=2.52,A1,0)", 0.01, "not_smooth"),
        ("=VLOOKUP(A1,{1,10;2.51,20},2)", 0, "not_smooth"),
        ('=IFERROR(2*A1,"")', 0.02, None),
        ("=2.52", 0, "zero_uncertainty"),
    ],
)
def test_steps_do_not_silently_lose_an_error(tmp_path, formula, u, code):
    study = study_of(tmp_path, {"A1": 2.52, "B1": formula}, {"x": {"cells": "A1", "u": 0.01}}, {"y": "B1"})
    assert linear(study)[0].linear.u == approx(u)
    found = {notice.code for notice in study.check().warnings} - {"no_saved_values", "unreached_cells"}
    assert found - {"typed_number"} == ({code} if code else set())


@pytest.mark.parametrize("evaluator", ["numpy", "compiled"])
def test_trials_follow_tests_and_look_ups(tmp_path, evaluator):
    cells = {"A1": 0.0, "B1": ["=VLOOKUP(A1,{-9,10;1,20},2)", "=IFERROR(SQRT(A1+1)*0,1)", "=ROUND(A1/2,0)^2>0"]}
    study = study_of(tmp_path, cells, {"x": {"cells": "A1", "u": 1}}, {"y": "B1:B3"})
    rows = study.run(trials=20_000, seed=1, workers=1, origin=False, evaluator=evaluator).results
    tail = stats.norm.sf(1)
    assert [(rows[0].monte_carlo.mean - 10) / 10, rows[1].monte_carlo.mean, rows[2].monte_carlo.mean / 2] == approx(
        [tail] * 3, abs=0.01
    )


def test_a_failed_trial_names_its_cell(tmp_path):
    cells = {"A1": [9, 0.1, 9], "B1": filled("=SQRT(A#)", range(1, 4)), "C1": "=SUM(B1:B3)"}
    result = study_of(tmp_path, cells, {"x": {"cells": "A1:A3", "u": 0.1}}, {"y": "C1"}).run(
        trials=2000, seed=1, workers=1
    )
    (message,) = [notice.message for notice in result.warnings if notice.code == "failed_trials"]
    assert message.startswith("workbook.S!B1:B3: no finite value")
    assert "as for B2" in message


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("=BESSELJ(A1,0)", "S!C1 needs S!B1, which holds =BESSELJ(A1,0). It uses BESSELJ"),
        ("=RAND()", "uses RAND"),
        ("=[1]Other!A1", "links to another workbook"),
        ("='C:\\lab\\[old.xlsx]Runs'!A1", "links to another workbook"),
        ("=C1+1", "cycle: S!C1 needs S!B1 needs S!C1"),
        ("=OFFSET(A1,A1,0)", "an input behind the place"),
        ('=INDIRECT("A"&A1)', "makes text of a number that an input reaches"),
        ("=MATCH(A1,{1,2},0)", "exact match"),
        ("=MATCH(A1,{3,1,2})", "not sorted"),
        ('=IF(A1=A1,"high",1)', "gives a text"),
        ("=SUM(A1:A2 A2:A3)", "intersection"),
        ("=SQRT(A1,2)", "2 arguments"),
        ("=nowhere", 'name "nowhere"'),
        ("=LN(-A1)", "S!C1 gives an error value"),
        ("=(A1", "cannot be read"),
    ],
)
def test_a_formula_is_refused_only_where_a_result_needs_it(tmp_path, formula, words):
    cells = {"A1": 2, "B1": formula, "C1": "=B1+1", "D1": "=IF(TRUE,A1,B1)"}
    inputs = {"x": {"cells": "A1", "u": 0.1}}
    assert linear(study_of(tmp_path, cells, inputs, {"y": "D1"}))[0].value == 2
    with pytest.raises(mcuq.StudyError, match=r"outputs\.y") as refusal:
        study_of(tmp_path, cells, inputs, {"y": "C1"})
    assert words in str(refusal.value)


def test_saved_values_are_proven(tmp_path):
    cells = {"A1": [1e-30, 3], "B1": ["=A1*A2", "=A2*0.1-0.3+A1", "=B2*1E+20"]}
    inputs = {"x": {"cells": "A2", "u": 0.1}}
    saved = {"B1": 3e-30, "B2": 0.0, "B3": 0.0}  # a spreadsheet takes the rounding that is left in B2 for 0
    assert not messages(study_of(tmp_path, cells, inputs, {"y": "B1:B3"}, saved), "no_saved_values")
    assert "S!B1" in messages(study_of(tmp_path, cells, inputs, {"y": "B1"}), "no_saved_values")[0]
    with pytest.raises(mcuq.StudyError, match=r"S!B1 holds =A1\*A2. That gives 3e-30, but .* saved with 3.0000001e-30"):
        study_of(tmp_path, cells, inputs, {"y": "B1"}, saved | {"B1": 3.0000001e-30})


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"x": {"cells": "T!A1"}}, 'no sheet "T"'),
        ({"x": {"cells": "A1"}}, "several sheets"),
        ({"x": {"cells": "S!what"}}, "neither an address"),
        ({"x": {"cells": "S!Z1:Z9"}}, "holds no number"),
        ({"x": {"cells": "S!A1:A2"}}, 'holds "3" as a text'),
        ({"x": {"cells": "S!A1"}, "z": {"cells": "S!A1"}}, "inputs.x has S!A1 too"),
        ({"x": {"cells": "S!B1", "typed": 7}}, "has the number 7 typed in it"),
        ({"x": {"value": 1, "typed": 7}}, "needs the cells"),
        ({"x": {"cells": "S!A1", "value": [1, 2], "along": "k"}}, "cannot take 2 values"),
        ({"x": {"cells": "S!A1", "u": {"cells": "S!C1:C2"}}}, "must be a single cell"),
        ({"y": {"cells": "S!A1"}}, "has this name too"),
    ],
)
def test_bad_inputs(tmp_path, inputs, words):
    with pytest.raises(mcuq.StudyError, match=words):
        study_of(tmp_path, {"A1": [2, "3"], "B1": "=2*A1", "Other!A1": 1}, inputs, {"y": "S!B1"})


def test_cells_need_a_workbook_that_can_be_read(tmp_path, monkeypatch):
    with pytest.raises(mcuq.StudyError, match="cells need a workbook"):
        mcuq.Study(inputs={"x": {"cells": "A1"}})
    (tmp_path / "text.xlsx").write_text("a,b")
    (tmp_path / "cut.xlsx").write_bytes(write_book(tmp_path / "whole.xlsx", PENDULUM).read_bytes()[:900])
    monkeypatch.setattr("mcuq.sheets.reading.MAX_FORMULAS", 3)
    for file, words in {
        "none": "cannot read",
        "text": "xlsx and xlsm",
        "cut": "damaged",
        "whole": "3 formulas",
    }.items():
        with pytest.raises(mcuq.StudyError, match=f"workbook.file: .*{words}"):
            mcuq.Study(workbook={"file": f"{file}.xlsx"}, folder=tmp_path)


def test_an_input_that_reaches_nothing_is_warned_of(tmp_path):
    study = study_of(
        tmp_path,
        {"A1": [1, 2], "B1": "=2*A1"},
        {"x": {"cells": "A1", "u": 1}, "z": {"cells": "A2", "u": 1}},
        {"y": "B1"},
    )
    assert [message[:8] for message in messages(study, "unreached_cells")] == ["inputs.z"]


def test_compare_finds_the_cell_that_loses_a_covariance(tmp_path):
    study = study_of(tmp_path, PENDULUM, MEASURED, {"g": "D1"})
    assert "workbook.S!D1" in [step.step for step in study.compare(trials=2000, seed=1, workers=1).lossy_steps]


def test_a_checkpoint_and_the_provenance_know_the_workbook(tmp_path):
    options = {"trials": 2000, "seed": 1, "workers": 1, "origin": False, "checkpoint": tmp_path / "saved"}
    study = study_of(tmp_path, PENDULUM, MEASURED, {"g": "D1"})
    assert list(study.run(**options).provenance.files) == ["book.xlsx"]
    assert tmp_path / "book.xlsx" in study.protected_files
    with pytest.raises(mcuq.StudyError, match="the workbook"):
        study_of(tmp_path, PENDULUM | {"F1": 1}, MEASURED, {"g": "D1"}).run(**options, resume=True)


def test_a_plan_sweeps_an_input_and_buys_a_better_one(tmp_path):
    plan = {
        "sweeps": {"length": {"range": {"L": [1, 2]}, "points": 2, "outputs": ["g"]}},
        "budget": {"target": {"g": "1 %"}, "options": {"clock": {"scale": {"t": 0.25}, "cost": 7}}},
        "campaigns": 20,
    }
    answer = study_of(tmp_path, PENDULUM, MEASURED, {"g": "D1"}, plan=plan).plan(seed=1, workers=1).to_dict()
    assert [point["value"] for point in answer["sweeps"][0]["results"][0]["points"]] == approx(
        [pendulum_u()[0], 2 * pendulum_u()[0]]
    )
    assert answer["budget"]["cost"] == 7


def test_simulated_campaigns_do_not_leave_out_the_scatter_of_a_line(tmp_path):
    plan = {"budget": {"target": {"b": "20 %"}, "options": {"better": {"scale": {"y": 0.5}, "cost": 1}}}}
    study = study_of(tmp_path, LINE, {"y": {"cells": "B1:B6", "u": 0.05}}, {"b": "D1"}, scatter=True, plan=plan)
    with pytest.raises(mcuq.StudyError, match="cannot draw the scatter"):
        study.plan(seed=1, workers=1)
