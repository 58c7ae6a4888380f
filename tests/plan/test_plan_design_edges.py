"""Designs at the edges: lopsided optima, few levels, units, and errors that are stated in other ways."""

from collections import Counter

import numpy as np
import pytest
from plan_studies import curve, plan_of, polynomial

import mcuq
from mcuq import StudyError
from mcuq.methods.plan.draft import Draft


@pytest.mark.parametrize(
    ("at", "points", "expected", "variance"),
    [
        (1.1, 22, {-1: 1, 1: 21}, 1.1**2 / 22),
        (-1.05, 42, {-1: 41, 1: 1}, 1.05**2 / 42),
        (-0.5, 8, {-1: 6, 1: 2}, 1 / 8),
    ],
)
def test_one_value_of_a_line_gets_elfvings_design_however_lopsided(at, points, expected, variance):
    design = plan_of(curve({"points": points, "criterion": "p"}, equations={"p": f"f({at})"})).design
    assert Counter(design.points) == expected
    assert design.results[0].u == pytest.approx(0.1 * variance**0.5)


def test_a_stated_d_efficiency_holds_against_a_lopsided_optimum():
    study = curve({"points": 22, "criterion": "p", "min_d_efficiency": 0.8}, equations={"p": "f(1.1)"})
    assert np.std(plan_of(study).design.points) == pytest.approx(0.8, abs=0.04)  # a line's D-efficiency on [-1, 1]


def test_the_i_criterion_averages_over_the_range_and_not_over_the_levels():
    design = plan_of(curve({"points": 12, "criterion": "I", "levels": 3}, fit=polynomial(2))).design
    assert Counter(design.points) == {-1: 3, 0: 6, 1: 3}
    # The squared Lagrange polynomials have the means 2/15, 8/15 and 2/15.
    even = plan_of(curve({"points": 12, "criterion": "I", "levels": 3, "layout": "factorial"}, fit=polynomial(2)))
    assert even.design.efficiency == pytest.approx((2 * 4 + 8 * 2 + 2 * 4) / (12 * 3))


def test_a_decay_in_a_wide_range_is_measured_at_its_time_constant():
    x, fit = np.linspace(0, 10, 11), {"formula": "A * exp(-k * x)", "start": {"A": 1, "k": 1}}
    design = plan_of(curve({"points": 6, "range": [0, 600]}, fit=fit, x=x, y=5 * np.exp(-0.7 * x))).design
    assert sorted(set(design.points)) == pytest.approx([0, 1 / 0.7], rel=0.06)


def test_an_error_of_x_that_vanishes_is_named():
    x = np.arange(1.0, 7)
    study = curve({"points": 6, "range": [0, 10]}, x=x, error={}).with_changes({"inputs": {"x": {"u": "1 %"}}})
    with pytest.raises(StudyError, match="vanishes at x = 0"):
        plan_of(study)


@pytest.mark.parametrize(("span", "warned"), [([0, 6000], True), ([0.001, 0.006], True), ([0, 20], False)])
def test_a_range_in_the_wrong_unit_draws_a_warning(span, warned):
    plan = plan_of(curve({"points": 6, "range": span}, x=np.arange(1.0, 7)))
    assert any("the runs made go from 1 to 6" in notice.message for notice in plan.warnings) == warned


def wall_study(folder, design, fit='model = "line"', key="run"):
    """Temperatures on a line, whose errors of 0.5 K are written into the equation."""
    rows = "".join(f"{k},{10 * k},{20 + k},0.5\n" for k in range(1, 12))
    (folder / "runs.csv").write_text(f"run,x [mm],t [degC],s [K]\n{rows}")
    (folder / "study.toml").write_text(f"""
        data.runs = {{ file = "runs.csv", keys = ["{key}"] }}
        inputs.x.column = "x"
        inputs.t.column = "t"
        inputs.s = {{ column = "s", temperature = "difference" }}
        inputs.noise = {{ value = 0, u = 1, per = ["{key}"] }}
        equations.y = "t + s * noise"
        fits.f = {{ x = "x", y = "y", {fit} }}
        outputs.end = {{ expression = "f(quantity(110, 'mm'))", unit = "degC" }}
        plan.design = {{ fit = "f", range = [10, 110], {design} }}
    """)
    return folder


def test_a_column_that_sizes_an_error_does_not_move_with_the_curve(tmp_path):
    (end,) = plan_of(wall_study(tmp_path, 'points = 8, expected = "2 * x"')).design.results
    assert (end.value, end.u) == pytest.approx((220, 0.5 / 4**0.5))


def test_repeats_draw_an_error_afresh_where_x_is_the_key_of_the_table(tmp_path):
    design = plan_of(wall_study(tmp_path, "points = 8", key="x"), campaigns=200).design
    (end,) = design.results
    assert end.u == pytest.approx(0.5 / 4**0.5)
    assert end.simulated.u == pytest.approx(end.u, rel=0.15)
    assert 'add "run" to per of inputs.noise' in design.run_sheet.edits


def test_a_registered_regression_is_planned_in_the_units_of_the_study(tmp_path):
    folder = wall_study(tmp_path, 'points = 12, expected = "2 * x"', fit='model = "foil.adjustment"')
    design = plan_of(folder).design
    roots = np.polynomial.legendre.Legendre.basis(5).deriv().roots()
    assert design.units == ("mm",)
    assert sorted(set(design.points)) == pytest.approx([10, *(60 + 50 * roots), 110], abs=0.5)
    assert (design.results[0].value, design.results[0].u) == pytest.approx((220, 0.5 / 2**0.5))


def test_a_variants_plan_spares_the_data_of_the_study_and_of_its_other_variants(tmp_path):
    wall_study(tmp_path, "points = 4")
    with (tmp_path / "study.toml").open("a") as file:
        for name in "ab":
            (tmp_path / f"{name}.csv").write_text((tmp_path / "runs.csv").read_text())
            file.write(f'variants.{name}.data.runs.file = "{name}.csv"\n')
    for study in (Draft.read(tmp_path, variant="a"), mcuq.load(tmp_path).variant("a")):
        assert {path.name for path in plan_of(study).input_files} == {"study.toml", "runs.csv", "a.csv", "b.csv"}
