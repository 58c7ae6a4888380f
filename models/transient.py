"""Heating and cooling curves."""

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

from mcuq.messages import StudyError
from mcuq.registry import Array, model, regression

from ._sources import TSANTOUKLAS


@model(units={"temperature": "degC", "start": "degC"}, citation=TSANTOUKLAS)
def celsius_rise(temperature: Array, start: Array | float = 20.0) -> Array:
    """Temperature rise over the starting temperature, as a ratio of Celsius values. It depends on that scale's zero."""
    return (temperature - start) / start


@model(
    units={"time": "s", "initial": "degC", "final": "degC", "rate": "1/s"},
    returns="degC",
    valid={"time": (0, None)},
    citation=f"{TSANTOUKLAS}, eq. 4-2",
)
def heating(time: Array, initial: Array, final: Array, rate: Array) -> Array:
    """Temperature of a body that settles exponentially. Time counts from the moment of `initial`."""
    return final - (final - initial) * np.exp(-rate * time)


@model(
    units={"time": "s", "prefactor": "degC", "exponent": ""},
    returns="degC",
    valid={"time": (0, None)},
    citation=f"{TSANTOUKLAS}, eq. 4-1",
)
def cooling(time: Array, prefactor: Array, exponent: Array) -> Array:
    """Celsius temperature of a cooling body as a power of the time in seconds, k t^n.

    The constants depend on the origin of time and on the Celsius zero, so n is no physical rate. The source's count
    from the start of heating and hold only from 600 s on, when the power is off.
    """
    return prefactor * time**exponent


@model(
    units={"time": "s", "temperature": "degC", "threshold": "K/s"},
    returns="s",
    valid={"threshold": (0, None)},
    citation=TSANTOUKLAS,
    reduces=True,
)
def settling_time(time: Array, temperature: Array, threshold: Array | float = 0.025) -> Array:
    """First time at which a quartic through a record's forward differences is below a heating rate.

    A record that never gets there gives no number.
    """
    time, temperature, limit = np.broadcast_arrays(time, temperature, threshold)
    if len(time) < 6:
        raise StudyError(f"settling_time needs a record of at least 6 readings, and got {len(time)}")
    order = np.argsort(time, axis=0)
    time, temperature = np.take_along_axis(time, order, axis=0), np.take_along_axis(temperature, order, axis=0)
    rate = np.diff(temperature, axis=0) / np.diff(time, axis=0) - limit[:-1]
    middle, half = (time[-2] + time[0]) / 2, (time[-2] - time[0]) / 2
    q, r = np.linalg.qr(polyvander(np.moveaxis((time[:-1] - middle) / half, 0, -1), 4))
    quartic = np.linalg.solve(r, q.mT @ np.moveaxis(rate, 0, -1)[..., None])[..., 0]
    return middle + half * _first_negative(np.moveaxis(quartic, -1, 0))


def _first_negative(coefficients: Array) -> Array:
    """Where in [−1, 1] each polynomial, with coefficients along axis 0, is first below zero; NaN if nowhere."""
    grid = np.linspace(-1, 1, 201)
    below = polyval(grid, coefficients) < 0
    first = np.argmax(below, axis=-1)
    low, high = grid[np.maximum(first - 1, 0)], grid[first]
    for _ in range(46):  # halves the grid's step down to rounding
        middle = (low + high) / 2
        negative = polyval(middle, coefficients, tensor=False) < 0
        low, high = np.where(negative, low, middle), np.where(negative, middle, high)
    return np.where(below.any(axis=-1), high, np.nan)


regression(
    "transient.heating_law",
    doc="Exponential approach to a final temperature. Time counts from the moment of `initial`.",
    units={"time": "s"},
    returns="degC",
    valid={"time": (0, None)},
    citation=f"{TSANTOUKLAS}, eq. 4-2",
    formula="final - (final - initial) * exp(-rate * time)",
    start={"initial": 20.0, "final": 100.0, "rate": 0.005},
)

regression(
    "transient.cooling_law",
    doc="Celsius temperature of a cooling body against time, a t^b.",
    units={"time": "s"},
    returns="degC",
    valid={"time": (0, None)},
    citation=f"{TSANTOUKLAS}, eq. 4-1",
    model="power_law",
)

regression(
    "transient.rate_law",
    doc="Heating rate against time as a quartic, the curve behind `transient.settling_time`.",
    units={"time": "s"},
    returns="K/s",
    citation=TSANTOUKLAS,
    model="polynomial",
    degree=4,
    weights="none",
)
