"""Elementwise parts of the graph as functions of their own, for solvers to call many times a trial."""

from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.graph.elementwise import Function, apply, rebuild
from mcuq.graph.node import Node, Operation, ancestors
from mcuq.graph.schedule import Schedule

_STEEP_AT_ZERO = ("power", "sqrt", "cbrt", "strong_multiply")
_NOT_ROW_BY_ROW = "a formula or an implicit equation must work row by row on its unknowns."


def derivative(node: Node, leaf: Node) -> Node:
    """The symbolic derivative of an elementwise node by one leaf, by the chain rule."""
    zero = node.graph.constant(0)
    slopes = {leaf.id: node.graph.constant(1)}
    for step in ancestors([node], lambda other: not leaf.leaves <= other.leaves):
        if step.operation is None or step.id in slopes or not leaf.leaves <= step.leaves:
            continue
        if not step.operation.elementwise:
            raise StudyError(_NOT_ROW_BY_ROW)
        inner = [slopes.get(arg.id, zero) for arg in step.args]
        if step.operation.signature() == "where":  # the branch not taken may be NaN
            slopes[step.id] = apply("where", step.args[0], inner[1], inner[2])
            continue
        total = zero
        for position, slope in enumerate(inner):
            if not slope.equals(0):
                outer = zero + step.operation.slope(position, step.args, step)  # a node, even for a plain number
                if not outer.equals(0):
                    # x / τ does not move with τ at x = 0, however steep its fractional power is there.
                    steep = step.operation.signature() in _STEEP_AT_ZERO and slope.leaves
                    total = total + (apply("strong_multiply", outer, slope) if steep else outer * slope)
        slopes[step.id] = total
    return slopes.get(node.id, zero)


def frontier(outputs: Sequence[Node], leaves: Collection[Node]) -> list[Node]:
    """What the outputs need that these leaves do not reach, single numbers apart."""
    names = frozenset().union(*(leaf.leaves for leaf in leaves))
    reached = ancestors(outputs, lambda node: names.isdisjoint(node.leaves))
    return [node for node in reached if names.isdisjoint(node.leaves) and (node.leaves or node.rows > 1)]


class Subgraph:
    """The outputs as a function of the inputs, on nodes or on arrays of any shapes that broadcast."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self._inputs = [node.id for node in inputs]
        schedule = Schedule(outputs, inputs)
        constants = {key: schedule.nominal[key] for key in schedule.constants}
        has_rows = any(len(value) > 1 for value in constants.values())
        if has_rows or schedule.leaves or not all(step.operation.elementwise for step in schedule.steps):
            raise StudyError(_NOT_ROW_BY_ROW)
        self._constants = {key: value[0, 0] for key, value in constants.items()}
        self._schedule = schedule
        self.slow = schedule.slow

    @property
    def operations(self) -> list[Operation]:
        return [step.operation for step in self._schedule.steps]

    def traced(self, apply: Callable[[Operation, Sequence[Any]], Any], args: Sequence[Any]) -> list[Any]:
        """The outputs for inputs of any other kind, with `apply` for each step."""
        return self._schedule.run(self._constants | dict(zip(self._inputs, args, strict=True)), apply=apply)

    def signature(self) -> Hashable | None:
        """Equal for subgraphs of any studies that do the same arithmetic. None if a step is not a plain function."""
        schedule = self._schedule
        if not all(type(step.operation) is Function for step in schedule.steps):
            return None
        ids = [*self._inputs, *self._constants, *(step.target for step in schedule.steps)]
        places = {key: place for place, key in enumerate(ids)}
        constants = tuple(value.tobytes() for value in self._constants.values())
        steps = tuple((step.operation.signature(), *(places[arg] for arg in step.args)) for step in schedule.steps)
        return len(self._inputs), constants, steps, tuple(places[output] for output in schedule.outputs)

    def __call__(self, *args: Any) -> list[Any]:
        values = self._constants | dict(zip(self._inputs, args, strict=True))
        if any(isinstance(arg, Node) for arg in args):
            return self._schedule.run(values, apply=rebuild)
        return self._schedule.run(values, apply=_on_numbers)


def _on_numbers(operation: Operation, args: Sequence[Any]) -> Any:
    return operation.evaluate(*[np.asarray(arg, dtype=float) for arg in args])
