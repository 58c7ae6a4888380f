"""The steps that lead to some nodes, in order. This is the one walk by which the graph is evaluated."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from mcuq.base.arrays import Array
from mcuq.graph.node import Leaf, Node, Operation, ancestors

Values = dict[int, Any]  # by node id


@dataclass(frozen=True)
class Step:
    """One operation. `target` and `args` are node ids."""

    target: int
    operation: Operation
    args: tuple[int, ...]
    rows: int
    leaves: frozenset[str]
    last_uses: tuple[int, ...]  # the arguments that no later step and no output needs
    spent: tuple[int, ...]  # those of them that a repeat with only some leaves changed would not need either


def on_arrays(operation: Operation, args: Sequence[Array]) -> Array:
    return operation.evaluate(*args)


class Schedule:
    """The way to the `outputs`. The values of the `inputs` are given, so nothing behind them is computed."""

    def __init__(self, outputs: Sequence[Node], inputs: Sequence[Node] = ()) -> None:
        given = {node.id for node in inputs}
        order = ancestors(outputs, lambda node: node.id in given)
        self.outputs = [node.id for node in outputs]
        self.nominal: Values = {node.id: node.value for node in order}
        rest = [node for node in order if node.id not in given]
        self.constants = [node.id for node in rest if node.operation is None]
        self.leaves = {node.operation.name: node.id for node in rest if isinstance(node.operation, Leaf)}
        self.steps = _steps([node for node in rest if node.args], set(self.outputs))

    @property
    def slow(self) -> bool:
        """Whether a step calls Python once per sample."""
        return any(step.operation.slow for step in self.steps)

    def run(
        self,
        values: Values,
        changed: Collection[str] | None = None,
        *,
        keep_all: bool = False,
        apply: Callable[[Operation, Sequence[Any]], Any] = on_arrays,
    ) -> list[Any]:
        """The outputs. `values` holds those of the constants, leaves and inputs, and is updated in place.

        Where `changed` names some leaves, only the steps that they reach are repeated. Values that are spent are
        dropped on the way, unless `keep_all` is set.
        """
        for step in self.steps:
            if changed is not None and step.leaves.isdisjoint(changed):
                continue
            values[step.target] = apply(step.operation, [values[arg] for arg in step.args])
            if not keep_all:
                for arg in step.spent:
                    del values[arg]
        return [values[output] for output in self.outputs]


def _steps(nodes: Sequence[Node], outputs: set[int]) -> list[Step]:
    last_user = {arg.id: node.id for node in nodes for arg in node.args}
    # A step that more leaves reach than reach its argument can be repeated while that argument is not.
    reusable = {arg.id for node in nodes for arg in node.args if arg.leaves != node.leaves}
    steps = []
    for node in nodes:
        assert node.operation is not None
        args = tuple(arg.id for arg in node.args)
        last_uses = tuple(arg for arg in dict.fromkeys(args) if last_user[arg] == node.id and arg not in outputs)
        spent = tuple(arg for arg in last_uses if arg not in reusable)
        steps.append(Step(node.id, node.operation, args, node.rows, node.leaves, last_uses, spent))
    return steps
