"""Check the registered models' arguments, and put them in the solvers' terms."""

from math import inf, isfinite, pi, sin, tan

from mcuq.messages import StudyError

from .navier_stokes import Conditions
from .transport import Boundaries, Grid, grid


def positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < inf:
            raise StudyError(f"{name} must be positive and finite, not {value:.6g}")


def count(name: str, value: float, least: int, most: int) -> int:
    if isinstance(value, str) or not least <= value <= most or value != int(value):
        raise StudyError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def station(value: float) -> float:
    if not 0 < value <= 1:
        raise StudyError(f"station is a fraction of the length, above 0 and at most 1, not {value:.6g}")
    return value


def viscous_length(density: float, viscosity: float, slope: float, gravity: float) -> float:
    """(ν²/g_x)^(1/3). The flat film is (3 Re)^(1/3) times as thick."""
    positive(density=density, viscosity=viscosity, gravity=gravity)
    if not 0 < slope < pi:
        raise StudyError(f"slope must lie between 0 and π, not {slope:.6g} rad. Give an angle in degrees its unit.")
    return ((viscosity / density) ** 2 / (gravity * sin(slope))) ** (1 / 3)


def thickness(reynolds: float, density: float, viscosity: float, slope: float, gravity: float) -> float:
    positive(reynolds=reynolds)
    return viscous_length(density, viscosity, slope, gravity) * (3 * reynolds) ** (1 / 3)


def conditions(
    reynolds: float,
    steepness: float,
    wavelength: float,
    density: float,
    viscosity: float,
    surface_tension: float,
    slope: float,
    gravity: float,
) -> Conditions:
    positive(reynolds=reynolds, wavelength=wavelength, surface_tension=surface_tension)
    k = 2 * pi / wavelength
    wavenumber = k * viscous_length(density, viscosity, slope, gravity)
    capillarity = surface_tension * k**2 / (density * gravity * sin(slope))
    return Conditions(reynolds, wavenumber, capillarity, 1 / tan(slope), steepness)


def mesh(nx: float, ny: float, grading: float, fine_wall: bool = True, fine_surface: bool = False) -> Grid:
    if isinstance(grading, str) or not 1 <= grading <= 3:
        raise StudyError(f"grading must be a number from 1 (equal spacing) to 3, not {grading!r}")
    return grid(count("nx", nx, 3, 2000), count("ny", ny, 3, 200), float(grading), fine_wall, fine_surface)


def boundaries(
    t_inlet: float, t_wall: float, t_gas: float | None, h_gas: float | None, t_surface: float | None, resistance: float
) -> Boundaries:
    """The surface condition that the given arguments describe. `resistance` is δ/k."""
    if not all(t is None or isfinite(t) for t in (t_inlet, t_wall, t_gas, t_surface)):
        raise StudyError("every temperature must be finite")
    if t_surface is not None:
        if t_gas is not None or h_gas is not None:
            raise StudyError("give either t_surface, or t_gas and h_gas, not both")
        return Boundaries(t_inlet - t_wall, t_surface - t_wall, inf)
    if t_gas is None and h_gas is None:
        return Boundaries(t_inlet - t_wall)
    if t_gas is None or h_gas is None:
        raise StudyError("give t_gas and h_gas together, or neither for an adiabatic surface")
    if not 0 <= h_gas < inf:
        raise StudyError(f"h_gas must be finite and not negative, not {h_gas:.6g}")
    return Boundaries(t_inlet - t_wall, t_gas - t_wall, h_gas * resistance)
