"""Equations that are solved together, against closed forms and SciPy. All data are synthetic."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, root
from scipy.stats import norm

import mcuq
from mcuq.backends import Backends
from mcuq.messages import StudyError
from mcuq.registry import model

BACK_ENDS = ["numpy", "compiled"]


def trials(study, evaluator, count=64):
    """Each input and equation in each trial, as (rows, trials) in SI."""
    program = study.program
    nodes = [quantity.node for quantity in program.quantities.values()]
    random = np.random.default_rng(1)
    draws = {name: random.standard_normal((source.size, count)) for name, source in program.sources.items()}
    with np.errstate(all="ignore"):
        results = Backends(evaluator).for_drawing(nodes, 1).evaluate(draws).results
    return dict(zip(program.quantities, np.split(results, np.cumsum([node.rows for node in nodes])), strict=False))


def nominal(study, name):
    return study.program.quantities[name].nominal


def linear_u(study, name):
    return study.program.linearisation.uncertainty(study.program.quantities[name].node)


# Three reservoirs, whose pipes meet at a junction of head H. A flow towards the junction is positive.
NETWORK = {
    **{"z1": (60, 0.1, "m"), "z2": (30, 0.1, "m"), "z3": (10, 0.1, "m")},
    **{"D1": (0.3, 0.003, "m"), "D2": (0.2, 0.002, "m"), "D3": (0.25, 0.002, "m")},
    **{"L1": (1000, 5, "m"), "L2": (600, 5, "m"), "L3": (1500, 5, "m")},
    **{"k": (2e-4, 3e-5, "m"), "nu": (1e-6, 2e-8, "m^2/s"), "g": (9.81, 0.001, "m/s^2")},
}


def network(**starts):
    """The equation of H does not hold H, and with the default starts every unknown is 1."""
    equations = {"H": {"solve": "Q1 + Q2 + Q3 = 0", "unit": "m"}}
    for i in "123":
        equations[f"v{i}"] = f"Q{i} / (pi / 4 * D{i}^2)"
        equations[f"Q{i}"] = {"solve": f"z{i} - H = f{i} * L{i} / D{i} * v{i} * abs(v{i}) / (2 * g)", "unit": "L/s"}
        colebrook = f"-2 * log10(k / (3.7 * D{i}) + 2.51 * nu / (abs(v{i}) * D{i} * sqrt(f{i})))"
        equations[f"f{i}"] = {"solve": f"1 / sqrt(f{i}) = {colebrook}"}
    for name, section in equations.items():
        if name[0] in starts:
            section["start"] = starts[name[0]]
    inputs = {name: {"value": value, "u": u, "unit": unit} for name, (value, u, unit) in NETWORK.items()}
    return mcuq.Study(inputs=inputs, equations=equations, outputs=["H", "Q1", "Q2", "Q3"])


def network_by_scipy(given):
    """For a known loss of head, Colebrook's equation gives the velocity outright. That leaves one unknown."""
    z, diameter, length = (np.array([given[f"{name}{i}"] for i in "123"]) for name in "zDL")

    def flows(head):
        scale = np.sqrt(2 * given["g"] * diameter * np.abs(z - head) / length)
        speed = -2 * scale * np.log10(given["k"] / (3.7 * diameter) + 2.51 * given["nu"] / (diameter * scale))
        return np.sign(z - head) * speed * np.pi / 4 * diameter**2

    head = brentq(lambda head: flows(head).sum(), 31, 59, xtol=1e-14)
    return np.array([head, *flows(head)])


@pytest.mark.parametrize("evaluator", BACK_ENDS)
def test_a_pipe_network_matches_scipy_in_each_trial(evaluator):
    values = trials(network(f=0.02), evaluator)
    for trial in range(64):
        expected = network_by_scipy({name: values[name][0, trial] for name in NETWORK})
        assert [values[name][0, trial] for name in ("H", "Q1", "Q2", "Q3")] == approx(expected, rel=1e-11)


def test_the_linear_u_of_a_pipe_network_matches_finite_differences():
    given = {name: value for name, (value, _, _) in NETWORK.items()}
    terms = [
        network_by_scipy(given | {name: value + u / 1000}) - network_by_scipy(given | {name: value - u / 1000})
        for name, (value, u, _) in NETWORK.items()
    ]
    study = network(f=0.02)
    found = [linear_u(study, name)[0] for name in ("H", "Q1", "Q2", "Q3")]
    assert found == approx(500 * np.linalg.norm(terms, axis=0), rel=1e-6)


@pytest.mark.parametrize("starts", [{}, {"Q": 1000, "H": 0, "f": 0.1}, {"Q": -0.01, "H": 500, "f": 0.001}, {"Q": 0}])
def test_rough_starts_are_enough(starts):
    expected = network_by_scipy({name: value for name, (value, _, _) in NETWORK.items()})
    study = network(**starts)
    assert [nominal(study, name)[0] for name in ("H", "Q1", "Q2", "Q3")] == approx(expected, rel=1e-11)


@pytest.mark.parametrize("evaluator", BACK_ENDS)
@pytest.mark.parametrize("count", [2, 5, 14])
def test_a_linear_system_of_very_different_sizes_matches_its_closed_form(count, evaluator):
    random = np.random.default_rng(count)
    plain = random.normal(size=(count, count)) * (1 - np.eye(count))  # no unknown is in its own equation
    of_rows, of_columns = 10.0 ** random.integers(-12, 12, (2, count, 1))
    matrix = of_rows * plain * of_columns.T
    inverse = np.linalg.inv(plain) / of_columns / of_rows.T
    inputs = {f"b{i}": {"value": float(b), "u": "1 %"} for i, b in enumerate(of_rows[:, 0])}
    sums = [" + ".join(f"({a:.17g}) * x{j}" for j, a in enumerate(row) if a) for row in matrix]
    study = mcuq.Study(inputs=inputs, equations={f"x{i}": {"solve": f"{left} = b{i}"} for i, left in enumerate(sums)})
    values = trials(study, evaluator)
    expected = inverse @ np.vstack([values[name] for name in inputs])
    assert np.vstack([values[f"x{i}"] for i in range(count)]) == approx(expected, rel=1e-9, abs=0)
    u = np.linalg.norm(inverse * 0.01 * of_rows.T, axis=1)
    assert [linear_u(study, f"x{i}")[0] for i in range(count)] == approx(u, rel=1e-9, abs=0)


def exchanger(hot=None, cold=None, duty="UA * (a - b) / log(a / b)"):
    inputs = {
        "Th": {"value": [80, 60, 95], "along": "run", "unit": "degC", "u": 0.2},
        "Tc": {"value": 15, "unit": "degC", "u": 0.2},
        "Ch": {"value": 800, "unit": "W/K", "u": "1 %"},
        "Cc": {"value": [1500, 500], "along": "pump", "unit": "W/K", "u": "1 %"},
        "UA": {"value": 1.2, "unit": "kW/K", "u": "5 %"},
    }
    equations = {
        "Q": {"solve": f"Q = {duty}", "unit": "kW"},
        "a": "Th - Tc_out",
        "b": "Th_out - Tc",
        "Th_out": {"solve": "Q = Ch * (Th - Th_out)", "unit": "degC", **(hot or {"start": 40})},
        "Tc_out": {"solve": "Q = Cc * (Tc_out - Tc)", "unit": "degC", **(cold or {"start": 30})},
    }
    return mcuq.Study(inputs=inputs, equations=equations, outputs=["Q", "Th_out", "Tc_out"])


def assert_effectiveness_ntu(study, evaluator):
    values = trials(study, evaluator)
    index = study.program.quantities["Q"].index
    assert len(index) == 6
    hot_inlet, cold = (values[name][study.program.quantities[name].index.lookup(index)] for name in ("Th", "Cc"))
    least = np.minimum(values["Ch"], cold)
    ratio = least / np.maximum(values["Ch"], cold)
    decay = np.exp(-values["UA"] / least * (1 - ratio))
    duty = (1 - decay) / (1 - ratio * decay) * least * (hot_inlet - values["Tc"])  # for counterflow
    assert values["Q"] == approx(duty, rel=1e-10)
    assert values["Th_out"] == approx(hot_inlet - duty / values["Ch"], rel=1e-11)


@pytest.mark.parametrize("evaluator", BACK_ENDS)
@pytest.mark.parametrize(
    "guesses",
    [(), ({"bracket": ["Tc", "Th"]},) * 2, ({"start": "Th"}, {"start": "Tc"})],
    ids=["numbers", "brackets", "the inlets, where the mean difference is 0 / 0"],
)
def test_an_exchanger_matches_effectiveness_ntu_in_every_run(guesses, evaluator):
    assert_effectiveness_ntu(exchanger(*guesses), evaluator)


@pytest.mark.parametrize("vectorised", [True, False])
def test_an_untraced_model_may_stand_in_a_system(vectorised):
    def mean_difference(a, b):
        return (np.asarray(a) - b) / np.log(np.asarray(a) / b)

    mean_difference.__name__ += f"_{vectorised}"
    model(units={"a": "delta_degC", "b": "delta_degC"}, returns="delta_degC", vectorised=vectorised)(mean_difference)
    study = exchanger(duty=f"UA * {mean_difference.__name__}(a, b)")
    assert_effectiveness_ntu(study, "compiled")
    assert linear_u(study, "Q") == approx(linear_u(exchanger(), "Q"), rel=1e-8)


def test_an_untraced_model_with_several_results_may_stand_in_a_system():
    @model(units={"x": "", "y": ""}, returns={"total": "", "product": ""}, vectorised=False)
    def total_and_product(x, y):
        return {"total": float(x) + y, "product": float(x) * y}

    equations = {
        "x": {"solve": "total_and_product(x, y).total = 5", "start": 4},
        "y": {"solve": "total_and_product(x, y).product = p"},
    }
    study = mcuq.Study(inputs={"p": {"value": [4, 6], "along": "run", "u": 0.01}}, equations=equations)
    assert nominal(study, "x") == approx([4, 3])
    assert linear_u(study, "x") == approx([0.01 / 3, 0.01])  # |dx/dp| = 1 / (x - y)


def test_an_untraced_model_may_stand_in_a_single_equation():
    @model(units={"x": ""}, returns="")
    def untraced_cube(x):
        return np.asarray(x) ** 3

    study = mcuq.Study(inputs={"a": {"value": 8, "u": 0.12}}, equations={"x": {"solve": "untraced_cube(x) = a"}})
    assert linear_u(study, "x") == approx(0.01)
    values = trials(study, "numpy")
    assert values["x"] == approx(np.cbrt(values["a"]))


def circle_and_line(u=0.01, c=1.0, **of_x):
    """x + y = c meets the unit circle at x = (c ± √(2 - c²)) / 2."""
    equations = {"x": {"solve": "x^2 + y^2 = 1", **of_x}, "y": {"solve": "x + y = c", "start": 0.5}}
    return mcuq.Study(inputs={"c": {"value": c, "u": u}}, equations=equations)


@pytest.mark.parametrize("evaluator", BACK_ENDS)
@pytest.mark.parametrize(
    ("guess", "sign"), [({"start": 2}, 1), ({"start": -2}, -1), ({"start": 2, "bracket": [0.72, -3]}, -1)]
)
def test_trials_stay_on_the_chosen_branch_and_fail_where_it_ends(guess, sign, evaluator):
    values = trials(circle_and_line(0.3, **guess), evaluator, 500)
    c = values["c"]
    with np.errstate(invalid="ignore"):
        expected = (c + sign * np.sqrt(2 - c**2)) / 2
    assert np.isnan(expected).sum() > 20
    assert values["x"] == approx(expected, abs=1e-11, nan_ok=True)


@pytest.mark.parametrize("evaluator", BACK_ENDS)
def test_a_trial_is_followed_to_where_the_nominal_solution_cannot_be_evaluated(evaluator):
    """The shared error of the pressure is far larger than the drops, so half the trials start at a negative root."""
    equations = {"q": {"solve": "q = sqrt(p0 - p)"}, "p": {"solve": "q = 2 * sqrt(p - (p0 - 1))", "start": 99.5}}
    values = trials(mcuq.Study(inputs={"p0": {"value": 100, "u": 5}}, equations=equations), evaluator)
    assert values["p"] == approx(values["p0"] - 0.8, rel=1e-12)


@pytest.mark.parametrize("evaluator", BACK_ENDS)
def test_unknowns_may_be_zero(evaluator):
    equations = {"x": {"solve": "x = y^2 + 0.3 * y"}, "y": {"solve": "exp(y) - 1 + 0.1 * x = a"}}
    study = mcuq.Study(inputs={"a": {"value": 0, "u": 0.1}}, equations=equations)
    assert linear_u(study, "y") == approx(0.1 / 1.03)
    values = trials(study, evaluator)
    expected = root(lambda y: np.expm1(y) + 0.1 * (y**2 + 0.3 * y) - values["a"][0], np.zeros(64), tol=1e-13).x
    assert values["y"][0] == approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (
            {"x": "x + y = a", "y": "2 * x + 2 * y + 0 * z = 2 * a", "z": "z + 0 * x = 3"},
            "x, y, z are solved together, but they are singular for run 1: the equations of x, y are not independent, "
            "which leaves x, y undetermined",
        ),
        ({"x": "x * y = a", "y": "log(x) + log(y) = 1"}, "the equations of x, y are not independent"),
        ({"x": "x + a * y = 1", "y": "x + 2 * y = 1"}, "singular for run 2"),
        ({"x": "x^2 + y^2 = 2", "y": "x + y = a"}, "singular for run 2 at their solution, x = 1, y = 1"),
        ({"x": "x^2 + y^2 = 1", "y": "x + y = a"}, "no solution was found for run 2.*differ by .* in the equation of"),
        ({"x": "x^2 = y", "y": "y + 0 * x = a - 1"}, "singular for run 1 at their solution"),
        ({"x": "exp(x) + y^2 = 0", "y": "y = a * exp(x)"}, "x, y are solved together, but .* for run 1"),
        ({"x": "sqrt(x - 1e30) = y", "y": "x + y = a"}, "equation of x has no finite value or slope for run 1"),
        ({"x": "sum(a * x) = y", "y": "x + y = a"}, "x, y are solved together, but .* row by row"),
    ],
)
def test_a_system_without_a_regular_solution_is_refused(equations, message):
    inputs = {"a": {"value": [1, 2], "along": "run", "u": 0.1}}
    with pytest.raises(StudyError, match=message):
        _ = mcuq.Study(inputs=inputs, equations={name: {"solve": text} for name, text in equations.items()}).program


@pytest.mark.parametrize("evaluator", BACK_ENDS)
def test_failed_trials_are_traced_to_the_system(evaluator):
    result = circle_and_line(0.2, 1.1, start=2).run(trials=2000, seed=1, workers=1, origin=False, evaluator=evaluator)
    (failure,) = result.failures
    assert failure.step == "equations.x"
    assert "the equations of x, y have no solution" in failure.error
    assert failure.values["c"] > np.sqrt(2)
    expected = 2000 * norm.sf(np.sqrt(2), 1.1, 0.2)
    assert failure.trials == approx(expected, abs=4 * np.sqrt(expected))


def test_every_method_gives_a_system_the_figures_of_its_closed_form():
    """x + y = a and x - y = b make x + y the same as a, which a spreadsheet does not see."""
    inputs = {"a": {"value": [3, 5], "along": "run", "u": 0.4}, "b": {"value": 1, "u": 0.3}}
    study = mcuq.Study(
        inputs=inputs,
        equations={"x": {"solve": "x + y = a"}, "y": {"solve": "x - y = b"}},
        outputs={"y": {}, "total": {"expression": "at(x + y, run=1)"}},
        plan={"sweeps": {"s": {"range": {"b": [0, 2]}, "points": 2, "outputs": ["y"]}}},
    )
    options = {"trials": 1000, "seed": 1, "workers": 1}
    methods = study.compare(methods=["stepwise_rss", "second_order"], **options).get("total").methods
    assert methods["stepwise_rss"].u == approx(0.25 * np.sqrt(2))  # x and y each have u = 0.5 / 2
    assert methods["second_order"].u == approx(0.4)
    budget = study.run(**options).get("y", run=1).linear.budget
    assert {line.source: line.sensitivity for line in budget} == approx({"a": 0.5, "b": -0.5})
    (sweep,) = study.plan(seed=1, workers=1).sweeps
    assert [(point.value, point.u) for point in sweep.results[0].points] == [approx((1.5, 0.25)), approx((0.5, 0.25))]


def test_a_cycle_of_explicit_equations_says_how_to_solve_it():
    inputs = {"a": {"value": 1, "u": 0.1}}
    with pytest.raises(StudyError, match=r'cycle.* x = \{ solve = "x = \.\.\.", start'):
        _ = mcuq.Study(inputs=inputs, equations={"x": "a + y", "y": "x / 2"}).program
    assert nominal(mcuq.Study(inputs=inputs, equations={"x": {"solve": "x = a + y"}, "y": "x / 2"}), "x") == approx(2)


def test_a_start_cannot_name_an_unknown_of_its_system():
    with pytest.raises(StudyError, match="names y, which is not known until"):
        _ = circle_and_line(start="y").program
