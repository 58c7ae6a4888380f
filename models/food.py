"""Properties of unfrozen food from its composition, by Choi and Okos.

Arguments are mass fractions, and water is the rest. `carbohydrate` does not include the fibre.
"""

from collections.abc import Sequence
from typing import Any

from mcuq.registry import Array, Range, model

from ._polynomial import polynomial

_CITATION = "Choi and Okos (1986), at second hand: the constants on which several open-source libraries agree"
_SOLIDS = ("protein", "fat", "carbohydrate", "fibre", "ash")
_UNITS = {"temperature": "degC", **dict.fromkeys(_SOLIDS, "")}
_VALID: dict[str, Range] = {"temperature": (0, 150), **dict.fromkeys(_SOLIDS, (0, 1))}

# Polynomials in degC: a row for each of the solids, then water.
_DENSITY = (
    (1329.9, -0.51840),
    (925.59, -0.41757),
    (1599.1, -0.31046),
    (1311.5, -0.36589),
    (2423.8, -0.28063),
    (997.18, 3.1439e-3, -3.7574e-3),
)
_SPECIFIC_HEAT = (
    (2008.2, 1.2089, -1.3129e-3),
    (1984.2, 1.4733, -4.8008e-3),
    (1548.8, 1.9625, -5.9399e-3),
    (1845.9, 1.8306, -4.6509e-3),
    (1092.6, 1.8896, -3.6817e-3),
    (4176.2, -9.0864e-2, 5.4731e-3),
)
_CONDUCTIVITY = (
    (0.17881, 1.1958e-3, -2.7178e-6),
    (0.18071, -2.7604e-4, -1.7749e-7),
    (0.20141, 1.3874e-3, -4.3312e-6),
    (0.18331, 1.2497e-3, -3.1683e-6),
    (0.32962, 1.4011e-3, -2.9069e-6),
    (0.57109, 1.7625e-3, -6.7036e-6),
)


def _masses(*solids: Array) -> list[Any]:
    return [*solids, 1 - sum(solids)]


def _volumes(temperature: Array, masses: Sequence[Array]) -> list[Any]:
    return [mass / polynomial(temperature, row) for mass, row in zip(masses, _DENSITY, strict=True)]


def _mix(temperature: Array, shares: Sequence[Array], table: Sequence[Sequence[float]]) -> Any:
    return sum(share * polynomial(temperature, row) for share, row in zip(shares, table, strict=True))


@model(units=_UNITS, returns="kg/m^3", valid=_VALID, citation=_CITATION)
def density(temperature: Array, protein: Array, fat: Array, carbohydrate: Array, fibre: Array, ash: Array) -> Array:
    """Density of a food without pores, from the mass fractions of its solids; water is the rest."""
    volume: Any = sum(_volumes(temperature, _masses(protein, fat, carbohydrate, fibre, ash)))
    return 1 / volume


@model(units=_UNITS, returns="J/(kg*K)", valid=_VALID, citation=_CITATION)
def specific_heat(
    temperature: Array, protein: Array, fat: Array, carbohydrate: Array, fibre: Array, ash: Array
) -> Array:
    """Specific heat of a food, from the mass fractions of its solids; water is the rest."""
    return _mix(temperature, _masses(protein, fat, carbohydrate, fibre, ash), _SPECIFIC_HEAT)


@model(units=_UNITS, returns="W/(m*K)", valid=_VALID, citation=_CITATION)
def conductivity(
    temperature: Array, protein: Array, fat: Array, carbohydrate: Array, fibre: Array, ash: Array
) -> Array:
    """Thermal conductivity of a food, from the mass fractions of its solids; water is the rest.

    The components conduct in parallel, each by its share of the volume.
    """
    volumes = _volumes(temperature, _masses(protein, fat, carbohydrate, fibre, ash))
    return _mix(temperature, volumes, _CONDUCTIVITY) / sum(volumes)
