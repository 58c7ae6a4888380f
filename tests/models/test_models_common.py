"""Fluid properties, logarithmic means, and what must hold for every registered model."""

import inspect
from decimal import Decimal

import numpy as np
import pint
import pytest
from mcuq_models import air, averages, exchanger, water
from numpy.testing import assert_allclose

from mcuq.registry import Model, registered

UNITS = pint.UnitRegistry()
SHIPPED = {
    name: entry
    for name, entry in registered().items()
    if not isinstance(entry, Model) or entry.function.__module__.startswith("mcuq_models.")
    if not name.startswith("film")
}

# CoolProp 8.1 at 101325 Pa: temperature, density, conductivity, viscosity, specific heat, Prandtl number.
AIR = np.array(
    [
        (200, 1.76917, 0.0185028, 1.33335e-05, 1006.8, 0.725528),
        (250, 1.41331, 0.0225644, 1.60381e-05, 1005.54, 0.714711),
        (300, 1.177, 0.0263845, 1.85373e-05, 1006.37, 0.707064),
        (450, 0.784199, 0.0367601, 2.5124e-05, 1021.11, 0.697888),
        (700, 0.504083, 0.0517555, 3.41757e-05, 1074.97, 0.709836),
        (1000, 0.352877, 0.0676771, 4.32798e-05, 1141.0, 0.729675),
    ]
)
WATER = np.array(
    [
        (1, 999.902, 0.558183, 0.00173102, 4216.11, 13.0749),
        (10, 999.702, 0.578777, 0.0013059, 4195.16, 9.46557),
        (25, 997.048, 0.606516, 0.000890022, 4181.31, 6.1358),
        (50, 988.035, 0.640621, 0.000546516, 4181.34, 3.56712),
        (75, 974.843, 0.663561, 0.000377416, 4193.2, 2.38498),
        (99, 959.066, 0.676828, 0.000284565, 4214.53, 1.77195),
    ]
)


@pytest.mark.parametrize(
    ("function", "points", "column", "percent"),
    [
        (air.density, AIR, 1, 0.3),
        (air.conductivity_1atm, AIR, 2, 0.02),
        (lambda kelvin: air.conductivity(kelvin - 273.15), AIR[:4], 2, 2.5),
        (air.viscosity_1atm, AIR, 3, 0.02),
        (air.viscosity, AIR[:4], 3, 2),
        (air.specific_heat, AIR, 4, 0.03),
        (air.prandtl, AIR, 5, 0.05),
        (water.density, WATER, 1, 0.002),
        (water.conductivity, WATER, 2, 0.02),
        (water.viscosity, WATER, 3, 0.07),
        (water.specific_heat, WATER, 4, 0.02),
        (water.prandtl, WATER, 5, 0.1),
    ],
)
def test_properties_are_as_close_to_coolprop_as_they_claim(function, points, column, percent):
    assert_allclose(function(points[:, 0]), points[:, column], rtol=percent / 100)


@pytest.mark.parametrize("excess", [1e-15, -1e-9, 9.9e-4, -9.9e-4, 1.01e-3, -0.9, 50])
@pytest.mark.parametrize("second", [12.0, -12.0])
def test_lmtd_keeps_its_digits_as_the_ends_draw_level(second, excess):
    first = second * (1 + excess)
    a, b = Decimal(first), Decimal(second)
    assert exchanger.lmtd(first, second) == pytest.approx(float((a - b) / (a / b).ln()), rel=1e-12)


def test_lmtd_of_a_balanced_exchanger_depends_on_both_ends_equally():
    assert exchanger.lmtd_counterflow(80.0, 50.0, 30.0, 60.0) == 20
    assert (exchanger.lmtd(20 + 1e-6, 20.0) - exchanger.lmtd(20 - 1e-6, 20.0)) / 2e-6 == pytest.approx(0.5)


def test_crossed_temperatures_have_no_lmtd():
    with np.errstate(invalid="ignore"):
        assert np.isnan(exchanger.lmtd(np.array([-1.0, 5]), np.array([5.0, -1]))).all()


def test_mean_of_a_power_law_has_no_gap_at_minus_one():
    assert_allclose(averages.power_law_mean(3, np.array([2.0, -1]), 1.0, 3.0), [13, 1.5 * np.log(3)])


@pytest.mark.parametrize("name", SHIPPED)
def test_entry_has_a_summary_a_source_and_known_units(name):
    entry = SHIPPED[name]
    assert entry.doc.splitlines()[0].endswith(".")
    assert entry.citation
    assert set(entry.valid) <= set(entry.units)
    if isinstance(entry, Model):
        assert list(entry.units) == list(inspect.signature(entry.function).parameters)
    for unit in (*entry.units.values(), entry.returns):
        if ":" in unit:
            assert entry.units[unit.partition(":")[2]] == "any"
        elif unit != "any":
            UNITS.Unit(unit)


# Models free of dimensional constants, whose declared units pint can follow through the formula.
@pytest.mark.parametrize(
    "name",
    [
        *(name for name in SHIPPED if name.startswith(("annulus.", "electric.", "groups."))),
        *("exchanger.duty", "exchanger.overall_coefficient", "exchanger.wall_resistance", "exchanger.inner_resistance"),
        *("flow.volume_flow", "flow.mean_velocity", "foil.coefficient", "heat.cylinder_coefficient", "heat.sensible"),
        *("pipe.fanning", "pipe.velocity", "rheology.effective_viscosity", "slurry.blended_flow", "slurry.density"),
    ],
)
def test_declared_units_are_those_of_the_formula(name):
    entry = SHIPPED[name]
    one = {key: UNITS.Quantity(1, "K" if unit == "degC" else unit) for key, unit in entry.units.items()}
    numbers = {key: 2.0 + i for i, key in enumerate(one)}
    result = entry.function(**{key: numbers[key] * one[key] for key in one})
    assert result.to(entry.returns).magnitude == pytest.approx(entry.function(**numbers))
