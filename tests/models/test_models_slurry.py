"""The printed tables of the double-pipe exchanger with particle-laden food."""

from types import SimpleNamespace

import numpy as np
import pytest
from mcuq_models import (
    averages,
    convection,
    exchanger,
    flow,
    food,
    groups,
    pipe,
    residuals,
    rheology,
    slurry,
    steel,
    water,
)
from model_cases import formula, refit, table
from numpy.testing import assert_allclose

from mcuq.registry import find

BORE, TUBE, LENGTH, TAPS = 0.018, 0.020, 33.9, 38.3
AREAS = 1.92, 2.02, 2.13
HYDRAULIC, ANNULUS, CARROT = 0.0156, 680e-6, 1028
LITRES_AN_HOUR = 1e-3 / 3600

RUNS, HEAT, MEDIUM = (table("slurry", name) for name in ("runs", "heat_transfer", "medium_side"))
CARRIER, FRICTION = table("slurry", "carrier_reynolds"), table("slurry", "friction")
THIN = ["HEX004", "HEX005", "HEX006"]  # their consistency has two digits, and is off its sample's trend


def duty(r, gain=1):
    flow = r.v_medium * LITRES_AN_HOUR * gain
    return exchanger.duty(r.rho_medium * 1000, flow, r.cp_medium * 1000, r.t_medium_in, r.t_medium_out)


def lmtd(r):
    return exchanger.lmtd_counterflow(r.t_medium_in, r.t_medium_out, r.t_product_in, r.t_product_out)


def overall(r, gain=1):
    return exchanger.overall_coefficient(duty(r, gain), AREAS[1], lmtd(r))


def product_side(overall, medium, wall):
    return exchanger.inner_coefficient(overall, medium, exchanger.wall_resistance(TUBE, BORE, LENGTH, wall), *AREAS)


def medium_side(r, gain=1):
    velocity = flow.mean_velocity(r.v_medium * LITRES_AN_HOUR * gain, ANNULUS)
    reynolds = groups.reynolds(r.rho * 1000, velocity, HYDRAULIC, r.viscosity / 1000)
    prandtl = groups.prandtl(r.cp, r.viscosity / 1000, r.conductivity)
    return reynolds, groups.coefficient(convection.annulus_water(reynolds, prandtl), HYDRAULIC, r.conductivity)


def carrier_flow():
    density = CARRIER.rho_carrier * 1000
    blend = slurry.blended_flow(CARRIER.v_liquid * LITRES_AN_HOUR, CARRIER.m_slurry / 3600, density)
    return density, pipe.velocity(blend, BORE), BORE, CARRIER.consistency, CARRIER.flow_index


def trends(sample, temperature):
    points = table("slurry", "rheology").loc[sample]
    a, b = refit("rheology.consistency_law", rheology.log_consistency(points.consistency), points.t)
    c, d = refit("rheology.flow_index_law", points.flow_index, points.t)
    return rheology.consistency_from_log(a + b * temperature), c + d * temperature


def heating_runs(corrected=False):
    """Nu, Re, Pr and solids of the 32 fitted runs, on assumed properties."""
    runs = RUNS.query("mode == 'heating'")
    solids = runs.solids / 100
    temperature = CARRIER.t_mean.reindex(runs.index).fillna(40)
    density = (CARRIER.rho_carrier * 1000).reindex(runs.index).fillna(water.density(40.0))
    # Runs without a printed flow take it from the friction factor; one takes that from its printed uncertainty.
    printed = table("slurry", "printed_uncertainty")
    fanning = (
        FRICTION.fanning.reindex(runs.index)
        .fillna(runs.fanning)
        .fillna(100 * printed.fanning_abs / printed.fanning_rel)
    )
    backed_out = np.sqrt(pipe.fanning(runs.dp, slurry.density(solids, density, CARROT), 1, BORE, TAPS) / fanning)
    velocity = carrier_flow()[1].reindex(runs.index).fillna(backed_out)
    reynolds = runs.re_printed
    if corrected:
        index = CARRIER.flow_index.reindex(runs.index).fillna(runs.rheology_sample.map(lambda s: trends(s, 40)[1]))
        reynolds = reynolds * index ** (2 * index)
    conductivity = slurry.assumed_conductivity(solids, water.conductivity(temperature))
    viscosity = rheology.effective_viscosity(density, velocity, BORE, reynolds)
    prandtl = groups.prandtl(slurry.assumed_specific_heat(solids), viscosity, conductivity)
    return [x.to_numpy() for x in (groups.nusselt(runs.h_product, BORE, conductivity), reynolds, prandtl, solids)]


def test_no_printed_row_is_missing():
    assert [len(t) for t in (RUNS, HEAT, MEDIUM, CARRIER, FRICTION)] == [39, 20, 21, 22, 24]


def test_duty_lmtd_and_overall_coefficient_from_raw_readings():
    assert_allclose(duty(HEAT) * 3.6, HEAT.q_medium, rtol=5e-4)
    assert_allclose(lmtd(HEAT), HEAT.lmtd, atol=0.015, rtol=0)
    assert_allclose(overall(HEAT), HEAT.u_overall, rtol=6e-4)
    assert averages.log_mean(AREAS[2], AREAS[0]) == pytest.approx(AREAS[1], abs=0.005)


def test_medium_side():
    assert_allclose(medium_side(MEDIUM), [MEDIUM.re, MEDIUM.h_medium], rtol=3e-4)


def test_medium_correlation_is_recovered_from_its_table():
    prandtl = groups.prandtl(MEDIUM.cp, MEDIUM.viscosity / 1000, MEDIUM.conductivity)
    assert_allclose(refit("convection.annulus_water_law", MEDIUM.nu, MEDIUM.re, prandtl), [0.0090385, 0.895], rtol=1e-3)


def test_wall_conductivity_and_its_refit():
    wall, points = table("slurry", "wall"), table("slurry", "steel_conductivity")
    assert_allclose(steel.conductivity(wall.t_medium_mean), wall.k_wall, atol=2e-4, rtol=0)
    assert_allclose(steel.conductivity(points.t), points.k_wall, rtol=0.01)
    assert_allclose(refit("steel.conductivity_law", points.k_wall, points.t), [12.997, 0.01697, -2.177e-6], rtol=3e-4)


def test_product_side():
    assert_allclose(product_side(HEAT.u_overall, HEAT.h_medium, HEAT.k_wall), HEAT.h_product, rtol=2e-4)
    assert_allclose(product_side(overall(HEAT), HEAT.h_medium, HEAT.k_wall), HEAT.h_product, rtol=1e-3)


def test_no_resistance_left_is_no_coefficient():
    assert np.isnan(product_side(np.array([500.0, 2000]), 1660, 14)).tolist() == [False, True]


def test_subtracting_resistances_magnifies_errors():
    step = 1e-6
    base = product_side(HEAT.u_overall, HEAT.h_medium, HEAT.k_wall)
    by_overall = np.log(product_side(HEAT.u_overall * (1 + step), HEAT.h_medium, HEAT.k_wall) / base) / step
    by_medium = -np.log(product_side(HEAT.u_overall, HEAT.h_medium * (1 + step), HEAT.k_wall) / base) / step
    assert_allclose(by_overall, HEAT.h_product * AREAS[0] / (HEAT.u_overall * AREAS[1]), rtol=2e-4)  # 1.26 to 1.81
    assert_allclose(by_medium, HEAT.h_product * AREAS[0] / (HEAT.h_medium * AREAS[2]), rtol=2e-4)  # 0.18 to 0.68


def test_friction_factor_of_the_carrot_runs():
    r = FRICTION.loc[:"HEX021"]
    density = slurry.density(r.solids / 100, r.rho_carrier * 1000, CARROT)
    velocity = pipe.velocity(r.v_product * LITRES_AN_HOUR, BORE)
    assert_allclose(pipe.fanning(r.dp, density, velocity, BORE, TAPS), r.fanning, rtol=3e-3)


def test_printed_reynolds_numbers_carry_the_slip():
    printed, right = rheology.metzner_reed_printed(*carrier_flow()), rheology.metzner_reed(*carrier_flow())
    assert_allclose(printed.drop(THIN), CARRIER.re_printed.drop(THIN), rtol=3e-3)
    assert_allclose(printed[THIN], CARRIER.re_printed[THIN], rtol=8e-3)
    assert_allclose(right, CARRIER.re_recomputed, rtol=5e-4)
    assert list(right.index[(right < 2300) & (printed > 2300)]) == ["HEX003", "HEX012", "HEX015", "HEX017", "HEX020"]


def test_metzner_reed_makes_laminar_friction_16_over_re():
    n, consistency, velocity = np.array([0.4, 0.8, 1]), 0.05, 0.3
    rate = (3 * n + 1) / (4 * n) * 8 * velocity / BORE  # at the wall
    drop = 4 * rheology.apparent_viscosity(consistency, n, rate) * rate * TAPS / BORE
    reynolds = rheology.metzner_reed(1000, velocity, BORE, consistency, n)
    assert_allclose(pipe.fanning(drop, 1000, velocity, BORE, TAPS), 16 / reynolds)


def test_rheology_trends_give_the_properties_of_the_runs():
    found = np.array([trends(RUNS.rheology_sample[run], t) for run, t in CARRIER.t_mean.items()])
    thin = CARRIER.index.isin(THIN)
    assert_allclose(found[~thin, 0], CARRIER.consistency[~thin], rtol=5e-3)
    assert_allclose(found[~thin, 1], CARRIER.flow_index[~thin], atol=2e-3)
    assert_allclose(CARRIER.consistency[thin] / found[thin, 0] - 1, [0.027, -0.08, -0.08], atol=0.006)


def test_printed_correlations_scatter_far_more_than_their_mrrse():
    nusselt, reynolds, prandtl, solids = heating_runs()
    assert len(nusselt) == 32
    fitted = slurry.nusselt(reynolds, prandtl, solids)
    assert residuals.mrrse(nusselt, fitted) == pytest.approx(0.0214, abs=3e-4)
    assert residuals.relative_rms(nusselt, fitted) == pytest.approx(0.12, abs=0.005)
    assert residuals.mrrse(nusselt, slurry.nusselt_simple(reynolds, prandtl)) == pytest.approx(0.0786, abs=3e-4)


@pytest.mark.parametrize(
    ("corrected", "expected"), [(False, [0.559, 0.349, 0.193, 4.22]), (True, [0.61, 0.352, 0.180, 4.15])]
)
def test_refit_of_the_correlation_with_solids(corrected, expected):
    # The properties are assumed, so the match is loose: a tenth of each standard error.
    error = refit("slurry.nusselt_solids_law", *heating_runs(corrected)) - expected
    assert np.all(np.abs(error) < 0.1 * np.array([0.33, 0.049, 0.062, 0.21])), error


def test_refit_without_solids_gains_little():
    nusselt, reynolds, prandtl, _ = heating_runs()
    a, b, c = refit("slurry.nusselt_simple_law", nusselt, reynolds, prandtl)
    assert residuals.mrrse(nusselt, a * reynolds**b * prandtl**c) == pytest.approx(0.0776, abs=3e-4)


@pytest.mark.parametrize(
    ("name", "printed", "point"),
    [
        ("slurry.nusselt_solids_law", slurry.nusselt, (900, 80, 0.2)),
        ("slurry.nusselt_simple_law", slurry.nusselt_simple, (900, 80)),
        ("convection.annulus_water_law", convection.annulus_water, (9000, 3)),
    ],
)
def test_a_refit_starts_from_the_printed_correlation(name, printed, point):
    assert formula(name, find(name).settings["start"], *point) == pytest.approx(printed(*point))


def test_food_without_solids_has_the_water_properties_of_the_source():
    pure = (MEDIUM.t_medium_mean, 0, 0, 0, 0, 0)
    assert_allclose(food.density(*pure), MEDIUM.rho * 1000, atol=0.1)
    assert_allclose(food.specific_heat(*pure), MEDIUM.cp, atol=0.1)
    assert_allclose(food.conductivity(*pure), MEDIUM.conductivity, rtol=3e-3)


def test_composition_of_carrots_bears_out_the_assumed_properties():
    carrot = table("slurry", "composition").loc["carrot", ["protein", "fat", "carbohydrate", "fibre", "ash"]] / 100
    assert food.density(40, *carrot) == pytest.approx(CARROT, rel=3e-3)
    assert food.specific_heat(40, *carrot) == pytest.approx(slurry.assumed_specific_heat(1), rel=3e-3)
    assert food.conductivity(40, *carrot) == pytest.approx(
        slurry.assumed_conductivity(1, food.conductivity(40, 0, 0, 0, 0, 0)), rel=0.02
    )


def perturbed(run, noise):
    """Per cent change of h under standard normal errors: 0.2 K a temperature, 1 % of flow, 10 % of the medium side."""
    noise = np.column_stack([np.zeros(6), noise])
    r = SimpleNamespace(**HEAT.loc[run])
    for name, draws in zip(["t_medium_in", "t_medium_out", "t_product_in", "t_product_out"], noise[:4], strict=True):
        setattr(r, name, getattr(r, name) + 0.2 * draws)
    gain = 1 + 0.01 * noise[4]
    h = product_side(overall(r, gain), medium_side(MEDIUM.loc[run], gain)[1] * (1 + 0.1 * noise[5]), r.k_wall)
    return 100 * (h[1:] / h[0] - 1)


@pytest.mark.parametrize(
    ("run", "linear", "deviation", "interval"),
    [("HEX015", 2.7, 2.7, (-4.7, 6.0)), ("HEX001", 5.3, 5.8, (-8.5, 14.3)), ("HEX020", 7.7, 8.7, (-11.8, 21.7))],
)
def test_product_side_is_skewed_to_the_right(run, linear, deviation, interval):
    assert np.linalg.norm(perturbed(run, 1e-5 * np.eye(6))) / 1e-5 == pytest.approx(linear, abs=0.05)
    percent = perturbed(run, np.random.default_rng(3).standard_normal((6, 400_000)))
    assert_allclose(np.nanquantile(percent, [0.025, 0.975]), interval, rtol=0.02)
    # The far tail has no variance, and a handful of draws there would decide the figure.
    assert np.std(percent[percent < 200]) == pytest.approx(deviation, rel=0.03)
