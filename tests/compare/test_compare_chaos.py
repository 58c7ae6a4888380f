import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from compare_cases import STANDARD, correlated, figures, only

import mcuq
from mcuq import registry
from mcuq.compare import compare_methods


def test_mass_calibration_has_its_full_distribution(studies):
    (answer,) = only(mcuq.load(studies / "mass_calibration"), "chaos")
    assert (answer.estimate, answer.u) == (pytest.approx(1.234, abs=1e-4), pytest.approx(0.075480, abs=2e-5))
    assert answer.interval == pytest.approx((1.0844, 1.3836), abs=5e-4)
    assert answer.surrogate.leave_one_out < 1e-6
    assert answer.evaluations <= 256


def test_ishigami_has_its_known_indices():
    x = {"value": 0, "half_width": math.pi}
    answer = figures("chaos", "sin(a) + 7 * sin(b)**2 + 0.1 * c**4 * sin(a)", a=x, b=x, c=x)
    assert (answer.estimate, answer.u**2) == pytest.approx((3.5, 13.84459), rel=1e-3)
    found = {index.sources[0]: (index.first, index.total) for index in answer.surrogate.indices}
    for name, known in {"a": (0.313905, 0.557589), "b": (0.442411, 0.442411), "c": (0, 0.243684)}.items():
        assert found[name] == pytest.approx(known, abs=5e-4)


def test_a_small_error_on_a_large_value_loses_no_digits():
    answer = figures("chaos", "p * v", p={"value": 101325, "u": 10}, v={"value": 1e-3, "u": 2e-7})
    first, second, both = (10 * 1e-3) ** 2, (101325 * 2e-7) ** 2, (10 * 2e-7) ** 2
    assert answer.u**2 == pytest.approx(first + second + both, rel=1e-5)
    assert answer.surrogate.indices[0].first == pytest.approx(second / (first + second), rel=1e-5)


def test_correlated_inputs_are_exact_and_share_one_index():
    s = 0.005
    answer = figures(
        "chaos", "a**2 + b**2", a={"value": 0.01, "u": s}, b={"value": 0, "u": s}, sections=correlated(0.9)
    )
    assert answer.u**2 == pytest.approx(4e-4 * s**2 + 4 * s**4 * 1.81)
    assert answer.interval == pytest.approx((29.08e-6, 478.31e-6), abs=1e-6)
    assert [index.sources for index in answer.surrogate.indices] == [("a", "b")]


@pytest.mark.parametrize(
    ("error", "second", "fourth"),
    [
        ({"u": 1}, 1, 3),
        ({"half_width": 1}, 1 / 3, 1 / 5),
        ({"half_width": 1, "dist": "arcsine"}, 1 / 2, 3 / 8),
        ({"half_width": 1, "dist": "triangular"}, 1 / 6, 1 / 15),
        ({"u": 1, "dof": 9}, 9 / 7, 3 * 81 / 35),
    ],
)
def test_each_distribution_gives_its_own_moments(error, second, fourth):
    answer = figures("chaos", "x + x**2", x={"value": 0, **error})
    assert (answer.estimate, answer.u**2) == pytest.approx((second, second + fourth - second**2), rel=1e-3)


def test_three_degrees_of_freedom_keep_the_variance_of_their_tail():
    answer = figures("chaos", "x", x={"value": 0, "u": 1, "dof": 3})
    assert (answer.u, answer.interval[1]) == (pytest.approx(math.sqrt(3), rel=1e-3), pytest.approx(3.18245, abs=0.01))


def test_a_lognormal_input_keeps_its_mean_and_u():
    answer = figures("chaos", "x", x={"value": 2, "u": 1, "dist": "lognormal"})
    assert (answer.estimate, answer.u) == pytest.approx((2, 1), rel=1e-3)


def test_each_row_is_expanded_in_its_own_errors():
    x = np.arange(1.0, 31)
    inputs = {"x": {"column": "x", "u": 0.5}, "gain": {"value": 2, "u": 0.3}}
    found = only(mcuq.Study(inputs=inputs, equations={"y": "gain * x"}, data=pd.DataFrame({"x": x})), "chaos")
    assert [answer.u**2 for answer in found] == pytest.approx(1 + 0.09 * x**2 + 0.15**2)
    assert {answer.surrogate.dimension for answer in found} == {2}


@pytest.mark.parametrize(
    "expression", ["where(x > 0, 1, 0)", "1 / (x + 1.5)", "abs(x)", "x + where(x > 2.7, 10 * x - 27, 0)"]
)
def test_a_poor_surrogate_gives_no_figure(expression):
    answer = figures("chaos", expression, x=STANDARD)
    assert (answer.u, answer.interval) == (None, None)
    assert "poor" in answer.reason


def test_a_result_that_levels_off_is_expanded_in_ranks():
    answer = figures("chaos", "tanh(3 * x)", x=STANDARD)
    z = np.linspace(-8, 8, 4001)
    assert answer.surrogate.variables == "ranks"
    assert answer.u**2 == pytest.approx(np.average(np.tanh(3 * z) ** 2, weights=np.exp(-z * z / 2)), rel=1e-3)


@pytest.mark.slow
def test_the_wavy_film_has_the_moments_that_quadrature_gives(studies):
    (answer,) = only(mcuq.load(studies / "falling_film" / "wavy.toml"), "chaos", workers=None)
    assert (answer.estimate, answer.u) == pytest.approx((0.967, 0.018), abs=5e-4)


@pytest.fixture(scope="module")
def resonance_u():
    """The u of the shipped resonance, by the trapezoidal rule over the normal scores of its two errors."""
    film = {"wavelength": 2e-3, "slope": math.radians(30), "gravity": 9.81, "density": 997, "viscosity": 8.9e-4}
    resonance = registry.find("film.resonance").function
    scores = np.linspace(-4.5, 4.5, 37)
    values = [
        resonance(reynolds=194 * (1 + 0.03 * x), surface_tension=0.072 * (1 + 0.03 * y), **film)["amplification"]
        for x in scores
        for y in scores
    ]
    density = np.exp(-(scores**2) / 2)
    return math.sqrt(np.cov(values, aweights=np.outer(density, density).ravel(), ddof=0))


# A surrogate that gives figures is off by at most √0.001, or 3 %, of u.
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_resonance_has_the_u_of_quadrature_with_enough_points(studies, resonance_u, seed):
    (answer,) = only(mcuq.load(studies / "falling_film" / "resonance.toml"), "chaos", seed=seed, chaos_points=1024)
    assert answer.u == pytest.approx(resonance_u, rel=0.03)


@pytest.mark.slow
def test_a_resonance_gets_no_wrong_u_from_a_design_that_is_barely_enough(studies, resonance_u):
    study = mcuq.load(studies / "falling_film" / "resonance.toml")
    answers = [only(study, "chaos", seed=seed)[0] for seed in range(1, 9)]
    given = [answer.u for answer in answers if answer.u is not None]
    assert given
    assert given == pytest.approx([resonance_u] * len(given), rel=0.03)
    assert all("poor" in answer.reason for answer in answers if answer.u is None)


def test_too_many_dimensions_are_refused_before_any_evaluation():
    names = [f"x{i}" for i in range(21)]
    answer = figures("chaos", " + ".join(names), **dict.fromkeys(names, STANDARD))
    assert (answer.u, answer.evaluations) == (None, 0)
    assert "dimension is too high" in answer.reason


def test_an_input_without_a_variance_is_refused():
    answer = figures("chaos", "x", x={"value": 0, "u": 1, "dof": 2})
    assert answer.u is None
    assert "tail of x is too heavy" in answer.reason


def test_a_failed_point_is_reported_and_not_dropped():
    study = mcuq.Study(inputs={"x": STANDARD}, equations={"y": "sqrt(x + 1)", "fine": "2 * x"})
    comparison = compare_methods(study, methods="chaos", seed=1)
    answer = comparison.get("y").methods["chaos"]
    assert answer.u is None
    assert f"fails at {answer.failed} of {answer.evaluations} points" in answer.reason
    assert comparison.costs["chaos"].failures[0].values["x"] < -1
    assert [(notice.code, notice.outputs) for notice in comparison.warnings] == [("failed_points", ("y",))]
    assert comparison.get("fine").methods["chaos"].u == pytest.approx(2)


def test_without_chaospy_it_says_how_to_install_it_and_the_others_run(monkeypatch):
    monkeypatch.setitem(sys.modules, "chaospy", None)
    study = mcuq.Study(inputs={"x": STANDARD}, equations={"y": "2 * x"})
    methods = compare_methods(study, methods="linear,chaos").results[0].methods
    assert "pip install chaospy numpoly" in methods["chaos"].reason
    assert methods["linear"].u == 2


@pytest.mark.slow
def test_chaospy_is_imported_late_and_leaves_the_root_logger_alone():
    script = """
import logging, sys, mcuq
from mcuq.compare import compare_methods
study = mcuq.Study(inputs={"x": {"value": 0, "u": 1}}, equations={"y": "x"})
compare_methods(study, methods="linear")
assert "chaospy" not in sys.modules
assert compare_methods(study, methods="chaos").results[0].methods["chaos"].u
assert (logging.root.level, logging.root.handlers) == (logging.WARNING, [])
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
