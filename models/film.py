"""Heat and mass transfer in a steady laminar film that runs down a flat or a wavy wall.

The Reynolds number is q/ν, with q the volume flow per unit width: a quarter of the 4Γ/μ that some books use.
`slope` is measured from the horizontal. Properties are constant, and the surface has no travelling ripples.
"""

import cmath
import math
from typing import TYPE_CHECKING

import numpy as np

from mcuq.messages import StudyError, suggest
from mcuq.registry import Array, model

if TYPE_CHECKING:  # the solvers load SciPy, so each model imports them when it is called
    from ._film.navier_stokes import Conditions
    from ._film.transport import Section
    from ._film.wavy import Flow

_BOUKAS = "G. Boukas, diploma thesis, University of Thessaly, 2000"
_LINEAR = "V. Bontozoglou and G. Papapolymerou, Int. J. Multiphase Flow 23(1), 1997"
_NONLINEAR = "V. Bontozoglou, CMES 1(2), 2000"
_GRAETZ = f"Graetz series for the problem in {_BOUKAS}"

_G = 9.80665
_FILM = {"reynolds": "", "density": "kg/m^3", "viscosity": "Pa*s", "slope": "rad", "gravity": "m/s^2"}
_HEAT = _FILM | {"conductivity": "W/(m*K)", "heat_capacity": "J/(kg*K)", "t_inlet": "degC", "t_wall": "degC"}
_GAS = {"t_gas": "degC", "h_gas": "W/(m^2*K)"}
_FLAT = _HEAT | _GAS | {"length": "m", "t_surface": "degC"}
_MASS = _FILM | {"length": "m", "diffusivity": "m^2/s"}
_WALL = {"wavelength": "m", "surface_tension": "N/m"}
_HEATED = {"t_bulk": "degC", "t_mid": "degC", "t_surface": "degC", "wall_flux": "W/m^2", "nusselt": "", "heat": "W/m"}
_ABSORBED = {"saturation": "", "sherwood": ""}
_LAMINAR = {"reynolds": (0, 400), "slope": (0, math.pi / 2)}
_ONE_FLOW = _LAMINAR | {"steepness": (0, 0.15)}  # a steeper wall has several flows near resonance


@model(units={"mass_flow": "kg/(m*s)", "viscosity": "Pa*s"}, returns="", citation=_BOUKAS)
def reynolds(mass_flow: Array, viscosity: Array) -> Array:
    """Reynolds number of a film, from its mass flow per unit width, without a factor of 4."""
    return mass_flow / viscosity


@model(units=_FILM, returns="m", valid=_LAMINAR, citation=_BOUKAS)
def thickness(reynolds: Array, density: Array, viscosity: Array, slope: Array, gravity: Array | float = _G) -> Array:
    """Nusselt's thickness of a laminar film on a flat wall."""
    return (3 * (viscosity / density) ** 2 * reynolds / (gravity * np.sin(slope))) ** (1 / 3)


@model(units=_FILM, returns="m/s", valid=_LAMINAR, citation=_BOUKAS)
def surface_speed(
    reynolds: Array, density: Array, viscosity: Array, slope: Array, gravity: Array | float = _G
) -> Array:
    """Speed of the surface of a laminar film on a flat wall."""
    return 1.5 * reynolds * viscosity / (density * thickness(reynolds, density, viscosity, slope, gravity))


@model(
    units=_HEAT | {"length": "m", "height": "m"},
    returns={"temperature": "degC", "wall_flux": "W/m^2", "mean_flux": "W/m^2", "heat": "W/m"},
    valid=_LAMINAR,
    citation=f"Lévêque's solution, after {_BOUKAS}",
)
def entrance_heat(
    *, reynolds: Array, length: Array, density: Array, viscosity: Array, conductivity: Array, heat_capacity: Array,
    slope: Array, t_inlet: Array, t_wall: Array, height: Array | float = 0.0, gravity: Array | float = _G,
) -> dict[str, Array]:  # fmt: skip
    """Heating near the inlet of a flat film, while the warm layer is much thinner than the film.

    `temperature` is at `height` above the wall and `length` from the inlet; `heat` is per unit width. The heat
    is too high by 1.4 % at αx/(qδ) = 0.004, and by 6 % at 0.2.
    """
    from scipy.special import gammaincc

    shear = density * gravity * np.sin(slope) * thickness(reynolds, density, viscosity, slope, gravity) / viscosity
    layer = (9 * conductivity * length / (density * heat_capacity * shear)) ** (1 / 3)
    flux = conductivity * (t_wall - t_inlet) / (math.gamma(4 / 3) * layer)
    temperature = t_inlet + (t_wall - t_inlet) * gammaincc(1 / 3, (height / layer) ** 3)
    return {"temperature": temperature, "wall_flux": flux, "mean_flux": 1.5 * flux, "heat": 1.5 * flux * length}


@model(units=_MASS, returns=_ABSORBED, valid=_LAMINAR, citation="Higbie's penetration theory")
def entrance_absorption(
    *, reynolds: Array, length: Array, density: Array, viscosity: Array, diffusivity: Array, slope: Array,
    gravity: Array | float = _G,
) -> dict[str, Array]:  # fmt: skip
    """Gas absorption near the inlet of a flat film, with the results of `flat_absorption`.

    The saturation is too high by 0.2 % where it reaches 0.18.
    """
    delta = thickness(reynolds, density, viscosity, slope, gravity)
    distance = diffusivity * length * density / (reynolds * viscosity * delta)
    saturation = np.sqrt(6 * distance / np.pi)
    return {"saturation": saturation, "sherwood": saturation / (2 * distance * (1 - saturation))}


@model(units=_FLAT | {"station": ""}, returns=_HEATED, valid=_LAMINAR, citation=_BOUKAS, vectorised=False)
def flat_heat(
    *, reynolds: float, length: float, density: float, viscosity: float, conductivity: float, heat_capacity: float,
    slope: float, t_inlet: float, t_wall: float, t_gas: float | None = None, h_gas: float | None = None,
    t_surface: float | None = None, station: float = 1.0, gravity: float = _G,
    nx: int = 60, ny: int = 20, grading: float = 1,
) -> dict[str, float]:  # fmt: skip
    """Heating of a film on a flat isothermal wall, by Leonard's upwind differences.

    The surface is adiabatic, unless it meets a gas (`t_gas` and `h_gas`) or is held at `t_surface`. Results are at
    the fraction `station` of the length. `heat` is the film's gain of enthalpy up to there, per unit width, and
    `nusselt` is on the film's thickness and on wall less bulk temperature. The grid has nx by ny intervals; the
    default equal spacing is first-order accurate, and `grading = 2` refines it at the inlet and the wall.
    """
    from ._film import arguments, transport

    arguments.positive(length=length, conductivity=conductivity, heat_capacity=heat_capacity)
    delta = arguments.thickness(reynolds, density, viscosity, slope, gravity)
    ends = arguments.boundaries(t_inlet, t_wall, t_gas, h_gas, t_surface, delta / conductivity)
    mesh = arguments.mesh(nx, ny, grading, fine_surface=t_surface is not None)
    capacity = reynolds * viscosity * heat_capacity
    field = transport.solve(mesh, transport.flat_film(mesh), length / delta, capacity / conductivity, ends)
    return _heated(field.section(arguments.station(station)), t_inlet, t_wall, conductivity / delta, capacity)


@model(units=_FLAT, returns=_HEATED, valid=_LAMINAR, citation=_GRAETZ, vectorised=False)
def flat_heat_series(
    *, reynolds: float, length: float, density: float, viscosity: float, conductivity: float, heat_capacity: float,
    slope: float, t_inlet: float, t_wall: float, t_gas: float | None = None, h_gas: float | None = None,
    t_surface: float | None = None, gravity: float = _G,
) -> dict[str, float]:  # fmt: skip
    """`flat_heat` as a series: free of grid error, but without conduction along the film."""
    from ._film import arguments, series

    arguments.positive(length=length, conductivity=conductivity, heat_capacity=heat_capacity)
    delta = arguments.thickness(reynolds, density, viscosity, slope, gravity)
    ends = arguments.boundaries(t_inlet, t_wall, t_gas, h_gas, t_surface, delta / conductivity)
    capacity = reynolds * viscosity * heat_capacity
    section = series.section(conductivity * length / (capacity * delta), ends)
    return _heated(section, t_inlet, t_wall, conductivity / delta, capacity)


@model(units=_MASS | {"station": ""}, returns=_ABSORBED, valid=_LAMINAR, citation=_BOUKAS, vectorised=False)
def flat_absorption(
    *, reynolds: float, length: float, density: float, viscosity: float, diffusivity: float, slope: float,
    station: float = 1.0, gravity: float = _G, nx: int = 80, ny: int = 40, grading: float = 2,
) -> dict[str, float]:  # fmt: skip
    """Gas absorption at the saturated surface of a film on a flat, sealed wall, by Leonard's upwind differences.

    `saturation` is the bulk concentration, from 0 at the inlet's to 1 at the surface's. `sherwood` is on the film's
    thickness and on surface less bulk concentration. The grid is graded towards the inlet and the surface.
    """
    from ._film import arguments, transport

    arguments.positive(length=length, diffusivity=diffusivity)
    delta = arguments.thickness(reynolds, density, viscosity, slope, gravity)
    mesh = arguments.mesh(nx, ny, grading, fine_wall=False, fine_surface=True)
    peclet = reynolds * viscosity / (density * diffusivity)
    field = transport.solve(mesh, transport.flat_film(mesh), length / delta, peclet, transport.ABSORPTION)
    return _absorbed(field.section(arguments.station(station)))


@model(units=_MASS, returns=_ABSORBED, valid=_LAMINAR, citation=_GRAETZ, vectorised=False)
def flat_absorption_series(
    *, reynolds: float, length: float, density: float, viscosity: float, diffusivity: float, slope: float,
    gravity: float = _G,
) -> dict[str, float]:  # fmt: skip
    """`flat_absorption` as a series: free of grid error, but without diffusion along the film."""
    from ._film import arguments, series, transport

    arguments.positive(length=length, diffusivity=diffusivity)
    delta = arguments.thickness(reynolds, density, viscosity, slope, gravity)
    distance = diffusivity * length * density / (reynolds * viscosity * delta)
    return _absorbed(series.section(distance, transport.ABSORPTION))


@model(
    units=_FILM | _WALL,
    returns={"amplification": "", "phase": "rad"},
    valid=_LAMINAR,
    citation=_LINEAR,
    vectorised=False,
)
def resonance(
    *, reynolds: float, wavelength: float, density: float, viscosity: float, surface_tension: float, slope: float,
    gravity: float = _G, flow_ny: int = 40,
) -> dict[str, float]:  # fmt: skip
    """Response of a film's surface to a sinusoidal wall of vanishing amplitude.

    `amplification` is the surface's amplitude over the wall's. `phase`, within ±π, is positive where the surface's
    crest lies upstream of the wall's. `flow_ny` counts Chebyshev points across the film.
    """
    from ._film import arguments, linear

    at = arguments.conditions(reynolds, 0.0, wavelength, density, viscosity, surface_tension, slope, gravity)
    beta = linear.response(
        reynolds, at.kappa, at.capillarity + at.cot_slope, arguments.count("flow_ny", flow_ny, 9, 200)
    )
    return {"amplification": abs(beta), "phase": cmath.phase(beta)}


@model(
    units=_FILM | _WALL | {"steepness": ""},
    returns={"amplification": "", "phase": "rad", "thickness_ratio": "", "reversed_fraction": ""},
    valid=_ONE_FLOW,
    citation=_NONLINEAR,
    vectorised=False,
)
def wavy_flow(
    *, reynolds: float, steepness: float, wavelength: float, density: float, viscosity: float, surface_tension: float,
    slope: float, gravity: float = _G, flow_nx: int = 15, flow_ny: int = 19, branch: str = "flat",
) -> dict[str, float]:  # fmt: skip
    """A film on a sinusoidal wall, from the full Navier-Stokes equations with a free surface.

    `steepness` is 2π amplitude / wavelength. `amplification` and `phase` are those of `resonance`, for the surface's
    first harmonic; `thickness_ratio` is the mean thickness over the flat film's; `reversed_fraction` is the share of
    the wall under an eddy. The grid has `flow_nx` (odd) Fourier by `flow_ny` Chebyshev points.

    Near resonance a steep wall has several flows. `branch = "flat"` takes the one that grows from the flat film at
    this flow rate, and "low_flow" the one reached by turning the flow up. Where that branch ends, the solve fails.
    """
    from ._film import arguments

    at = arguments.conditions(reynolds, steepness, wavelength, density, viscosity, surface_tension, slope, gravity)
    flow = _flow(at, flow_nx, flow_ny, branch)
    return {
        "amplification": abs(flow.response()),
        "phase": cmath.phase(flow.response()),
        "thickness_ratio": float(flow.thickness.mean()),
        "reversed_fraction": flow.reversed_fraction(),
    }


@model(
    units=_HEAT | _GAS | _WALL | {"steepness": "", "station": ""},
    returns=_HEATED | {"flat_heat": "W/m", "heat_ratio": ""},
    valid=_ONE_FLOW,
    citation=f"{_BOUKAS}; flow after {_NONLINEAR}",
    vectorised=False,
)
def wavy_heat(
    *, reynolds: float, steepness: float, wavelength: float, density: float, viscosity: float, surface_tension: float,
    conductivity: float, heat_capacity: float, slope: float, t_inlet: float, t_wall: float,
    t_gas: float | None = None, h_gas: float | None = None, station: float = 1.0, gravity: float = _G,
    wavelengths: float = 1, nx: int = 80, ny: int = 40, grading: float = 2,
    flow_nx: int = 15, flow_ny: int = 19, branch: str = "flat",
) -> dict[str, float]:  # fmt: skip
    """Heating of the film of `wavy_flow`, over a number of `wavelengths` of isothermal wall from a crest.

    The results are those of `flat_heat`, with `nusselt` on the flat film's thickness. `heat_ratio` is `heat` over
    `flat_heat`, that of a flat wall of the same length on the same grid.
    """
    from ._film import arguments, transport

    arguments.positive(conductivity=conductivity, heat_capacity=heat_capacity, wavelengths=wavelengths)
    delta = arguments.thickness(reynolds, density, viscosity, slope, gravity)
    ends = arguments.boundaries(t_inlet, t_wall, t_gas, h_gas, None, delta / conductivity)
    mesh, station = arguments.mesh(nx, ny, grading), arguments.station(station)
    if nx < 20 * wavelengths:
        raise StudyError(f"nx must be at least 20 for each wavelength, not {nx} for {wavelengths}")
    at = arguments.conditions(reynolds, steepness, wavelength, density, viscosity, surface_tension, slope, gravity)
    capacity = reynolds * viscosity * heat_capacity

    def heated(film: transport.Film) -> dict[str, float]:
        field = transport.solve(mesh, film, wavelengths * wavelength / delta, capacity / conductivity, ends)
        return _heated(field.section(station), t_inlet, t_wall, conductivity / delta, capacity)

    wavy = heated(_flow(at, flow_nx, flow_ny, branch).film(mesh, wavelengths))
    flat = heated(transport.flat_film(mesh))["heat"]
    return wavy | {"flat_heat": flat, "heat_ratio": _ratio(wavy["heat"], flat)}


def _flow(at: "Conditions", nx: int, ny: int, branch: str) -> "Flow":
    from ._film import arguments, wavy

    if not 1e-6 <= at.steepness <= 1:
        raise StudyError(f"steepness must be from 1e-6 to 1, not {at.steepness:.6g}. A flat wall has its own models.")
    if branch not in (branches := ("flat", "low_flow")):
        raise StudyError(f'there is no branch "{branch}".{suggest(branch, branches)}')
    if arguments.count("flow_nx", nx, 5, 101) % 2 == 0:
        raise StudyError(f"flow_nx must be odd, not {nx}")
    return wavy.flow(at, int(nx), arguments.count("flow_ny", ny, 9, 61), branch)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def _heated(section: "Section", t_inlet: float, t_wall: float, conductance: float, capacity: float) -> dict[str, float]:
    """Temperatures in `section` are from the wall's. `conductance` is k/δ, and `capacity` is ρ c_p q."""
    return {
        "t_bulk": t_wall + section.bulk,
        "t_mid": t_wall + section.middle,
        "t_surface": t_wall + section.surface,
        "wall_flux": -conductance * section.wall_gradient,
        "nusselt": _ratio(section.wall_gradient, section.bulk),
        "heat": capacity * (t_wall - t_inlet + section.bulk),
    }


def _absorbed(section: "Section") -> dict[str, float]:
    return {"saturation": 1 + section.bulk, "sherwood": _ratio(-section.surface_gradient, section.bulk)}
