"""Infrared thermography.

The camera's signal is taken to be Planck's radiance summed over a waveband with a flat response. That law and the
default band, 7.5 to 13 µm, are assumptions: the source gives no calibration.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.constants import Boltzmann, Planck, speed_of_light, zero_Celsius

from mcuq.registry import Array, Range, model

from ._sources import TSANTOUKLAS

_C1 = 2 * Planck * speed_of_light**2
_C2 = Planck * speed_of_light / Boltzmann
_SHORT, _LONG = 7.5e-6, 13e-6
_GAUSS = np.column_stack(np.polynomial.legendre.leggauss(10)).tolist()
_NEWTON_STEPS = 4  # a fixed count lets the engine trace the inverse

_PLANCK = "Planck's law over a flat waveband (assumed)"
_RADIANCE = "W/(m^2*sr)"
_BAND = {"short": "m", "long": "m"}
_BANDS: dict[str, Range] = {"short": (2e-6, 14e-6), "long": (2e-6, 14e-6)}


def _spectrum(temperature: Array, short: Array | float, long: Array | float) -> Iterator[tuple[Any, Any]]:
    """Each quadrature node's part of the radiance, with that part's d ln(radiance)/d ln(T)."""
    for node, weight in _GAUSS:
        wavelength = (long + short) / 2 + node * (long - short) / 2
        x = _C2 / wavelength / temperature
        photons = 1 / np.expm1(x)
        yield weight * (long - short) / 2 * _C1 / wavelength**5 * photons, x * (1 + photons)


@model(
    units={"temperature": "K", **_BAND},
    returns=_RADIANCE,
    valid={"temperature": (200, 2000), **_BANDS},
    citation=_PLANCK,
)
def signal(temperature: Array, short: Array | float = _SHORT, long: Array | float = _LONG) -> Array:
    """Radiance of a black body between two wavelengths, as an infrared camera's signal."""
    total: Any = sum(part for part, _ in _spectrum(temperature, short, long))
    return total


@model(
    units={"radiance": _RADIANCE, **_BAND}, returns="degC", valid={"radiance": (0, None), **_BANDS}, citation=_PLANCK
)
def temperature(radiance: Array, short: Array | float = _SHORT, long: Array | float = _LONG) -> Array:
    """Temperature of the black body that gives an infrared camera this signal."""
    centre = (short + long) / 2
    kelvin = _C2 / centre / np.log1p(_C1 * (long - short) / centre**5 / radiance)
    for _ in range(_NEWTON_STEPS):  # ln(radiance) is nearly a line in 1/T
        parts = list(_spectrum(kelvin, short, long))
        total = sum(part for part, _ in parts)
        slope = sum(part * exponent for part, exponent in parts) / total
        kelvin = kelvin / (1 + np.log(total / radiance) / slope)
    return kelvin - zero_Celsius


@model(
    units={
        "total": "any",
        "reflected": "like:total",
        "atmosphere": "like:total",
        "emissivity": "",
        "transmittance": "",
    },
    returns="like:total",
    valid={"emissivity": (0, 1), "transmittance": (0, 1)},
    citation=f"{TSANTOUKLAS}, eq. 2-9",
)
def object_signal(
    total: Array, reflected: Array, atmosphere: Array, emissivity: Array, transmittance: Array | float = 1.0
) -> Array:
    """Black-body signal of an object: an infrared camera's total, less reflection and the air's own emission."""
    return (
        total / (emissivity * transmittance)
        - (1 - emissivity) * reflected / emissivity
        - (1 - transmittance) * atmosphere / (emissivity * transmittance)
    )


@model(
    units={"reading": "K", "setting": "", "emissivity": "", "reflected": "K", **_BAND},
    returns="degC",
    valid={"reading": (200, 2000), "setting": (0, 1), "emissivity": (0, 1), **_BANDS},
    citation=f"{TSANTOUKLAS}, eq. 2-9, with {_PLANCK}",
)
def corrected_temperature(
    reading: Array,
    setting: Array,
    emissivity: Array,
    reflected: Array,
    short: Array | float = _SHORT,
    long: Array | float = _LONG,
) -> Array:
    """True temperature behind an infrared reading taken with the emissivity at `setting` and not at its true value.

    The camera is taken to have allowed rightly for the air in between, which then drops out.
    """
    background = signal(reflected, short, long)
    leaving = setting * signal(reading, short, long) + (1 - setting) * background
    return temperature((leaving - (1 - emissivity) * background) / emissivity, short, long)


@model(units={"length": "m", "pixels": ""}, returns="m", valid={"pixels": (1, None)}, citation=TSANTOUKLAS)
def pixel_size(length: Array, pixels: Array) -> Array:
    """Length that one pixel covers, from an object of known length in the image."""
    return length / pixels
