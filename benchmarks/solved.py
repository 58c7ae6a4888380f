"""Two studies that search for their results in every trial. Their readings are synthetic."""

from typing import Any

import numpy as np


def nonlinear_fit() -> dict[str, Any]:
    """A decay to a base line, with three parameters, through twenty points."""
    times = np.linspace(0, 9.5, 20)
    readings = 5 * np.exp(-times / 3) + 1 + np.random.default_rng(1).normal(0, 0.05, len(times))
    return {
        "inputs": {
            "t": {"value": times.tolist(), "along": "point"},
            "y": {"value": readings.tolist(), "along": "point", "u": 0.05},
        },
        "fits": {
            "decay": {
                "formula": "A * exp(-t / tau) + base",
                "start": {"A": 4, "tau": 2, "base": 0.5},
                "x": "t",
                "y": "y",
                "scatter": "none",
            }
        },
        "outputs": {name: {"expression": f"decay.{name}"} for name in ("A", "tau", "base")},
    }


def implicit_equation() -> dict[str, Any]:
    """Darcy's friction factor, from Colebrook's equation."""
    colebrook = "1 / sqrt(f) = -2 * log10(roughness / 3.7 + 2.51 / (Re * sqrt(f)))"
    return {
        "inputs": {"Re": {"value": 1e5, "u": "2 %"}, "roughness": {"value": 1e-4, "u": "10 %"}},
        "equations": {"f": {"solve": colebrook, "start": 0.02}},
        "outputs": {"f": {}},
    }
