"""The noise of a planned fit is the assumed one, and its weights are those that the fit can find."""

import numpy as np
import pytest
from plan_studies import plan_of
from scipy.optimize import brentq

from mcuq.fitting.covariance import SharedBlock
from mcuq.fitting.excess import Residuals, patterns_at
from mcuq.fitting.expected_excess import expected_excess
from mcuq.graph.groups import Groups

X = np.repeat(np.linspace(0, 10, 4), 6)
Y = 10 + 9 * X
DESIGN = np.column_stack([np.ones(len(X)), X])
EVEN = np.ones(len(X))
THREE_PER_CENT = (0.03 * Y) ** 2
FACTORIAL = 'layout = "factorial", levels = 4'


def study(folder, unit, u, shape, scatter, design=f"points = 24, {FACTORIAL}", more=""):
    (folder / "study.toml").write_text(f"""
        data.r.file = "runs.csv"
        inputs.x = {{ column = "x" }}
        inputs.y = {{ column = "y", unit = "{unit}", u = "{u}" }}
        fits.f = {{ model = "line", x = "x", y = "y", scatter_shape = "{shape}" }}
        outputs.b.expression = "f.b"
        plan.design = {{ fit = "f", range = [0, 10], expected = "10 + 9*x", scatter = "{scatter}", {design} }}
        {more}
    """)
    return folder


def fitted_covariance(stated, pattern, true):
    """The matrix `stated` plus the multiple of a pattern at which tr(P C) = ν, by dense algebra."""

    def surplus(multiple):
        w = np.linalg.inv(stated + np.diag(multiple * pattern))
        p = w - w @ DESIGN @ np.linalg.solve(DESIGN.T @ w @ DESIGN, DESIGN.T @ w)
        return np.trace(p @ (stated + np.diag(true))) - (len(X) - 2)

    return stated + np.diag(brentq(surplus, 0, (2 * true / pattern).max(), xtol=1e-18) * pattern)


def u_of_slope(stated, pattern, true):
    w = np.linalg.inv(fitted_covariance(np.diag(stated), pattern, true))
    slope = np.linalg.solve(DESIGN.T @ w @ DESIGN, DESIGN.T @ w)[1]
    return np.sqrt(slope**2 @ (stated + true))


@pytest.mark.parametrize(
    ("unit", "u", "shape", "scatter", "stated", "pattern", "true"),
    [
        ("V", "0.2 V", "auto", "3 %", 0.04 * EVEN, Y**2, THREE_PER_CENT),
        ("V", "0.2 V", "constant", "3 %", 0.04 * EVEN, EVEN, THREE_PER_CENT),
        ("degC", "0.2 K", "auto", "3 %", 0.04 * EVEN, EVEN, THREE_PER_CENT),
        ("degC", "0.2 K", "relative", "3 %", 0.04 * EVEN, (Y + 273.15) ** 2, THREE_PER_CENT),
        ("V", "1 %", "errors", "1 V", (0.01 * Y) ** 2, Y**2, EVEN),
        ("V", "1 %", "auto", "1 V", (0.01 * Y) ** 2, EVEN, EVEN),
        ("V", "1 %", "auto", "0.1 V", (0.01 * Y) ** 2, Y**2, 0.01 * EVEN),  # too little to show its shape
    ],
)
def test_the_prediction_weighs_as_the_fit_will(tmp_path, unit, u, shape, scatter, stated, pattern, true):
    (result,) = plan_of(study(tmp_path, unit, u, shape, scatter)).design.results
    assert result.u == pytest.approx(u_of_slope(stated, pattern, true), rel=1e-5)


def test_campaigns_spread_as_predicted(tmp_path):
    (result,) = plan_of(study(tmp_path, "degC", "0.2 K", "auto", "3 %"), campaigns=1000).design.results
    assert result.simulated.u == pytest.approx(result.u, rel=3 / np.sqrt(2 * 1000))


def test_a_budget_does_not_count_on_weights_that_the_fit_cannot_have(tmp_path):
    budget = "plan.budget = { target.b = 0.17, options.r = { runs = true, cost = 1, up_to = 24 } }"
    assert plan_of(study(tmp_path, "V", "0.2 V", "constant", "3 %", FACTORIAL, budget)).budget.met is False


def test_a_design_serves_the_fit_that_will_be_made(tmp_path):
    """With even weights, the best runs for a slope lie at the two ends, in proportion to the noise there."""
    design = 'points = 24, criterion = "b", min_d_efficiency = 0'
    (result,) = plan_of(study(tmp_path, "V", "0.2 V", "constant", "3 %", design)).design.results
    low, high = 0.04 + THREE_PER_CENT[[0, -1]]
    assert result.u <= (1 + 1e-6) * min(np.sqrt(low / n + high / (24 - n)) / 10 for n in range(1, 24))


def test_the_expected_excess_allows_for_shared_errors():
    loadings = np.column_stack([np.sin(X), np.arange(len(X)) % 2])
    groups = Groups(np.zeros(len(X), dtype=int), np.arange(len(X)))
    shared = {0: SharedBlock(np.arange(len(X)), loadings)}
    residuals = Residuals(groups, np.zeros(1, dtype=int), DESIGN, 0 * X, 0.04 * EVEN, shared)
    scatter = expected_excess(residuals, patterns_at(EVEN, Y, False), THREE_PER_CENT, "constant", False)
    stated = np.diag(0.04 * EVEN) + loadings @ loadings.T
    assert scatter == pytest.approx(np.diag(fitted_covariance(stated, EVEN, THREE_PER_CENT) - stated), rel=1e-6)
