"""Fits to counts whose bins are mostly empty. All data are synthetic."""

import numpy as np
import pytest
from fit_references import LINE, codes, fitted, linear, message, us, values
from pytest import approx
from scipy import optimize

X = np.arange(20.0)
DECAY = {"formula": "A * exp(-x / tau)", "start": {"A": 40, "tau": 2}, "scatter": "none"}
COUNTS = {"counts": True}
SETTLED = 1e-3  # standard deviations, at which the fit stops adjusting the readings


@pytest.mark.parametrize(
    "counts",
    [
        [28, 30, 18, 13, 3, 6, 4] + [0] * 13,
        [37, 26, 13, 4, 1, 4, 0, 0, 2, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0],
        [42, 20, 15, 6, 4, 3, 3, 2, 0, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 1],
    ],
)
def test_a_decay_with_an_empty_tail_or_a_stray_count_has_the_greatest_likelihood(counts):
    """There the curve has the mean x of the events, and u(τ) = τ² / √(N var x)."""

    def shares(tau):
        return np.exp(-X / tau) / np.exp(-X / tau).sum()

    mean = np.average(X, weights=counts)
    tau = optimize.brentq(lambda tau: shares(tau) @ X - mean, 0.5, 10)
    result = linear(fitted(DECAY, X, counts, on_y=COUNTS))
    u = tau**2 / np.sqrt(sum(counts) * (shares(tau) @ (X - mean) ** 2))
    assert values(result)[1] == approx(tau, abs=SETTLED * u)
    assert us(result)[1] == approx(u, rel=SETTLED)
    assert codes(result).isdisjoint({"excess_scatter", "low_scatter", "outlier"})


def test_the_chi_square_test_keeps_its_level():
    campaigns = 100
    counts = np.random.default_rng(1).poisson(40 * np.exp(-X / 2), (campaigns, len(X)))
    fit = DECAY | {"by": ["campaign"]}
    labels = np.repeat(np.arange(campaigns), len(X))
    result = linear(fitted(fit, np.tile(X, campaigns), counts.ravel(), on_y=COUNTS, campaign=labels))
    rejected = sum(group.chi_square.verdict != "consistent" for group in result.fits[0].groups)
    assert rejected <= 7  # of a binomial with the mean 2, this is exceeded once in a thousand


def test_counts_that_scatter_too_much_still_fail_it():
    counts = [80, 5, 45, 2, 20, 0, 6] + [0] * 13
    assert "excess_scatter" in codes(linear(fitted(DECAY, X, counts, on_y=COUNTS)))


def test_a_curve_below_zero_is_pointed_out():
    result = linear(fitted(LINE, X[:10], [0, 0, 0, 1, 2, 5, 6, 9, 10, 13], on_y=COUNTS))
    assert "below zero" in message(result, "poor_fit")
