"""The minichannel study against the closed form of a weighted polynomial, and the figures of its README."""

import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcuq

SHARED = {"independent": 0, "quarter_shared": 0.25, "half_shared": 0.5, None: 0.7, "mostly_shared": 0.9}


@pytest.fixture(scope="module")
def study(studies):
    return mcuq.load(studies / "minichannel")


@pytest.fixture(scope="module")
def points(studies):
    return np.loadtxt(studies / "minichannel" / "synthetic_temperatures.csv", delimiter=",", skiprows=1).T


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def adjustment(x, sigma):
    """X F Xᵀ, and the matrix X F XᵀV that adjusts the temperatures."""
    design = np.vander(x / 180 - 1, 6)
    covariance = design @ np.linalg.inv(design.T @ (design / sigma[:, None] ** 2)) @ design.T
    return covariance, covariance / sigma**2


def relative_uncertainty(x, wall, variance):
    """Mean RSS of the coefficient in %, with the derivatives of its logarithm by hand."""
    q, k, d = 93e6, 8.3, 1e-4
    drop = q * d**2 / k
    excess = wall - (30 + 12 * x / 360) - drop
    terms = [(1 + drop / excess) * 1.164e6 / q, drop / excess * 0.01 / k, (1 + 2 * drop / excess) * 5e-8 / d]
    return 100 * np.mean(np.sqrt(sum(term**2 for term in terms) + (variance + 0.39**2) / excess**2))


def test_the_script_makes_the_shipped_temperatures(studies):
    folder = studies / "minichannel"
    made = runpy.run_path(str(folder / "make_temperatures.py"))["table"]()
    assert made == (folder / "synthetic_temperatures.csv").read_text(encoding="utf-8")


def test_adjusted_temperatures_have_the_covariance_x_f_xt(study, points):
    x, wall, sigma = points
    covariance, adjust = adjustment(x, sigma)
    program = study.variant("independent").program
    adjusted = program.quantities["t_adjusted"]
    assert_allclose(adjusted.nominal - 273.15, adjust @ wall, rtol=1e-10)
    assert_allclose(program.linearisation.covariance([adjusted.node]), covariance, rtol=0, atol=1e-10)


def test_refitting_in_every_trial_gives_that_covariance_too(study, points):
    x, _, sigma = points
    chosen, trials = [0, 10, 120, 238], 10_000
    expected = adjustment(x, sigma)[0][np.ix_(chosen, chosen)]
    outputs = {"t": {"expression": f"at(t_adjusted, position={x[chosen].tolist()})"}}
    document = study.variant("independent").document | {"outputs": outputs, "settings": {"seed": 1}}
    result = mcuq.Study(document, folder=study.folder).run(trials=trials, workers=1, origin=False)
    u = np.sqrt(np.diag(expected))
    assert_allclose([row.monte_carlo.u for row in result.results], u, rtol=4 / np.sqrt(2 * trials))
    assert_allclose(result.correlations.monte_carlo, expected / np.outer(u, u), atol=4 / np.sqrt(trials))


@pytest.mark.parametrize(
    ("variant", "after", "survives"),
    [
        ("independent", 1.65, 100),
        ("quarter_shared", 2.01, 69),
        ("half_shared", 2.31, 43),
        (None, 2.53, 25),
        ("mostly_shared", 2.73, 8),
    ],
)
def test_adjustment_removes_only_the_error_that_is_not_shared(study, points, variant, after, survives):
    x, wall, sigma = points
    covariance, adjust = adjustment(x, sigma)
    variance = (1 - SHARED[variant]) * np.diag(covariance) + SHARED[variant] * (adjust @ sigma) ** 2
    result = linear(study.variant(variant) if variant else study)
    found = [result.get(name).value for name in ("u_before", "u_after")]
    before = relative_uncertainty(x, wall, sigma**2)
    assert_allclose(found, [before, relative_uncertainty(x, adjust @ wall, variance)], rtol=1e-9)
    assert_allclose(found, [2.82, after], atol=0.005)
    whole_gain = before - relative_uncertainty(x, adjust @ wall, np.diag(covariance))
    assert 100 * result.get("gain").value / whole_gain == pytest.approx(survives, abs=0.5)


def test_the_fit_passes_both_published_checks_but_is_too_good(study, points):
    x, wall, sigma = points
    corrections = (adjustment(x, sigma)[1] @ wall - wall) / sigma
    result = linear(study.variant("independent"))
    largest, total, low, high = (result.get(name).value for name in ("largest_correction", "W", "W_low", "W_high"))
    assert_allclose([largest, total], [np.abs(corrections).max(), corrections @ corrections], rtol=1e-9)
    assert high == pytest.approx(286.14, abs=0.005)  # as printed for setting 5
    assert (round(largest, 1), round(total), round(low)) == (1.5, 68, 186)
    own = result.fits[0].chi_square
    assert (own.value, own.dof, own.verdict) == (pytest.approx(total), 233, "too_small")
    assert linear(study).fits[0].chi_square.verdict == "consistent"


def test_coefficient_at_mid_length(study):
    result = linear(study)
    rows = [result.get(name, position=181) for name in ("alpha_before", "alpha_after")]
    assert_allclose([row.value for row in rows], [233, 230], atol=0.5)
    assert_allclose([row.linear.u for row in rows], [5.5, 5.0], atol=0.05)
    assert result.results[result.headline] == rows[1]


def test_of_the_published_settings_one_is_rejected_and_eight_fit_too_well():
    result = linear(
        mcuq.Study(
            inputs={
                "dof": {"value": [141, 146, 187, 210, 233, 240, 250, 221, 191], "along": "setting"},
                "W": {"value": [38.82, 15.62, 30.32, 50.72, 74.69, 131.51, 352.89, 123.30, 26.85], "along": "setting"},
            },
            equations={
                "rejected": "W > residuals.chi_square_limit(dof)",
                "too_good": "W < residuals.chi_square_limit(dof, 0.01)",
            },
        )
    )
    assert [row.key["setting"] for row in result.results if row.output == "rejected" and row.value] == [7]
    assert [row.key["setting"] for row in result.results if row.output == "too_good" and not row.value] == [7]


def test_one_command_runs_it_and_says_that_it_is_synthetic(command, studies):
    status, out, _ = command("run", studies / "minichannel", "--trials", 2000, "--workers", 1, "--no-origin")
    assert status == 0
    assert "synthetic" in out
