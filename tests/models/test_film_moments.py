"""The three falling-film studies by tensor Gauss-Hermite quadrature and central differences, without the engine."""

import itertools
import math

import numpy as np
import pytest
from mcuq_models import film

WATER = {"density": 997.0, "gravity": 9.81}
HEAT = {"heat_capacity": 4181.0, "t_inlet": 0.0, "t_wall": 100.0}
WALL = WATER | {"viscosity": 8.9e-4, "slope": math.radians(30), "wavelength": 0.002}


def moments(function, centre, spread, points):
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(itertools.product(range(points), repeat=len(centre))))
    weight = (weights / weights.sum())[index].prod(axis=1)
    values = np.array([function(*sample) for sample in centre + nodes[index] * spread])
    mean = weight @ values
    return mean, math.sqrt(weight @ (values - mean) ** 2)


def linear(function, centre, spread):
    """RSS, and each input's share of its variance."""
    terms = np.array([function(*centre + step) - function(*centre - step) for step in 0.01 * np.diag(spread)]) / 0.02
    return math.hypot(*terms), terms**2 / (terms @ terms)


def test_rss_is_adequate_on_the_flat_wall():
    def outlet(flow, viscosity, conductivity, slope, h_gas):
        given = {"viscosity": viscosity, "conductivity": conductivity, "slope": slope, "h_gas": h_gas}
        return film.flat_heat(reynolds=flow / viscosity, length=0.6, t_gas=25.0, **given, **WATER, **HEAT)["t_bulk"]

    centre = np.array([0.1602, 8.9e-4, 0.607, math.radians(30), 1000])
    spread = centre * [0.03, 0.05, 0.02, 1 / 30, 0.2]
    mean, deviation = moments(outlet, centre, spread, 3)
    rss, shares = linear(outlet, centre, spread)
    assert (outlet(*centre), mean) == pytest.approx((78.079, 78.183), abs=0.005)
    assert (deviation, rss) == pytest.approx((1.893, 1.866), rel=0.005)
    assert shares[-1] == pytest.approx(0.90, abs=0.01)


def test_rss_is_five_times_too_small_on_the_resonance_peak():
    def amplification(reynolds, tension):
        return film.resonance(reynolds=reynolds, surface_tension=tension, **WALL)["amplification"]

    centre = np.array([194, 0.072])
    mean, deviation = moments(amplification, centre, 0.03 * centre, 24)
    assert (amplification(*centre), mean) == pytest.approx((2.1749, 1.9596), abs=0.001)
    assert (deviation, linear(amplification, centre, 0.03 * centre)[0]) == pytest.approx((0.2287, 0.0449), rel=0.01)


@pytest.mark.parametrize(
    ("points", "grid"), [(4, {}), pytest.param(6, {"flow_nx": 21, "flow_ny": 21}, marks=pytest.mark.slow)]
)
def test_rss_overstates_the_spread_on_the_wavy_wall(points, grid):
    def ratio(reynolds, tension, steepness):
        given = {"reynolds": reynolds, "surface_tension": tension, "steepness": steepness, "conductivity": 0.607}
        return film.wavy_heat(**given, **WALL, **HEAT, **grid)["heat_ratio"]

    centre = np.array([200, 0.072, 0.1])
    spread = centre * [0.03, 0.03, 0.05]
    mean, deviation = moments(ratio, centre, spread, points)
    rss, shares = linear(ratio, centre, spread)
    assert (ratio(*centre), mean) == pytest.approx((0.960, 0.967), abs=0.002)
    assert (deviation, rss) == pytest.approx((0.018, 0.0235), rel=0.05)
    assert shares == pytest.approx([0.62, 0.33, 0.06], abs=0.01)
