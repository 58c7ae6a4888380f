"""Monte Carlo through real fluids, against direct sampling with CoolProp."""

import numpy as np
import pytest
from pytest import approx

import mcuq
from mcuq.backends.choice import Backends
from mcuq.sources.feeds import RandomFeed

PropsSI = pytest.importorskip("CoolProp.CoolProp").PropsSI
BOILING = PropsSI("T", "P", 1e5, "Q", 0, "Water")
# The fluid, then T in K and p in Pa with their u.
STATES = {
    "liquid": ("Water", 300, 0.2, 2e5, 2e3),
    "superheated": ("R134a", 300, 0.3, 4e5, 4e3),
    "near_saturation": ("Water", BOILING - 0.2, 0.2, 1e5, 10),
    "near_critical": ("CO2", 305, 0.1, 7.5e6, 1e4),
}


def study_of(state):
    fluid, T, u_T, p, u_p = STATES[state]
    inputs = {"T": {"value": T, "unit": "K", "u": u_T}, "p": {"value": p, "unit": "Pa", "u": u_p}}
    return mcuq.Study(inputs=inputs, equations={"h": f"fluid.enthalpy('{fluid}', T=T, p=p)"})


def codes(result):
    return {notice.code for notice in result.warnings}


def trials_of(study, evaluator, count):
    """Draws, and the results that a back end gives for them."""
    program = study.program
    draws = program.sampler.draw(RandomFeed(5, 0), count)
    return draws, Backends(evaluator).for_drawing(program.nodes, count).evaluate(draws).results


@pytest.mark.parametrize("state", STATES)
def test_intervals_match_direct_sampling(state):
    fluid, T, u_T, p, u_p = STATES[state]
    count = 5000
    normal = np.random.default_rng(1).normal(size=(2, count))
    direct = PropsSI("H", "T", T + u_T * normal[0], "P", p + u_p * normal[1], fluid)
    study = study_of(state)
    for evaluator in ("numpy", "compiled"):
        result = study.run(trials=count, seed=1, workers=1, origin=False, evaluator=evaluator)
        shares = [np.mean(direct < end) for end in result.get("h").monte_carlo.interval]
        assert shares == approx([0.025, 0.975], abs=4 * np.sqrt(2 * 0.025 * 0.975 / count))
        assert ("regime_change" in codes(result)) == (state == "near_saturation")
    slopes = [PropsSI(key, "T", T, "P", p, fluid) for key in ("d(H)/d(T)|P", "d(H)/d(P)|T")]
    assert result.get("h").linear.u == approx(np.hypot(slopes[0] * u_T, slopes[1] * u_p), rel=1e-5)


@pytest.mark.parametrize("evaluator", ["numpy", "compiled"])
@pytest.mark.parametrize("state", STATES)
def test_each_trial_is_coolprops_also_far_outside_the_box(state, evaluator):
    fluid, T, u_T, p, u_p = STATES[state]
    program = study_of(state).program
    normal = np.random.default_rng(2).normal(size=(2, 1, 400)) * np.repeat([1, 6], 200)
    results = Backends(evaluator).for_drawing(program.nodes, 400).evaluate({"T": normal[0], "p": normal[1]}).results
    direct = PropsSI("H", "T", T + u_T * normal[0, 0], "P", p + u_p * normal[1, 0], fluid)
    u = program.linearisation.uncertainty(program.nodes[0])[0]
    assert results[0] == approx(np.where(np.isfinite(direct), direct, np.nan), abs=2e-4 * u, rel=0, nan_ok=True)


@pytest.mark.parametrize(("margin", "words"), [(2, "% of the trials"), (4.3, "rare trials"), (6.5, None)])
def test_the_warning_of_a_change_of_phase_follows_the_margin(margin, words):
    inputs = {"T": {"value": BOILING - margin, "unit": "K", "u": 1}, "p": "1 bar"}
    study = mcuq.Study(inputs=inputs, equations={"rho": "fluid.density('Water', T=T, p=p)"})
    found = [notice.message for notice in study.program.notices if notice.code == "regime_change"]
    assert [words in text and "liquid phase into the gas phase" in text for text in found] == [True] * bool(words)


def test_a_derivative_next_to_saturation_stays_in_its_phase():
    inputs = {"T": {"value": BOILING - 0.002, "unit": "K", "u": 0.5}, "p": "1 bar"}
    study = mcuq.Study(inputs=inputs, equations={"h": "fluid.enthalpy('Water', T=T, p=p)"})
    u = study.run(monte_carlo=False, origin=False).get("h").linear.u
    assert u == approx(0.5 * PropsSI("C", "P", 1e5, "Q", 0, "Water"), rel=1e-5)


def test_frozen_trials_fail():
    inputs = {"T": {"value": 1, "unit": "degC", "u": 1}, "p": "1 bar"}
    study = mcuq.Study(inputs=inputs, equations={"h": "fluid.enthalpy('Water', T=T, p=p)"})
    result = study.run(trials=2000, seed=1, workers=1, origin=False)
    assert result.get("h").monte_carlo.failed / 2000 == approx(0.159, abs=0.03)


def test_a_difference_in_which_nearly_all_cancels():
    """The common error of 2 K leaves 3e-5 of itself in the difference."""
    inputs = {"T": {"value": 330, "unit": "K", "u": 2}, "rise": {"value": 0.1, "unit": "delta_degC", "u": 5e-5}}
    equations = {"dh": "fluid.enthalpy('Water', T=T + rise, p=p) - fluid.enthalpy('Water', T=T, p=p)"}
    draws, results = trials_of(mcuq.Study(inputs=inputs | {"p": "3 bar"}, equations=equations), "numpy", 300)
    T = 330 + 2 * draws["T"][0]
    direct = PropsSI("H", "T", T + 0.1 + 5e-5 * draws["rise"][0], "P", 3e5, "Water")
    direct -= PropsSI("H", "T", T, "P", 3e5, "Water")
    assert results[0] == approx(direct, abs=2e-3 * direct.std(), rel=0)


@pytest.mark.parametrize("bracket", [None, [280, 700]])
def test_an_unknown_temperature_in_rows_of_both_phases(bracket):
    nominal = np.array([[1e5], [3e5], [2.9e6]])
    inputs = {"h": {"value": nominal[:, 0].tolist(), "along": "run", "unit": "J/kg", "u": 900}, "p": "1 bar"}
    inputs["near"] = {"value": [300, 340, 470], "along": "run", "unit": "K"}
    solved = {"solve": "fluid.enthalpy('Water', T=T, p=p) = h", "unit": "K", "start": "near", "bracket": bracket}
    study = mcuq.Study(inputs=inputs, equations={"T": solved}, outputs={"T": {}})
    for evaluator in ("numpy", "compiled"):
        draws, results = trials_of(study, evaluator, 64)
        direct = PropsSI("T", "H", (nominal + 900 * draws["h"]).ravel(), "P", 1e5, "Water")
        assert results.ravel() == approx(direct, abs=2e-5, rel=0)
    u = study.program.linearisation.uncertainty(study.program.nodes[0])
    assert u == approx(900 / PropsSI("C", "H", nominal[:, 0], "P", 1e5, "Water"), rel=1e-5)
    assert any(surrogate.is_covered for _, surrogate in study.program.scope.context.surrogates.values())


def test_any_model_may_ask_for_a_surrogate(monkeypatch):
    monkeypatch.setattr(mcuq.registry.entries, "REGISTERED", mcuq.registry.registered())
    calls = []

    @mcuq.model(name="lab.costly", surrogate=True, vectorised=False)
    def costly(x):
        calls.append(x)
        return np.exp(x)

    inputs = {"x": {"value": np.linspace(0, 1, 40).tolist(), "along": "run", "u": 0.02}}
    study = mcuq.Study(inputs=inputs, equations={"y": "lab.costly(x)"})
    draws, results = trials_of(study, "compiled", 5000)
    assert results == approx(np.exp(np.linspace(0, 1, 40)[:, None] + 0.02 * draws["x"]), abs=1e-7, rel=0)
    assert len(calls) < 5000  # of 200,000 samples


def test_the_heat_pump_finds_its_truth_with_any_workers():
    from mcuq.start.examples import SHIPPED

    one, two = (
        mcuq.load(SHIPPED / "heat_pump").run(trials=20_000, seed=1, workers=workers, origin=False) for workers in (1, 2)
    )
    assert [row.monte_carlo.u for row in one.results] == [row.monte_carlo.u for row in two.results]
    for run in (1, 2, 3):
        for name, truth in (("refrigerant_flow", 40), ("efficiency", 0.68)):  # as make_runs.py has them
            row = one.get(name, run=run)
            assert row.value == approx(truth, abs=2.5 * row.linear.u)
            assert row.monte_carlo.u == approx(row.linear.u, rel=0.03)
    assert not {"regime_change", "costly_trials", "failed_trials", "unshared_error"} & codes(one)
