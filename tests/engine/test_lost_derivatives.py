"""A removable singularity gives the right linear u, or none. All data are synthetic."""

import numpy as np
import pytest
from pytest import approx

import mcuq

QUOTIENT = "(a - b) / log(a / b)"


def codes(result):
    return [notice.code for notice in result.warnings]


def exchanger(mean, cold=800):
    inputs = {
        "Th": {"value": 80, "unit": "degC", "u": 0.2},
        "Tc": {"value": 15, "unit": "degC", "u": 0.2},
        "Ch": {"value": 800, "unit": "W/K", "u": 8},
        "Cc": {"value": cold, "unit": "W/K", "u": 8},
        "UA": {"value": 1200, "unit": "W/K", "u": 60},
    }
    equations = {
        "a": "Th - co",
        "b": "ho - Tc",
        "y": {"solve": f"y = UA * {mean}", "unit": "W"},
        "ho": {"solve": "y = Ch * (Th - ho)", "unit": "degC", "start": 40},
        "co": {"solve": "y = Cc * (co - Tc)", "unit": "degC", "start": 30},
    }
    return mcuq.Study(inputs=inputs, equations=equations, outputs={"y": {}})


# Near balance, Q = ΔT / (1/UA + 1/(2 Ch) + 1/(2 Cc)), which is 65 K × 480 W/K.
BALANCED_U = 31200 * np.linalg.norm([0.2 / 65, 0.2 / 65, 480 * 60 / 1200**2, *[480 * 4 / 800**2] * 2])


def test_a_balanced_exchanger_has_no_linear_result_from_the_plain_quotient():
    result = exchanger(QUOTIENT).run(monte_carlo=False, origin=False)
    assert (result.results[0].linear.u, result.results[0].recommended) == (None, None)
    assert "lost_derivative" in codes(result)
    quoted = exchanger(QUOTIENT).run(trials=4000, seed=1).results[0].recommended
    assert (quoted.method, quoted.u) == ("monte_carlo", approx(BALANCED_U, rel=0.04))


@pytest.mark.parametrize(("mean", "cold"), [("averages.log_mean(a, b)", 800), (QUOTIENT, 800.1)])
def test_the_model_or_a_slight_imbalance_gives_the_right_u(mean, cold):
    result = exchanger(mean, cold).run(monte_carlo=False, origin=False)
    assert result.results[0].linear.u == approx(BALANCED_U, rel=1e-3)
    assert "lost_derivative" not in codes(result)


@pytest.mark.parametrize(
    "equation", [QUOTIENT, "(a - b) * log(a / b)^-1", {"solve": "a = (y - b) / log(y / b)", "start": 26.1}]
)
@pytest.mark.parametrize("gap", [1e-13, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2])
def test_u_is_right_or_withheld_at_any_distance(equation, gap):
    inputs = {"a": {"value": 26 + gap, "u": 0.2}, "b": {"value": 26, "u": 0.2}}
    try:
        result = mcuq.Study(inputs=inputs, equations={"y": equation}).run(monte_carlo=False, origin=False)
    except mcuq.StudyError:
        assert gap < 1e-3
        assert isinstance(equation, dict)  # the solver may refuse so noisy a residual
        return
    u = result.results[0].linear.u
    if u is None:
        assert gap < 1e-4
        assert "lost_derivative" in codes(result)
    else:  # the logarithmic mean tends to (a + b) / 2
        assert u == approx(0.2 * np.sqrt(5 if isinstance(equation, dict) else 0.5), rel=0.01)


def test_a_true_pole_keeps_its_derivative():
    result = mcuq.Study(inputs={"x": {"value": 1e-6, "u": 1}}, equations={"y": "1 / x"}).run(monte_carlo=False)
    assert result.results[0].linear.u == approx(1e12)


def test_a_result_without_derivatives_has_no_linear_shares_and_is_not_called_exact():
    text = str(exchanger(QUOTIENT).run(monte_carlo=False, origin=True))
    assert "no finite variance to share out" in text
    assert "exact value" not in text
