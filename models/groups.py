"""Dimensionless groups. `length` is the one that the correlation at hand is based on, often a diameter."""

from mcuq.registry import Array, model

from ._sources import SLURRY, TSANTOUKLAS

GRAVITY = 9.81  # m/s^2


@model(
    units={"density": "kg/m^3", "velocity": "m/s", "length": "m", "viscosity": "Pa*s"},
    citation=f"{SLURRY}, eqs. 35 to 37",
)
def reynolds(density: Array, velocity: Array, length: Array, viscosity: Array) -> Array:
    """Reynolds number, from the density and the dynamic viscosity."""
    return density * velocity * length / viscosity


@model(units={"velocity": "m/s", "length": "m", "kinematic_viscosity": "m^2/s"}, citation=TSANTOUKLAS)
def reynolds_kinematic(velocity: Array, length: Array, kinematic_viscosity: Array) -> Array:
    """Reynolds number, from the kinematic viscosity."""
    return velocity * length / kinematic_viscosity


@model(
    units={"specific_heat": "J/(kg*K)", "viscosity": "Pa*s", "conductivity": "W/(m*K)"},
    citation=f"{SLURRY}, eqs. 35 to 37",
)
def prandtl(specific_heat: Array, viscosity: Array, conductivity: Array) -> Array:
    """Prandtl number of any fluid."""
    return specific_heat * viscosity / conductivity


@model(
    units={"coefficient": "W/(m^2*K)", "length": "m", "conductivity": "W/(m*K)"}, citation=f"{TSANTOUKLAS}, eq. 2-19"
)
def nusselt(coefficient: Array, length: Array, conductivity: Array) -> Array:
    """Nusselt number of a heat transfer coefficient."""
    return coefficient * length / conductivity


@model(
    units={"nusselt": "", "length": "m", "conductivity": "W/(m*K)"},
    returns="W/(m^2*K)",
    citation=f"{SLURRY}, eqs. 35 to 37",
)
def coefficient(nusselt: Array, length: Array, conductivity: Array) -> Array:
    """Heat transfer coefficient of a Nusselt number."""
    return nusselt * conductivity / length


@model(
    units={
        "expansion": "1/K",
        "difference": "delta_degC",
        "length": "m",
        "kinematic_viscosity": "m^2/s",
        "gravity": "m/s^2",
    },
    citation=f"{TSANTOUKLAS}, eq. 2-29",
)
def grashof(
    expansion: Array, difference: Array, length: Array, kinematic_viscosity: Array, gravity: Array | float = GRAVITY
) -> Array:
    """Grashof number, from the fluid's coefficient of thermal expansion and the wall-minus-fluid difference."""
    return gravity * expansion * difference * length**3 / kinematic_viscosity**2


@model(
    units={"wall": "K", "ambient": "K", "length": "m", "kinematic_viscosity": "m^2/s", "gravity": "m/s^2"},
    citation=f"{TSANTOUKLAS}, eq. 2-29",
)
def grashof_gas(
    wall: Array, ambient: Array, length: Array, kinematic_viscosity: Array, gravity: Array | float = GRAVITY
) -> Array:
    """Grashof number in an ideal gas, whose expansion coefficient is 1/T at the film temperature."""
    return grashof(2 / (wall + ambient), wall - ambient, length, kinematic_viscosity, gravity)


@model(citation=f"{TSANTOUKLAS}, eq. 2-30")
def rayleigh(grashof: Array, prandtl: Array, exponent: Array | float = 1.0) -> Array:
    """Rayleigh number, Gr Pr.

    The source raises Pr to `exponent` = 0.83, which is not the definition that correlations expect.
    """
    return grashof * prandtl**exponent


@model(units={"temperature": "degC", "wall": "degC", "ambient": "degC"}, citation=TSANTOUKLAS)
def excess_temperature(temperature: Array, wall: Array, ambient: Array) -> Array:
    """Dimensionless temperature: 1 at the wall and 0 in the ambient fluid."""
    return (temperature - ambient) / (wall - ambient)


@model(units={"distance": "m", "length": "m"}, citation=TSANTOUKLAS)
def relative_distance(distance: Array, length: Array) -> Array:
    """Dimensionless distance, such as a height over a rod in diameters."""
    return distance / length
