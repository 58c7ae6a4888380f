"""The published tables, and a fit of a registered regression by SciPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

from mcuq.registry import find

ROOT = Path(__file__).resolve().parents[2]
KELVIN = 273.15


def table(case, name):
    """A case's table in its printed units, indexed by its first column, with the units cut from the headers."""
    for folder in (ROOT / "studies", ROOT.parent / "shared" / "cases"):
        if (path := folder / case / f"{name}.csv").exists():
            frame = pd.read_csv(path).rename(columns=lambda header: header.split(" [")[0])
            return frame.set_index(frame.columns[0], drop=False).rename_axis(None)
    pytest.skip(f"{case}/{name}.csv is neither in studies/ nor in ../shared/cases")


def formula(name, parameters, *xs):
    entry = find(name)
    names = {**parameters, **dict(zip(entry.units, xs, strict=True))}
    return eval(entry.settings["formula"], {"exp": np.exp}, names)


def refit(name, y, *xs):
    """Parameters of a regression, fitted as its settings say; polynomials' in rising order."""
    settings = find(name).settings
    y, xs = np.asarray(y, float), [np.asarray(x, float) for x in xs]
    if "formula" in settings:
        scale = y if settings.get("weights") == "relative" else 1

        def residual(values):
            return (y - formula(name, dict(zip(settings["start"], values, strict=True)), *xs)) / scale

        return least_squares(residual, list(settings["start"].values()), xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    if settings["model"] == "power_law":
        exponent, intercept = np.polyfit(np.log(*xs), np.log(y), 1)
        return np.exp(intercept), exponent
    return np.polyfit(*xs, y, settings["degree"] if settings["model"] == "polynomial" else 1)[::-1]
