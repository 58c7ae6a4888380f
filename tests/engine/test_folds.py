"""A trial stays on the branch of the nominal root, or fails. All data are synthetic."""

import numpy as np
import pytest
from pytest import approx

import mcuq
from mcuq.backends import Backends

DRAWS = np.linspace(-6, 6, 1200)


def solved(left, a, u, start, is_system, evaluator):
    """The values of a, and the y at which the left side equals each."""
    equations = {"y": {"solve": f"{left} = a", "start": start}}
    equations["x"] = {"solve": "x = y", "start": start} if is_system else "y"
    program = mcuq.Study(inputs={"a": {"value": a, "u": u}}, equations=equations).program
    nodes = [program.quantities[name].node for name in ("a", "y")]
    with np.errstate(all="ignore"):
        return Backends(evaluator).for_drawing(nodes, 1).evaluate(dict.fromkeys(program.sources, DRAWS[None])).results


@pytest.mark.parametrize("evaluator", ["numpy", "compiled"])
@pytest.mark.parametrize("is_system", [False, True])
class TestBranches:
    @pytest.mark.parametrize("nominal", [1.7, 1.99])
    def test_trials_beyond_the_fold_of_an_s_curve_fail(self, nominal, is_system, evaluator):
        a, y = solved("y^3 - 3*x", nominal, 0.3, -1.5, is_system, evaluator)
        assert np.isnan(y[a > 2]).all()
        assert y[a < 2] == approx(2 * np.cos((np.arccos(a[a < 2] / 2) + 2 * np.pi) / 3))  # Viète's lowest root

    def test_a_far_root_on_the_same_branch_is_kept(self, is_system, evaluator):
        a, y = solved("sinh(x)", 0.5, 10, 1, is_system, evaluator)
        assert y == approx(np.arcsinh(a))
