"""A result against its baseline. Gains and savings are in percent."""

from mcuq.registry import Array, model

from ._sources import DARMANIS

_PAIR = {"value": "any", "baseline": "like:value"}


@model(units=_PAIR, returns="%", citation=f"{DARMANIS}, eqs. 4.18 and 4.20")
def gain(value: Array, baseline: Array) -> Array:
    """Percentage by which a value exceeds its baseline: the heat transfer and efficiency indices HTII and PEI."""
    return 100 * (value / baseline - 1)


@model(units=_PAIR, returns="%", citation=f"{DARMANIS}, eq. 4.19")
def saving(value: Array, baseline: Array) -> Array:
    """Percentage by which a value stays below its baseline: the power improvement index PII."""
    return 100 * (1 - value / baseline)
