"""The swirl annulus of Darmanis (2022), from its readings to its indices."""

import numpy as np
import pytest
from mcuq_models import air, annulus, averages, convection, electric, flow, heat, indices, instrument, residuals, swirl
from model_cases import KELVIN, refit, table
from numpy.testing import assert_allclose

OUTER, INNER = 0.04, 0.022
STATIONS = np.arange(0.05, 0.9, 0.1)[:, None]
HEATER = 29.5 * 0.63


@pytest.fixture(scope="module")
def runs():
    runs = table("swirl", "runs").reset_index(drop=True)
    mean = (runs.t_in + runs.t_out) / 2
    density = air.density(mean + KELVIN, 102000)
    runs["Q"] = flow.volume_flow(0.1, runs.fill_time)
    runs["W"] = electric.power(runs.fan_voltage, runs.fan_current)
    runs["Re"] = annulus.reynolds(runs.Q, density, air.viscosity(mean + KELVIN), OUTER, INNER)
    runs["k"] = air.conductivity(mean)
    runs["heat"] = heat.sensible(density, runs.Q, 1005, runs.t_in, runs.t_out)
    return runs


def differences(runs):
    wall = runs.filter(like="t_wall").to_numpy().T
    return wall - heat.linear_temperature(runs.t_in.to_numpy(), runs.t_out.to_numpy(), STATIONS, 0.9)


def nusselt(runs, difference):
    return annulus.nusselt(heat.cylinder_coefficient(HEATER, INNER, 0.1, difference), runs.k.to_numpy(), OUTER, INNER)


def test_spot_values_of_the_slowest_axial_run(runs):
    run = runs.query("config == 'axial' and re_nominal == 1100")
    assert run.Re.item() == pytest.approx(1113.36, abs=0.005)
    local = [205.96, 156.07, 121.89, 102.96, 97.52, 93.20, 94.12, 100.25, 99.19]
    assert_allclose(nusselt(run, differences(run))[:, 0], local, atol=0.005)


def test_all_82_reference_values(runs):
    found = {}
    for config, four in runs.groupby("config"):
        mean_nusselt = nusselt(four, differences(four).mean(axis=0))
        found["Nu_avg", config] = averages.power_law_mean(
            *refit("convection.nusselt_law", mean_nusselt, four.Re), 1100, 2000
        )
        found["W_avg", config] = averages.power_law_mean(*refit("flow.fan_law", four.W, four.Q), 0.8e-3, 1.6e-3)
        found["efficiency", config] = four.heat.mean() / found["W_avg", config]
    for config in runs.config.unique():
        found["HTII", config] = indices.gain(found["Nu_avg", config], found["Nu_avg", "axial"])
        found["PII", config] = indices.saving(found["W_avg", config], found["W_avg", "axial"])
        found["PEI", config] = indices.gain(found["efficiency", config], found["efficiency", "axial"])
    reference = table("swirl", "reference_results")
    assert len(reference) == 82
    assert_allclose([found[row.output, row.config] for row in reference.itertuples()], reference.value, rtol=1e-6)


def test_one_wall_is_barely_warmer_than_the_air(runs):
    assert differences(runs.query("config == 'axial' and re_nominal == 2000"))[0, 0] == pytest.approx(0.158, abs=5e-4)


def test_energy_balance_does_not_close(runs):
    assert_allclose((runs.heat / HEATER).agg(["min", "max"]), [0.64, 1.15], atol=0.005)


def test_fan_powers_scatter_more_than_the_instruments_explain(runs):
    total = 0
    for _, four in runs.groupby("config"):
        x, y = np.log(four.Q), np.log(four.W)
        slope = refit("flow.fan_law", four.W, four.Q)[1]  # the weights take the unweighted slope
        u = np.linalg.norm([0.11 / four.fan_voltage, 0.013 / four.fan_current, slope * 0.95 / four.fill_time], axis=0)
        slope, intercept = np.polyfit(x, y, 1, w=1 / u)
        total += residuals.chi_square(y, intercept + slope * x, u)
    assert total == pytest.approx(182.8, abs=0.05)


def test_exponential_fan_curve_converges_from_its_start_on_every_configuration(runs):
    for _, four in runs.groupby("config"):
        a, b = refit("flow.fan_exponential", four.W, four.Q * 1000)
        assert_allclose(a * np.exp(b * four.Q * 1000), four.W, atol=0.1 * four.W.max())


def test_weighted_mean_and_spread_agree_with_numpy_for_each_trial():
    values = np.random.default_rng(1).normal(40, 5, (9, 3))
    u = np.linspace(0.1, 0.5, 9)
    mean = np.average(values, axis=0, weights=u**-2)
    assert_allclose(averages.weighted_mean(values, u[:, None]), mean)
    variance = np.diag(np.cov(values.T, aweights=u**-2, ddof=0)) * 9 / 8
    assert_allclose(averages.weighted_spread(values, u[:, None]), np.sqrt(variance))


def test_one_uncertainty_for_all_points_gives_the_plain_statistics():
    values = np.array([1.0, 2, 6])
    assert averages.weighted_mean(values, 0.3) == pytest.approx(3)
    assert averages.weighted_spread(values, 0.3) == pytest.approx(np.sqrt(7))


def test_swirl_number_of_solid_rotation_in_plug_flow_whatever_the_order_of_points():
    radius = np.random.default_rng(2).permutation(np.linspace(0, 0.02, 2001))
    ratio = 0.6  # of the tangential velocity at the wall to the axial one
    assert swirl.number(5.0, ratio * 5 * radius / 0.02, radius, 0.02) == pytest.approx(ratio / 2 / (1 - ratio**2 / 4))


def test_quoted_correlations():
    assert_allclose(swirl.hay_west(np.array([0.0, 15])), [1, 128])
    assert convection.klepper(1e5, 2**2.5, 1200, 300) == pytest.approx(230)


def test_equal_area_rings_integrate_a_parabolic_profile():
    squared_radius = (np.arange(5) + 0.5) / 5
    assert flow.traverse(2 * 3.0 * (1 - squared_radius), 0.01) == pytest.approx(0.03)


def test_meter_error_is_relative_to_the_reference():
    assert flow.meter_error(np.array([1.01, 1.86]), np.array([1.0, 2])) == pytest.approx(0.05)


def test_instrument_rules():
    assert instrument.expanded_uncertainty(4, 1.5, 2, 6) == pytest.approx(7)
    assert instrument.pooled_deviation(np.array([1.0, 4]), np.array([5, 2])) == pytest.approx(2)
    assert instrument.product_rule(np.array([1, -2]), np.array([0.03, 0.02])) == pytest.approx(0.05)
