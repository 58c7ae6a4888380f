"""A model's trials do not affect each other, and only real numbers count as results. Data are synthetic."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import mcuq
from mcuq import registry

TRIALS = 4000
X = {"value": 1, "u": 0.1}
POINTS = {"value": [3, 1, 2], "along": "n", "u": 0.1}


@pytest.fixture(autouse=True)
def _leave_no_trace(monkeypatch):
    monkeypatch.setattr(registry.entries, "REGISTERED", registry.registered())


def run(function, x=X, call="lab.f(x)", workers=1, trials=TRIALS, **declared):
    mcuq.model(function, name="lab.f", **declared)
    return mcuq.Study(inputs={"x": x}, equations={"y": call}).run(trials=trials, seed=1, workers=workers, origin=False)


def figures(result):
    monte_carlo = result.get("y").monte_carlo
    return monte_carlo.mean, monte_carlo.u


def messages(result, code):
    return [warning.message for warning in result.warnings if warning.code == code]


@pytest.mark.parametrize(
    ("function", "elementwise"),
    [
        (lambda x: 2 * x if np.any(x > 1.25) else x, lambda x: np.where(x > 1.25, 2 * x, x)),
        (lambda x: 2 * x if np.all(x > 0.9) else x, lambda x: np.where(x > 0.9, 2 * x, x)),
        (lambda x: x if np.any(abs(x - 1) > 0.1) else 2 * x, lambda x: np.where(abs(x - 1) > 0.1, x, 2 * x)),
    ],
    ids=["any", "all", "both tails"],
)
def test_a_branch_on_the_whole_array_is_taken_for_each_trial_alone(function, elementwise):
    assert figures(run(function)) == approx(figures(run(lambda x: elementwise(np.asarray(x)))))


def test_a_block_that_starts_with_an_integer_is_not_cut_to_integers():
    clipped = np.vectorize(lambda v: 0 if v < 0 else v)
    x = {"value": 0.01, "u": 1}
    rows = {"value": [0.01] * 8, "along": "n", "u": 1}
    for stated, call in ((x, "lab.f(x)"), (rows, "sum(lab.f(x))"), (x, "lab.f(0.02 - x)")):
        expected = run(lambda x: np.maximum(np.asarray(x), 0), stated, call)
        assert figures(run(lambda x: clipped(x), stated, call)) == approx(figures(expected))


def test_a_reducing_model_branches_for_each_trial_alone():
    def alone(x):
        return x.sum(axis=0) * np.where((x > 3.2).any(axis=0), 2, 1)

    def whole(x):
        return x.sum(axis=0) * (2 if np.any(x > 3.2) else 1)

    assert figures(run(whole, POINTS, reduces=True)) == approx(figures(run(alone, POINTS, reduces=True)))


def test_the_workers_do_not_change_a_result_whose_blocks_are_redone():
    def rare(x):
        return 2 * x if np.any(x > 1.4) else x

    assert figures(run(rare, trials=40_000)) == figures(run(rare, trials=40_000, workers=2))


def test_a_model_that_mixes_only_its_rows_is_refused():
    with pytest.raises(mcuq.StudyError, match="mixes the elements"):
        run(lambda x: np.cumsum(x, axis=0), POINTS)


def test_a_solver_that_stops_for_the_whole_array_keeps_its_blocks():
    calls = []

    def root(x):
        calls.append(x)
        guess = np.ones_like(x)
        while np.max(np.abs(guess**2 - x)) > 1e-5:
            guess = guess + (x - guess**2) / 3
        return guess

    result = run(root, {"value": 1.5, "u": 0.1})
    assert figures(result) == approx(figures(run(lambda x: np.sqrt(np.asarray(x)), {"value": 1.5, "u": 0.1})), rel=1e-4)
    assert len(calls) < TRIALS / 10


def guarded_root(x):
    if np.any(x < 0):
        raise ValueError("negative")
    return np.sqrt(x)


@pytest.mark.parametrize(
    ("function", "vectorised"),
    [(lambda x: np.ma.sqrt(x), True), (lambda x: np.emath.sqrt(x), True), (lambda x: np.ma.sqrt(x), False)],
    ids=["masked", "complex", "masked float"],
)
def test_a_masked_or_complex_element_fails_its_trial_as_an_error_does(function, vectorised):
    x = {"value": 1, "u": 0.6}
    result = run(function, x, vectorised=vectorised)
    expected = TRIALS * norm.cdf(-1 / 0.6)
    assert sum(failure.trials for failure in result.failures) == approx(expected, abs=4 * math.sqrt(expected))
    if vectorised:
        assert figures(result) == approx(figures(run(guarded_root, x)))


@pytest.mark.parametrize("vectorised", [True, False])
def test_a_result_that_is_complex_at_nominal_is_refused(vectorised):
    with pytest.raises(mcuq.StudyError, match="at the nominal inputs: the result is complex"):
        run(lambda x: x + 4j, vectorised=vectorised)


def test_a_complex_entry_that_is_not_used_does_no_harm():
    def impedance(x):
        return {"z": 3 * x + 4j, "modulus": abs(3 * x + 4j) + 0j}

    assert run(impedance, call="lab.f(x).modulus", returns={"z": "", "modulus": ""}).get("y").value == approx(5)


@pytest.mark.parametrize("vectorised", [True, False])
def test_a_reducing_model_may_sort_in_place(vectorised):
    def least(x):
        x.sort(axis=0)
        return x[0]

    result = run(least, POINTS, "lab.f(x) - at(x, n=1)", reduces=True, vectorised=vectorised)
    assert figures(result) == approx((-2, 0.1 * math.sqrt(2)), abs=4 * 0.15 / math.sqrt(TRIALS))
    assert not messages(result, "not_vectorised")


@pytest.mark.parametrize(
    ("given", "taken", "warned"),
    [("rad/s", "Hz", True), ("Hz", "rad/s", True), ("Hz", "Hz", False), ("rpm", "rad/s", False)],
)
def test_an_argument_that_may_lack_two_pi_draws_a_warning(given, taken, warned):
    result = run(lambda x: x, {"value": 600, "unit": given, "u": 1}, units={"x": taken}, returns="")
    assert bool(messages(result, "cycles_or_radians")) == warned
