"""The wavy wall: linear resonance, the full flow, and the heat that it carries."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from mcuq_models import film
from mcuq_models._film import arguments, continuation, transport, wavy
from mcuq_models._film.navier_stokes import Equations
from mcuq_models._film.numerics import SolveError
from threadpoolctl import threadpool_limits

from mcuq.base.messages import StudyError

FLOW = {"density": 997.0, "viscosity": 8.9e-4, "slope": math.radians(30), "gravity": 9.81}
WALL = FLOW | {"wavelength": 0.002, "surface_tension": 0.072}
HEAT = {"conductivity": 0.607, "heat_capacity": 4181.0, "t_inlet": 0.0, "t_wall": 100.0}
TABLE = Path(__file__).parents[2] / "studies" / "falling_film" / "wavy_recomputed.csv"
ROWS = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(TABLE.read_text().splitlines())]


def forget():
    wavy.flow.cache_clear()
    continuation._anchor.cache_clear()


@pytest.mark.parametrize(
    ("reynolds", "size", "phase"),
    [(80, 0.2066, 141.47), (180, 1.5013, 104.61), (220, 0.9704, -5.13), (300, 0.2706, -24.29)],
)
def test_linear_response(reynolds, size, phase):
    got = film.resonance(reynolds=reynolds, **WALL)
    assert got["amplification"] == pytest.approx(size, abs=2e-4)
    assert math.degrees(got["phase"]) == pytest.approx(phase, abs=0.05)


def test_resonance_peak():
    size, reynolds = max((film.resonance(reynolds=re, **WALL)["amplification"], re) for re in range(80, 301))
    assert (size, reynolds) == (pytest.approx(2.1749, abs=2e-4), 194)


def test_full_flow_over_a_shallow_wall_is_the_linear_one():
    full, linear = film.wavy_flow(reynolds=180, steepness=0.001, **WALL), film.resonance(reynolds=180, **WALL)
    assert full["amplification"] == pytest.approx(linear["amplification"], abs=2e-4)
    assert full["phase"] == pytest.approx(linear["phase"], abs=1e-3)


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, marks=[] if row["Re"] == 180 and row["a_hat"] < 0.5 else pytest.mark.slow) for row in ROWS],
    ids=lambda row: f"{row['Re']}-{row['a_hat']}",
)
def test_wavy_table(row):
    steepness = row["a_hat"]
    given = WALL | {"reynolds": row["Re"], "steepness": steepness}
    if row["Re"] == 220 and steepness >= 0.3:
        given["branch"] = "low_flow"
    heat = film.wavy_heat(**given, **HEAT, nx=160, ny=80)
    assert heat["flat_heat"] == pytest.approx(row["E_flat_W_m"], abs=0.06)
    assert heat["heat_ratio"] == pytest.approx(row["R_E"], abs=row["tol_R_E"])
    if steepness < 0.5:  # the table's flow is not converged at 0.5
        flow, tolerance = film.wavy_flow(**given), 0.002 if steepness <= 0.15 else 0.01
        assert flow["thickness_ratio"] == pytest.approx(row["mean_thickness_over_delta"], abs=tolerance)
        assert flow["amplification"] == pytest.approx(row["beta_abs"], abs=tolerance)
        assert math.degrees(flow["phase"]) == pytest.approx(row["beta_phase_deg"], abs=0.5)
        assert flow["reversed_fraction"] == pytest.approx(row["reversed_wall_fraction"], abs=0.02)


def solved(steepness, nx, ny, ends, wavelengths=1):
    at = arguments.conditions(180, steepness, **WALL)
    mesh = transport.grid(nx, ny, 2)
    stream = wavy.flow(at, 15, 19, "flat").film(mesh, wavelengths)
    length, peclet = 2 * np.pi * wavelengths / at.kappa, 180 * 8.9e-4 * 4181 / 0.607
    return transport.solve(mesh, stream, length, peclet, ends), length * mesh.x, peclet


def test_least_wall_flux_lies_upstream_of_the_trough():
    field, x, _ = solved(0.3, 160, 80, transport.Boundaries(-1.0))
    gradient = field.sections()[1:, transport.Section._fields.index("wall_gradient")]
    assert x[1:][np.argmin(-gradient)] / x[-1] == pytest.approx(0.39, abs=0.01)


def test_energy_is_conserved_under_a_sloping_surface_that_meets_a_gas():
    ends = transport.Boundaries(inlet=-1.0, outside=-3.0, biot=2.0)
    field, x, peclet = solved(0.15, 240, 120, ends, wavelengths=2)
    bulk, _, surface, gradient, _ = field.sections().T
    w, wall_slope, (height, rise, _) = field.mesh.w, field.film.wall[1], field.film.thickness
    t_x, t_w = np.gradient(field.values, x, w, edge_order=2)
    carried = peclet * bulk - np.trapezoid(height * t_x - (wall_slope + w * rise) * t_w, w)
    from_wall = -gradient * np.hypot(1, wall_slope[:, 0])
    to_gas = ends.biot * (surface - ends.outside) * np.hypot(1, (wall_slope + rise)[:, 0])
    clear = np.s_[len(x) // 2 :]  # of the singular corner
    gained, lost = (np.trapezoid(flux[clear], x[clear]) for flux in (from_wall, to_gas))
    assert carried[-1] - carried[clear][0] + lost == pytest.approx(gained, rel=0.001)


def test_a_vanishing_wave_heats_like_the_flat_wall():
    gas = {"t_gas": 25.0, "h_gas": 1000.0, "reynolds": 180, "nx": 40, "ny": 20, "grading": 2, "station": 0.7}
    flat = film.flat_heat(**FLOW, **HEAT, **gas, length=0.004)
    got = film.wavy_heat(**WALL, **HEAT, **gas, steepness=1e-6, wavelengths=2)
    assert got == pytest.approx(flat | {"flat_heat": flat["heat"], "heat_ratio": 1}, rel=1e-4, abs=1e-4)


def test_jacobian_is_the_derivative_of_the_residual():
    at = arguments.conditions(180, 0.15, **WALL)
    equations, state = Equations(at, 9, 13), continuation.solve(at, 9, 13, "flat")
    nudge = 1e-7 * np.random.default_rng(1).normal(size=state.size)
    difference = (equations.residual(state + nudge) - equations.residual(state - nudge)) / 2
    assert equations.jacobian(state) @ nudge == pytest.approx(difference, rel=1e-5, abs=1e-9)


def test_results_depend_on_neither_the_order_of_calls_nor_the_threads():
    def run(order, threads):
        forget()
        with threadpool_limits(threads):
            return {re: film.wavy_heat(reynolds=re, steepness=0.1, **WALL, **HEAT) for re in order}

    assert run([190, 201, 202, 215], 1) == run([215, 202, 201, 190], 2)


def test_results_are_smooth_where_the_cached_start_changes():
    steepness = 0.1125 + 1e-6 * np.arange(-2.5, 3)
    assert len({continuation._rounded(arguments.conditions(204, value, **WALL)) for value in steepness}) == 2
    ratios = [film.wavy_heat(reynolds=204, steepness=value, **WALL, **HEAT)["heat_ratio"] for value in steepness]
    assert np.abs(np.diff(ratios, 3)).max() < 1e-11 < 1e-4 * np.abs(np.diff(ratios)).min()


def test_each_branch_keeps_its_own_flow_and_fails_where_it_ends():
    given = WALL | {"steepness": 0.2, "flow_ny": 17}
    from_flat, from_low = (film.wavy_flow(**given, reynolds=220, branch=branch) for branch in ("flat", "low_flow"))
    assert from_low["amplification"] > from_flat["amplification"] + 0.5
    with pytest.raises(SolveError, match="branch ends near Re = 22"):
        film.wavy_flow(**given, reynolds=240, branch="low_flow")


def test_an_unresolved_flow_is_refused():
    with pytest.raises(SolveError, match="Raise flow_nx"):
        film.wavy_flow(reynolds=180, steepness=0.3, flow_nx=7, **WALL)
    with pytest.raises(SolveError, match="Raise flow_ny"):
        film.wavy_flow(reynolds=180, steepness=0.15, flow_ny=11, **WALL)
    with pytest.raises(SolveError, match="Raise flow_ny"):
        film.resonance(reynolds=180, flow_ny=10, **WALL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steepness": 0.0}, "steepness must be"),
        ({"flow_nx": 20}, "must be odd"),
        ({"branch": "lowflow"}, 'Did you mean "low_flow"'),
        ({"surface_tension": -1.0}, "surface_tension must be positive"),
        ({"wavelengths": 10}, "for each wavelength"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(StudyError, match=message):
        film.wavy_heat(**WALL | HEAT | {"reynolds": 180, "steepness": 0.1} | change)
