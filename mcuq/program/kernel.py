"""Elementwise parts of the graph as functions of their own, for solvers to call many times a trial."""

from collections.abc import Collection, Sequence
from typing import Any

from mcuq.messages import StudyError
from mcuq.program.elementwise import apply, rebuild
from mcuq.program.graph import Leaf, Node, ancestors


def derivative(node: Node, leaf: Node) -> Node:
    """The symbolic derivative of an elementwise node by one leaf."""
    zero = node.graph.constant(0)
    slopes = {leaf.id: node.graph.constant(1)}
    for step in ancestors([node], lambda other: not leaf.leaves <= other.leaves):
        if step.operation is None or step.id in slopes or not leaf.leaves <= step.leaves:
            continue
        if not step.operation.elementwise:
            raise StudyError("a formula or an implicit equation must work row by row on its unknowns.")
        inner = [slopes.get(arg.id, zero) for arg in step.args]
        if step.operation.signature() == "where":  # the branch not taken may be NaN
            slopes[step.id] = apply("where", step.args[0], inner[1], inner[2])
            continue
        total = zero
        for position, slope in enumerate(inner):
            if not slope.equals(0):
                outer = zero + step.operation.slope(position, step.args, step)
                total = total if outer.equals(0) else total + outer * slope
        slopes[step.id] = total
    return slopes.get(node.id, zero)


def frontier(outputs: Sequence[Node], leaves: Collection[Node]) -> list[Node]:
    """What the outputs need that these leaves do not reach, single numbers apart."""
    names = frozenset().union(*(leaf.leaves for leaf in leaves))
    found = ancestors(outputs, lambda node: names.isdisjoint(node.leaves))
    return [node for node in found if names.isdisjoint(node.leaves) and (node.leaves or node.rows > 1)]


class Kernel:
    """The outputs as a function of the inputs, on nodes or on arrays of any shapes that broadcast."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self.inputs = [node.id for node in inputs]
        self.outputs = [node.id for node in outputs]
        self.constants: dict[int, Any] = {}
        self.steps = []
        for node in ancestors(outputs, lambda other: other.id in self.inputs):
            if node.id in self.inputs:
                continue
            if node.operation is None and node.rows == 1:
                self.constants[node.id] = node.value[0, 0]
            elif node.operation is None or isinstance(node.operation, Leaf) or not node.operation.elementwise:
                raise StudyError("a formula or an implicit equation must work row by row on its unknowns.")
            else:
                self.steps.append((node.id, node.operation, [arg.id for arg in node.args]))
        self.slow = any(operation.slow for _, operation, _ in self.steps)

    def __call__(self, *args: Any) -> list[Any]:
        values = self.constants | dict(zip(self.inputs, args, strict=True))
        for target, operation, sources in self.steps:
            values[target] = rebuild(operation, [values[source] for source in sources])
        return [values[output] for output in self.outputs]
