import math

import numpy as np
import pandas as pd
import pytest
from compare_cases import only

import mcuq
from mcuq.compare import compare_methods

INPUTS = {"x": {"value": 10, "u": 3}, "z": {"value": 5, "u": 4}}


def stepwise(equations, inputs=INPUTS, **sections):
    study = mcuq.Study(inputs=inputs, equations=equations, outputs={"y": {}}, **sections)
    comparison = compare_methods(study, methods="stepwise_rss", seed=1)
    return comparison.results[0].methods["stepwise_rss"], comparison


def test_a_chain_without_shared_errors_equals_linear():
    answer, comparison = stepwise({"a": "2 * x", "y": "a + z"})
    assert (answer.u, answer.losses, comparison.lossy_steps) == (pytest.approx(math.sqrt(52)), (), ())


def test_one_equation_counts_a_repeated_input_correctly():
    assert stepwise({"y": "(x + z) - x"})[0].u == pytest.approx(4)


def test_it_names_the_step_and_the_size_of_the_loss():
    answer, comparison = stepwise({"total": "x + z", "net": "total - x", "y": "2 * net"})
    assert answer.u == pytest.approx(2 * math.sqrt(9 + 16 + 9))
    (loss,), (step,) = answer.losses, comparison.lossy_steps
    assert (loss.step, loss.variance, loss.factor) == (
        "equations.net",
        pytest.approx(72),
        pytest.approx(math.sqrt(34) / 4),
    )
    assert (set(step.between), step.sources) == ({"total", "x"}, ("x",))
    assert "46 % too large" in comparison.findings[0]


@pytest.mark.parametrize("count", [3, 12, 40])
def test_the_quantities_of_a_loss_come_in_the_order_of_the_study(count):
    names = [f"q{count - i}" for i in range(count)]
    equations = {name: f"{i + 2} * x" for i, name in enumerate(names)}
    _, comparison = stepwise(equations | {"y": " + ".join(reversed(names))})
    assert comparison.lossy_steps[0].between == tuple(names)


def test_the_order_of_a_loss_is_as_written_and_not_as_computed():
    _, comparison = stepwise({"late": "2 * early", "early": "3 * x", "y": "early + late"})
    assert comparison.lossy_steps[0].between == ("late", "early")


def test_equal_equations_under_two_names_are_two_cells():
    answer, comparison = stepwise({"a": "2 * x", "b": "2 * x", "y": "a - b"})
    assert (answer.u, answer.losses[0].factor) == (pytest.approx(6 * math.sqrt(2)), None)
    assert "in truth cancels" in comparison.findings[0]


def test_the_losses_of_several_steps_account_for_the_whole_error():
    answer, _ = stepwise({"a": "2 * x", "b": "a + x", "c": "b + z", "y": "c - a"})
    variance, true = 36 + 9 + 16 + 36, 25
    assert answer.u**2 == pytest.approx(variance)
    assert {loss.step: loss.variance for loss in answer.losses} == pytest.approx(
        {"equations.b": -36, "equations.y": 108}
    )
    assert math.prod(loss.factor for loss in answer.losses) ** 2 == pytest.approx(variance / true)


def test_a_shared_gain_is_wrongly_averaged_away():
    inputs = {"x": {"column": "x", "errors": {"gain": {"u": "1 %", "per": []}}}}
    answer, comparison = stepwise({"y": "mean(x)"}, inputs, data=pd.DataFrame({"x": [100.0] * 400}))
    assert (answer.u, answer.losses[0].factor) == (pytest.approx(0.05), pytest.approx(0.05))
    assert "the rows of x" in comparison.lossy_steps[0].message


def test_stated_correlations_are_dropped_as_in_gum_h2(studies):
    study = mcuq.load(studies / "resistance")
    assert [answer.u for answer in only(study, "stepwise_rss")] == pytest.approx([0.1945, 0.2009, 0.2041], abs=6e-5)


def test_the_parameters_of_a_line_are_taken_as_independent():
    x = np.arange(21.0, 32)
    y = 0.3 * x + np.sin(5 * x)
    covariance = np.polyfit(x, y, 1, cov=True)[1]
    inputs, fits = {"x": {"column": "x"}, "v": {"column": "v"}}, {"cal": {"model": "line", "x": "x", "y": "v"}}
    for expression in ("cal(30)", "cal.a + cal.b * 30"):
        answer, comparison = stepwise({"y": expression}, inputs, fits=fits, data=pd.DataFrame({"x": x, "v": y}))
        assert answer.u**2 == pytest.approx(900 * covariance[0, 0] + covariance[1, 1])
        assert answer.losses[0].variance == pytest.approx(-60 * covariance[0, 1])
        assert set(comparison.lossy_steps[0].between) == {"cal.a", "cal.b"}


def test_degrees_of_freedom_follow_welch_and_satterthwaite(studies):
    (answer,) = only(mcuq.load(studies / "end_gauge"), "stepwise_rss")
    assert (answer.interval[1] - answer.estimate, answer.u) == (
        pytest.approx(92.5, abs=0.05),
        pytest.approx(31.664, abs=5e-4),
    )


def test_a_fit_parameter_keeps_the_degrees_of_freedom_of_the_residuals(studies):
    comparison = compare_methods(mcuq.load(studies / "calibration_line"), methods="stepwise_rss,linear")
    methods = comparison.get("line.b").methods
    assert methods["stepwise_rss"].interval == pytest.approx(methods["linear"].interval)


def test_an_implicit_equation_is_a_step():
    answer, _ = stepwise({"root": {"solve": "root**2 = x", "start": 3}, "y": "root**2 - x"})
    assert (answer.u, answer.losses[0].step) == (pytest.approx(3 * math.sqrt(2)), "equations.y")


def test_on_swirl_it_goes_wrong_where_the_fitted_curves_are_averaged(studies):
    comparison = compare_methods(mcuq.load(studies / "swirl"), methods="stepwise_rss,linear")
    for row in comparison.results:
        answer, linear = row.methods["stepwise_rss"], row.methods["linear"]
        if linear.u:
            assert answer.u**2 - sum(loss.variance for loss in answer.losses) == pytest.approx(linear.u**2, rel=1e-4)
    for output, step in (("PII", "equations.W_avg"), ("HTII", "equations.Nu_avg")):
        assert comparison.get(output, config="45deg_4").methods["stepwise_rss"].losses[0].step == step
    assert "equations.W_avg loses the covariance between fan.a and fan.b" in comparison.findings[0]


@pytest.mark.slow
def test_every_shipped_study_is_accounted_for(studies):
    for file in sorted(studies.glob("*/study.toml")):
        for row in compare_methods(mcuq.load(file), methods="stepwise_rss,linear").results:
            answer, linear = row.methods["stepwise_rss"], row.methods["linear"]
            assert answer.estimate == pytest.approx(row.value, rel=1e-7, abs=1e-9), (file, row.label)
            explained = linear.u**2 + sum(loss.variance for loss in answer.losses)
            assert answer.u**2 == pytest.approx(explained, rel=1e-4), (file, row.label)
