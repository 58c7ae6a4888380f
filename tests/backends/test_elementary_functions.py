"""Compiled functions against extended precision, and against NumPy where the arguments are special."""

import itertools

import numpy as np
import pytest

from mcuq.backends import Backends, reference_evaluator
from mcuq.backends.compiled import elementary
from mcuq.backends.compiled.values import UFUNCS
from mcuq.graph.elementwise import Function
from mcuq.graph.node import Graph

pytestmark = pytest.mark.usefixtures("_each_processor")

COUNT = 50_000
RANDOM = np.random.default_rng(1)


def even(low, high):
    return RANDOM.uniform(low, high, COUNT)


def spread(low, high):
    """Numbers whose logarithms are even."""
    return np.exp(even(low, high))


def both_signs(values):
    return values * RANDOM.choice([-1, 1], len(values))


def joined(*ranges):
    return (np.concatenate(ranges),)


POSITIVE = joined(spread(-744, 709), even(0.4, 3), 1 + both_signs(spread(-36, -1)))
ANGLES = joined(even(-7, 7), even(-1e9, 1e9), np.arange(COUNT) * 3001 * np.pi / 2, spread(-50, 700))
BASES = np.concatenate([spread(-0.4, 0.4), spread(-740, 700), -even(0.1, 10)])
ARGUMENTS = {
    "exp": joined(even(-745, 709.7), even(-1, 1)),
    "expm1": joined(even(-45, 709.7), even(-2, 2), both_signs(spread(-50, 0))),
    "log": POSITIVE,
    "log2": POSITIVE,
    "log10": POSITIVE,
    "log1p": joined(even(-1, 2), both_signs(spread(-45, 0)), spread(0, 709)),
    "sin": ANGLES,
    "cos": ANGLES,
    "power": (BASES, np.append(RANDOM.uniform(-740, 705, 2 * COUNT) / np.log(BASES[:-COUNT]), np.rint(even(-99, 99)))),
}
SPECIAL = [0.0, 5e-324, 1e-310, 2.3e-308, 1e-20, 0.5, 1.0, 2.0, 2.5, 3.0, 709.8, 745.1, 1e3, 2.0**53, 1.7e308, np.inf]
SPECIAL = [*SPECIAL, *(-number for number in SPECIAL), np.nan]
OF_TWO = {"add", "subtract", "multiply", "divide", "power", "minimum", "maximum", "unwrap", "strong_multiply"}
OF_TWO |= {name for name in UFUNCS if name.startswith(("less", "greater", "logical")) or name.endswith("equal")}


def evaluated(name, args, evaluator):
    graph = Graph()
    node = graph.apply(Function(name), *(graph.leaf(str(place), 1.0) for place in range(len(args))))
    return evaluator([node]).evaluate({str(place): arg[None] for place, arg in enumerate(args)}).results[0]


def compiled(nodes):
    return Backends("compiled").for_drawing(nodes, 1)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="this platform has no extended precision")
@pytest.mark.parametrize("name", ARGUMENTS)
def test_within_two_ulp(name):
    args = ARGUMENTS[name]
    exact = getattr(np, name)(*(arg.astype(np.longdouble) for arg in args))
    ulp = np.spacing(np.abs(exact.astype(float)))
    assert (np.abs(evaluated(name, args, compiled) - exact) / ulp).max() < 2


@pytest.mark.parametrize("name", sorted({*elementary.FUNCTIONS, *UFUNCS, *OF_TWO, "where"} - {"isnan", "isfinite"}))
def test_special_values_are_those_of_numpy(name):
    count = 3 if name == "where" else 2 if name in OF_TWO else 1
    args = np.array(list(itertools.product(SPECIAL, repeat=count))).T
    ours, numpys = (evaluated(name, args, evaluator) for evaluator in (compiled, reference_evaluator))
    np.testing.assert_allclose(ours, numpys, rtol=7e-16, atol=0)
    if name in elementary.FUNCTIONS:
        assert (np.signbit(ours) == np.signbit(numpys))[numpys == 0].all()


def test_whole_logarithms_and_powers_are_exact():
    exponents = np.arange(0.0, 23)
    assert (evaluated("log10", [10**exponents], compiled) == exponents).all()
    assert (evaluated("log2", [2**exponents], compiled) == exponents).all()
    assert (evaluated("power", [np.full(23, 3.0), exponents], compiled) == [3**n for n in range(23)]).all()
