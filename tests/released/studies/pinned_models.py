"""Made-up models. A checkpoint holds a digest of this file, so not one byte of it may change."""

import math
import os

from mcuq.registry import model


@model(units={"height": "m", "rate": "1/s"}, returns="m/s", vectorised=False, citation="Made up for the tests.")
def counted_outflow(height: float, rate: float) -> float:
    """A slow model that fails below zero height, and adds a byte to the file PINNED_CALLS at each call."""
    if log := os.environ.get("PINNED_CALLS"):
        with open(log, "a") as stream:
            stream.write(".")
    return math.sqrt(height) * rate
