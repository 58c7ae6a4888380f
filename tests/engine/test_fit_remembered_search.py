"""A search that is remembered serves only the very same fit."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mcuq
from mcuq.fitting import search

X = np.linspace(0.5, 4, 8)


def fitted_rate(formula, y, **options):
    fit = {"formula": formula, "x": "x", "y": "y", "start": {"a": 1, "b": 0.3}, "scatter": "none", **options}
    study = mcuq.Study(
        data=pd.DataFrame({"x": X, "y": y}),
        inputs={"x": {"column": "x"}, "y": {"column": "y", "u": 0.01}},
        fits={"curve": fit},
        outputs={"rate": {"expression": "curve.b"}},
    )
    return study.program.nominal[0]


@pytest.fixture
def searches(monkeypatch):
    calls = []
    local_minima = search._local_minima
    monkeypatch.setattr(search, "_local_minima", lambda *args: calls.append(args) or local_minima(*args))
    search._answer.cache_clear()
    return calls


def test_the_same_fit_is_searched_for_once(searches):
    rates = [fitted_rate("a * exp(-b * x)", 2 * np.exp(-0.6 * X)) for _ in range(2)]
    assert rates[0] == rates[1] == approx(0.6)
    assert len(searches) == 1


def test_other_points_constants_functions_or_bounds_are_searched_afresh(searches):
    y = 2 * np.exp(-0.6 * X)
    assert fitted_rate("a * exp(-2 * b * x)", y) == approx(0.3)
    assert fitted_rate("a * exp(-3 * b * x)", y) == approx(0.2)
    assert fitted_rate("a / exp(-3 * b * x)", y) == approx(-0.2)
    assert fitted_rate("a * exp(-2 * b * x)", y**2) == approx(0.6)
    assert fitted_rate("a * exp(-2 * b * x)", y**2, bounds={"b": [0, 0.5]}) == approx(0.5)
    assert len(searches) == 5
