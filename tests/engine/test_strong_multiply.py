"""A product in which a zero outweighs whatever the other factor is."""

import numpy as np

from mcuq.graph.elementwise import apply
from mcuq.graph.node import Graph
from mcuq.graph.subgraph import derivative


def test_a_zero_factor_outweighs_what_is_not_finite():
    product = apply("strong_multiply", [0, np.nan, 2, 2, np.inf], [np.inf, 0, 3, np.nan, -1])
    np.testing.assert_array_equal(product, [0, 0, 6, np.nan, -np.inf])


def test_the_slope_by_each_factor_is_the_other():
    graph = Graph()
    a = graph.leaf("a", 2)
    b = graph.leaf("b", 3)
    product = apply("strong_multiply", a, b)
    assert [derivative(product, leaf).value.item() for leaf in (a, b)] == [3, 2]
