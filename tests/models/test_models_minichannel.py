"""The heated foil of Hożejowska and Hożejowski, and the checks on its adjusted temperatures."""

import math

import numpy as np
import pytest
from mcuq_models import electric, foil, residuals
from numpy.testing import assert_allclose
from scipy.integrate import quad

DOF = np.array([141, 146, 187, 210, 233, 240, 250, 221, 191])
SUMS = np.array([38.82, 15.62, 30.32, 50.72, 74.69, 131.51, 352.89, 123.30, 26.85])


def test_printed_chi_square_limits():
    limits = [182.98, 188.67, 234.91, 260.60, 286.14, 293.89, 304.94, 272.89, 239.39]
    misprinted = np.isin(DOF, [210, 221])  # 260.595 and 272.828, as the next test confirms
    assert_allclose(residuals.chi_square_limit(DOF[~misprinted]), np.array(limits)[~misprinted], atol=0.005)


@pytest.mark.parametrize("dof", DOF)
def test_one_percent_of_the_density_lies_beyond_the_limit(dof):
    def density(x):
        return math.exp((dof / 2 - 1) * math.log(x / 2) - x / 2 - math.lgamma(dof / 2)) / 2

    assert quad(density, residuals.chi_square_limit(dof), 2000)[0] == pytest.approx(0.01, rel=1e-8)


def test_only_the_seventh_setting_is_rejected_and_all_others_fit_too_well():
    seventh = [setting == 7 for setting in range(1, 10)]
    assert (residuals.chi_square_limit(DOF) < SUMS).tolist() == seventh
    assert (residuals.chi_square_limit(DOF, 0.01) < SUMS).tolist() == seventh


def test_checks_weigh_each_correction_by_its_own_uncertainty():
    measured, fitted, sigma = np.array([50.0, 60, 70]), np.array([51.0, 58, 73]), np.array([1, 0.5, 3])
    assert residuals.chi_square(measured, fitted, sigma) == pytest.approx(18)
    assert residuals.largest_correction(measured, fitted, sigma) == pytest.approx(4)


def test_coefficient_is_the_flux_over_the_drop_that_the_foil_leaves():
    source = electric.foil_source(3.6, 40, 1e-4, 0.04, 0.36)
    assert source == pytest.approx(1e8)
    flux = 3.6 * 40 / (0.04 * 0.36)
    surface = 30 + flux / 250 + flux * 1e-4 / 8.3
    assert foil.coefficient(source, 8.3, 1e-4, surface, 30) == pytest.approx(250)
