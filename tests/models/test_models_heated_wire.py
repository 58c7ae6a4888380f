"""The heated rod of Tsantouklas (2014): its printed figures, and those recomputed with CoolProp's air."""

import numpy as np
import pytest
from mcuq_models import air, camera, convection, electric, groups, heat, plume, radiation, transient
from model_cases import KELVIN, formula, refit, table
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

from mcuq.base.messages import StudyError
from mcuq.registry import find

DIAMETER, LENGTH, AMBIENT = 0.0065, 0.54, 20 + KELVIN
POINTS, COOLING = table("heated_wire", "operating_points"), table("heated_wire", "cooling_power_law")
ROD = POINTS.iloc[:4]
POWER, WALL = ROD.power.to_numpy(), ROD.t_wall.to_numpy() + KELVIN
FILM = heat.film_temperature(WALL, AMBIENT)
AIR = air.conductivity_1atm(FILM), air.kinematic_viscosity(FILM), air.prandtl(FILM)


def coefficient(power=POWER, diameter=DIAMETER, length=LENGTH, wall=WALL, emissivity=0.94):
    return heat.radiating_cylinder_coefficient(power, diameter, length, wall, AMBIENT, emissivity)


def free_convection(exponent=1):
    grashof = groups.grashof_gas(WALL, AMBIENT, DIAMETER, AIR[1])
    return convection.churchill_chu(groups.rayleigh(grashof, AIR[2], exponent), AIR[2])


def test_power_and_its_density():
    assert_allclose(electric.power(POINTS.voltage, POINTS.current), POINTS.power, rtol=1e-9)
    source = electric.rod_source(np.array([42.7, 161.66]), DIAMETER, LENGTH)
    assert_allclose(source, [2.383e6, 9.022e6], atol=500)
    assert_allclose(source / 4, [596e3, 2.256e6], rtol=1e-3)  # as printed
    assert_allclose(electric.line_power(14, np.array([DIAMETER, LENGTH])), [2154, 25.9], rtol=2e-3)


def test_mean_cooling_exponents():
    assert_allclose(COOLING.groupby("speaker_frequency").exponent_n.mean(), [-2.1255, -3.0125, -3.0045], atol=1e-3)


def test_cooling_law_starts_from_the_peak_temperature():
    centre = COOLING.query("position == 0")
    start = transient.cooling(600.0, centre.prefactor_k, centre.exponent_n)
    assert_allclose(start, [128, 80, 91], rtol=0.035)
    assert_allclose(start, [130.8, 78.9, 90.8], atol=0.05)
    assert transient.cooling(780.0, 1.31e8, -2.16) == pytest.approx(74, abs=0.5)


def test_scales():
    assert camera.pixel_size(0.53, 320) == pytest.approx(1.65e-3, abs=1e-5)
    assert_allclose(groups.relative_distance(np.array([5, 25, 80]) / 1000, DIAMETER), [0.769, 3.846, 12.308], atol=1e-3)
    assert transient.celsius_rise(128) == pytest.approx(5.4)


def test_air_at_the_film_temperatures():
    assert_allclose(AIR[0], [0.02980, 0.02808, 0.02848, 0.03370], rtol=3e-4)
    assert_allclose(AIR[1], [2.0395e-5, 1.7973e-5, 1.8518e-5, 2.6541e-5], rtol=5e-4)
    assert_allclose(AIR[2], [0.7021, 0.7044, 0.7038, 0.6988], rtol=5e-4)


def test_measured_coefficient_and_nusselt_number():
    radiated = radiation.net(0.94, np.pi * DIAMETER * LENGTH, WALL, AMBIENT)
    assert_allclose(radiated, [10.880, 4.801, 5.995, 36.700], atol=5e-4)
    assert_allclose(coefficient(), [26.72, 57.28, 46.88, 51.30], atol=0.005)
    assert_allclose(groups.nusselt(coefficient(), DIAMETER, AIR[0]), [5.83, 13.26, 10.70, 9.90], atol=0.005)
    assert_allclose(coefficient()[1:3] / coefficient()[0], [2.14, 1.75], atol=0.005)


def test_correlations_at_the_operating_points():
    assert_allclose(free_convection(), [2.81, 2.66, 2.71, 2.83], atol=0.005)
    assert_allclose(free_convection(0.83) / free_convection(), 1.013, atol=1e-3)
    reynolds = groups.reynolds_kinematic(ROD.u_rms, DIAMETER, AIR[1])
    assert_allclose(convection.churchill_bernstein(reynolds, AIR[2]).dropna(), [8.62, 7.08], atol=0.005)


def test_correlations_agree_with_the_ht_library():
    assert convection.churchill_chu(2.63e9 * 0.69, 0.69) == pytest.approx(139.13493970073597)
    assert convection.churchill_bernstein(6071, 0.7) == pytest.approx(40.63708594124974)
    assert convection.churchill_bernstein(3e5, 5) == pytest.approx(984.4446367319449)


def test_bands_of_the_cross_flow_table_join():
    edges = np.array([4, 40, 4e3, 4e4])
    step = convection.cylinder_cross_flow(edges, 0.7) / convection.cylinder_cross_flow(edges * (1 - 1e-12), 0.7) - 1
    assert np.all((np.abs(step) > 1e-4) & (np.abs(step) < 0.015)), step
    inside = [0.989, 0.911 * 10**0.385, 0.683 * 10**0.932, 0.193 * 10**2.472, 0.027 * 10**4.025]
    assert_allclose(convection.cylinder_cross_flow(np.array([1, 10, 100, 1e4, 1e5]), 8) / 2, inside)


def test_printed_nusselt_number_cannot_belong_to_the_162_watt_run():
    def nusselt(wall, emissivity=0.94):
        conductivity = air.conductivity_1atm(heat.film_temperature(wall, AMBIENT))
        return groups.nusselt(coefficient(161.66, wall=wall, emissivity=emissivity), DIAMETER, conductivity)

    assert brentq(lambda emissivity: nusselt(WALL[3], emissivity) - 5.85, 0, 3) == pytest.approx(2.25, abs=0.005)
    assert brentq(lambda wall: nusselt(wall) - 5.85, 400, 700) - KELVIN == pytest.approx(304, abs=0.5)


def test_correlated_cooling_constants_cancel_at_600_seconds():
    for frequency, spread in ((0, 0.124), (40, 0.099), (60, 0.106)):
        inner = COOLING[COOLING.speaker_frequency == frequency].iloc[1:-1]
        assert np.log(transient.cooling(600.0, inner.prefactor_k, inner.exponent_n)).std() == pytest.approx(
            spread, abs=5e-4
        )


def test_sensitivities_at_162_watts():
    step = 1e-6
    for name, value, expected in (("power", POWER, 1.29), ("length", LENGTH, -1.29), ("emissivity", 0.94, -0.29)):
        assert np.log(coefficient(**{name: value * (1 + step)}) / coefficient())[3] / step == pytest.approx(
            expected, abs=0.005
        )
    assert (coefficient(length=0.53) / coefficient())[3] == pytest.approx(1.024, abs=5e-4)


def test_plume_grashof_number_with_the_printed_properties():
    r = table("heated_wire", "air_properties")
    grashof = plume.grashof(0.1, electric.line_power(r.power, LENGTH), r.t_amb + KELVIN, r.k_air, r.nu_air, r.prandtl)
    assert_allclose(grashof, [4.759e8, 5.594e8, 6.200e8], atol=5e4)


def test_printed_properties_belong_to_hotter_air_than_their_table_says():
    r, temperature = table("heated_wire", "air_properties"), np.array([83, 105, 176]) + KELVIN
    assert_allclose(air.kinematic_viscosity(temperature), r.nu_air, rtol=3e-3)
    assert_allclose(r.k_air, air.conductivity_1atm(temperature), rtol=0.023)


def test_transition_heights():
    source = (POWER / LENGTH, AMBIENT, *AIR)
    assert_allclose(plume.transition_height(*source)[[3, 0]], [0.118, 0.149], atol=5e-4)
    assert_allclose(plume.transition_height_rayleigh(*source)[[3, 0]], [0.241, 0.303], atol=5e-4)


def test_plume_centreline():
    heights = np.array([0, 1, 2.5])
    assert_allclose(plume.centreline(heights), [0.976, 0.13631, 0.06159], atol=5e-6)
    assert_allclose(
        formula("plume.centreline_law", find("plume.centreline_law").settings["start"], heights),
        plume.centreline(heights),
    )
    assert plume.centreline(1e3) == pytest.approx(groups.excess_temperature(31.7, 240.9, 20), abs=1e-4)
    assert plume.decay(0.08, 0.01, 30) == pytest.approx(15)


def test_regressions_recover_the_constants_of_their_models():
    time = np.linspace(0, 600, 31)
    assert_allclose(refit("transient.heating_law", transient.heating(time, 18, 240, 0.012), time), [18, 240, 0.012])
    assert_allclose(
        refit("transient.cooling_law", transient.cooling(time + 600, 1.31e8, -2.16), time + 600), [1.31e8, -2.16]
    )
    height = np.array([0.01, 0.02, 0.05])
    assert_allclose(refit("plume.decay_law", plume.decay(height, 1, 5), height), [5, -1 / 3])


def test_settling_time_is_the_first_root_of_the_quartic_in_each_trial():
    rng = np.random.default_rng(4)
    time = np.linspace(0, 600, 61)
    records = transient.heating(time[:, None], 20, 128, np.array([0.006, 0.01])) + rng.normal(0, 0.02, (61, 2))
    expected = []
    for record in records.T:
        quartic = np.polynomial.Polynomial(refit("transient.rate_law", np.diff(record) / 10, time[:-1]))
        expected.append(min(root.real for root in (quartic - 0.025).roots() if root.imag == 0 and root.real > 0))
    order = rng.permutation(61)
    assert_allclose(transient.settling_time(time[order, None], records[order]), expected, rtol=1e-9)


def test_settling_time_of_records_that_are_steady_unsettled_or_too_short():
    time = np.arange(10.0, 20)
    assert transient.settling_time(time, np.full(10, 30.0)) == pytest.approx(10)
    assert np.isnan(transient.settling_time(time, 2 * time))
    with pytest.raises(StudyError, match="at least 6 readings"):
        transient.settling_time(time[:5], time[:5])


@pytest.mark.parametrize("band", [(7.5e-6, 13e-6), (3e-6, 5e-6), (2e-6, 5.6e-6), (2e-6, 14e-6)])
def test_camera_signal_is_plancks_law_and_temperature_inverts_it(band):
    def planck(microns, kelvin):
        return 1.191042972e8 / microns**5 / np.expm1(14387.76877 / (microns * kelvin))

    kelvin = np.array([200.0, 300, 500, 1000, 2000])
    expected = [quad(planck, band[0] * 1e6, band[1] * 1e6, args=(t,), epsabs=0)[0] for t in kelvin]
    assert_allclose(camera.signal(kelvin, *band), expected, rtol=2e-4 if band == (2e-6, 14e-6) else 1e-6)
    assert_allclose(camera.temperature(camera.signal(kelvin, *band), *band) + KELVIN, kelvin, rtol=1e-9)


def test_object_signal_undoes_reflection_and_absorption():
    total = 0.9 * (0.8 * 200 + 0.2 * 50) + 0.1 * 40
    assert camera.object_signal(total, 50, 40, 0.8, 0.9) == pytest.approx(200)


def test_a_lower_emissivity_means_a_hotter_wall():
    true = camera.corrected_temperature(128 + KELVIN, 0.94, np.array([0.94, 0.80]), AMBIENT)
    assert true[0] == pytest.approx(128, abs=1e-9)
    assert true[1] == pytest.approx(141, abs=0.5)
