"""The flat film against recomputed tables, classical eigenvalues and its own independent solutions."""

import csv
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mcuq_models import film
from mcuq_models._film import series, transport
from mcuq_models._film.numerics import SolveError
from scipy.integrate import quad

from mcuq.base.messages import StudyError
from mcuq.registry import registered

TABLES = Path(__file__).parents[2] / "studies" / "falling_film"
FLOW = {"density": 997.0, "viscosity": 8.9e-4, "slope": math.radians(30), "gravity": 9.81}
WATER = FLOW | {"conductivity": 0.607, "heat_capacity": 4181.0, "reynolds": 180}
ADIABATIC = WATER | {"t_inlet": 0.0, "t_wall": 100.0}
CASES = {
    "adiabatic": ADIABATIC,
    "convective": ADIABATIC | {"t_gas": 25.0, "h_gas": 1000.0},
    "fixed_surface": ADIABATIC | {"t_wall": 0.0, "t_surface": 100.0},
}
GAS = FLOW | {"reynolds": 180, "diffusivity": 2e-9}


def table(name):
    rows = csv.DictReader((TABLES / name).read_text().splitlines())
    return [{key: value if key == "case" else float(value) for key, value in row.items()} for row in rows]


SERIES = table("flat_series_recomputed.csv")


def integrated_wall_flux(nx, ny, h_gas):
    """The thesis's total. It does not converge, so no model returns it."""
    delta, mesh = film.thickness(180, **FLOW), transport.grid(nx, ny, 1)
    ends = transport.Boundaries(-100, -75, h_gas * delta / 0.607)
    field = transport.solve(mesh, transport.flat_film(mesh), 0.6 / delta, 180 * 8.9e-4 * 4181 / 0.607, ends)
    gradient = field.sections()[:, transport.Section._fields.index("wall_gradient")]
    return -0.607 / delta * np.trapezoid(gradient, 0.6 * mesh.x)


def test_thickness_and_surface_speed():
    reynolds = np.array([10, 80, 180, 220, 300])
    delta = 1e-6 * np.array([169.547, 339.094, 444.339, 475.078, 526.823])
    assert film.thickness(reynolds, **FLOW) == pytest.approx(delta, rel=1e-5)
    assert film.surface_speed(reynolds, **FLOW) == pytest.approx(997 * 4.905 * delta**2 / (2 * 8.9e-4), rel=2e-5)
    assert film.reynolds(0.1602, 8.9e-4) == pytest.approx(180)


def test_eigenvalues():
    adiabatic = series.modes(0.0).eigenvalues
    assert adiabatic[:3] == pytest.approx([1.885175, 21.43152, 62.31661], rel=1e-6)
    assert math.sqrt(1.5 * adiabatic[0]) == pytest.approx(1.681595, rel=1e-6)  # Graetz, parallel plates
    assert series.modes(math.inf).eigenvalues[0] == pytest.approx(8.990478, rel=1e-6)
    assert series.modes(math.inf, sealed_wall=True).eigenvalues[0] == pytest.approx(3.414446, rel=1e-6)


def test_far_from_the_inlet_nusselt_and_sherwood_are_the_first_eigenvalues():
    assert film.flat_heat_series(**ADIABATIC, length=20)["nusselt"] == pytest.approx(1.885175, rel=1e-6)
    assert film.flat_absorption_series(**GAS, length=200)["sherwood"] == pytest.approx(3.414446, rel=1e-6)
    assert film.flat_heat(**ADIABATIC, length=0.6)["nusselt"] == pytest.approx(1.885175, rel=2e-3)
    assert film.flat_absorption(**GAS, length=30)["sherwood"] == pytest.approx(3.414446, rel=2e-3)


@pytest.mark.parametrize("row", SERIES, ids=lambda row: f"{row['case']}-{row['Re']}-{row['x_m']}")
def test_series_table(row):
    got = film.flat_heat_series(**CASES[row["case"]] | {"reynolds": row["Re"]}, length=row["x_m"])
    for place in ("surface", "mid", "bulk"):
        assert got[f"t_{place}"] == pytest.approx(row[f"T_{place}_C"], abs=0.001)
    assert got["wall_flux"] == pytest.approx(row["q_wall_W_m2"], rel=1e-4, abs=2)


@pytest.mark.parametrize("row", [row for row in SERIES if row["Re"] == 180 and row["x_m"] >= 0.2])
def test_default_grid_is_near_the_series(row):
    got = film.flat_heat(**CASES[row["case"]], length=0.6, station=row["x_m"] / 0.6)
    for place in ("surface", "mid", "bulk"):
        assert got[f"t_{place}"] == pytest.approx(row[f"T_{place}_C"], abs=0.6)


@pytest.mark.parametrize("case", CASES)
def test_graded_grid_converges_to_the_series_at_second_order(case):
    exact = film.flat_heat_series(**CASES[case], length=0.2)["t_bulk"]
    coarse, fine = (film.flat_heat(**CASES[case], length=0.2, nx=2 * n, ny=n, grading=2)["t_bulk"] for n in (20, 40))
    assert abs(fine - exact) < min(0.05, abs(coarse - exact) / 3)


@pytest.mark.parametrize("row", table("flat_grid_study_recomputed.csv"), ids=lambda row: f"{row['M']}x{row['N']}")
def test_grid_study_table(row):
    nx, ny = int(row["M"]), int(row["N"])
    at = {x: film.flat_heat(**CASES["convective"], length=0.6, station=x / 0.6, nx=nx, ny=ny) for x in (0.2, 0.4, 0.6)}
    for x, got in at.items():
        assert got["t_surface"] == pytest.approx(row[f"T_surface_{x}m_C"], abs=0.001)
    assert at[0.6]["t_bulk"] == pytest.approx(row["T_bulk_0.6m_C"], abs=0.001)
    assert at[0.2]["wall_flux"] == pytest.approx(row["q_wall_0.2m_W_m2"], rel=1e-5)
    assert at[0.6]["heat"] == pytest.approx(row["E_W_m"], rel=1e-5)
    assert integrated_wall_flux(nx, ny, 1000) == pytest.approx(row["Q_wall_W_m"], rel=1e-5)


def test_the_inlet_corner_inflates_the_integrated_wall_flux():
    assert integrated_wall_flux(60, 20, 0) == pytest.approx(79937, abs=1)
    assert film.flat_heat(**ADIABATIC, length=0.6)["heat"] == pytest.approx(60842, abs=1)


def test_what_the_thesis_reports():
    coarse, fine = (
        film.flat_heat(**CASES["convective"], length=0.6, station=1 / 3, nx=nx, ny=ny) for nx, ny in ((6, 5), (60, 20))
    )
    assert fine["t_surface"] - coarse["t_surface"] == pytest.approx(5.56, abs=0.005)
    assert 50 - film.flat_heat_series(**CASES["fixed_surface"], length=0.2)["t_mid"] == pytest.approx(1.8, abs=0.05)
    slow = film.flat_heat(**CASES["convective"] | {"reynolds": 10}, length=0.1, nx=50)
    assert slow["wall_flux"] == pytest.approx(75 / (169.547e-6 / 0.607 + 1 / 1000), rel=1e-5)  # resistances in series


@pytest.mark.parametrize(("length", "exact", "leveque"), [(0.002, 1963.3, 1991.6), (0.1, 25423, 27030)])
def test_heat_near_the_inlet(length, exact, leveque):
    assert film.flat_heat_series(**ADIABATIC, length=length)["heat"] == pytest.approx(exact, rel=1e-3)
    assert film.entrance_heat(**ADIABATIC, length=length)["heat"] == pytest.approx(leveque, rel=1e-4)


def test_full_equation_near_the_inlet():
    assert film.flat_heat(**ADIABATIC, length=0.002, nx=160, ny=80, grading=2)["heat"] == pytest.approx(
        1959.7, rel=1e-3
    )


def test_entrance_profile_carries_the_entrance_heat():
    shear = 997 * 4.905 * 444.339e-6 / 8.9e-4

    def carried(y):
        return 997 * 4181 * shear * y * film.entrance_heat(**ADIABATIC, length=0.002, height=y)["temperature"]

    assert quad(carried, 0, 1e-3)[0] == pytest.approx(1991.6, rel=1e-4)


@pytest.mark.parametrize(("length", "exact", "penetration"), [(0.1, 0.07312, 0.07314), (0.6, 0.17883, 0.17916)])
def test_absorption(length, exact, penetration):
    by_series = film.flat_absorption_series(**GAS, length=length)
    by_entrance = film.entrance_absorption(**GAS, length=length)
    assert by_series["saturation"] == pytest.approx(exact, abs=1e-5)
    assert by_entrance["saturation"] == pytest.approx(penetration, abs=1e-5)
    assert by_entrance["sherwood"] == pytest.approx(by_series["sherwood"], rel=0.01)
    assert film.flat_absorption(**GAS, length=length) == pytest.approx(by_series, rel=0.005)


@pytest.mark.parametrize("solver", [film.flat_heat, film.flat_heat_series])
def test_only_temperature_differences_matter(solver):
    base = solver(**CASES["convective"], length=0.2)
    shifted = solver(**CASES["convective"] | {"t_inlet": 7.0, "t_wall": 107.0, "t_gas": 32.0}, length=0.2)
    assert shifted == pytest.approx({name: value + 7 * name.startswith("t_") for name, value in base.items()})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reynolds": -1.0}, "reynolds must be positive"),
        ({"viscosity": math.nan}, "viscosity must be positive"),
        ({"t_wall": math.nan}, "must be finite"),
        ({"slope": 30.0}, "in degrees"),
        ({"h_gas": 10.0}, "together"),
        ({"h_gas": -1.0, "t_gas": 0.0}, "not negative"),
        ({"t_surface": 1.0, "h_gas": 10.0}, "not both"),
        ({"nx": 10.5}, "nx must be a whole number"),
        ({"grading": 0}, "grading must be"),
        ({"station": 1.1}, "fraction of the length"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(StudyError, match=message):
        film.flat_heat(**ADIABATIC | change, length=0.6)


def test_too_near_the_inlet_is_refused():
    with pytest.raises(SolveError, match="entrance solution"):
        film.flat_heat_series(**ADIABATIC, length=1e-5)
    with pytest.raises(SolveError, match="first cell"):
        film.flat_heat(**ADIABATIC, length=0.6, station=0.001)


def test_results_are_the_declared_ones():
    for name, given in [("flat_heat", ADIABATIC), ("entrance_heat", ADIABATIC), ("flat_absorption_series", GAS)]:
        entry = registered()[f"film.{name}"]
        assert entry.function(**given, length=0.1).keys() == entry.returns.keys()


def test_importing_the_models_leaves_the_solvers_unloaded():
    code = "import sys, mcuq_models.film; print('mcuq_models._film' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
