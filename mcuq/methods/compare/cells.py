"""A study as a spreadsheet holds it: the same graph, with a mark on every input, equation and fit parameter."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.program import Program
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.fitting.fit import Fit
from mcuq.graph.node import Node, Operation
from mcuq.graph.rows import spread_to
from mcuq.graph.subgraph import derivative
from mcuq.study.schema import FitSection


class Cell(Operation):
    """Passes its argument on unchanged. `step` is the key of the study file that computes it."""

    elementwise = True

    def __init__(self, step: str, name: str) -> None:
        self.step = step
        self.name = name

    def evaluate(self, *args: Array) -> Array:
        return args[0]

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        return 1.0


def _cell(node: Node, step: str, name: str = "") -> Node:
    return node.graph.apply(Cell(step, name or step.partition(".")[2]), node) if node.leaves else node


class _Marks(Hooks):
    def quantity(self, context: Context, key: str, quantity: Quantity) -> Quantity:
        return quantity.with_node(_cell(quantity.node, key))

    def fit(self, scope: Scope, name: str, section: FitSection) -> Fit:
        fit = super().fit(scope, name, section)
        _mark_parameters(fit, f"fits.{name}")
        return fit


def compile_cells(recompile: Callable[[Hooks], Program]) -> tuple[Program, list[Node]]:
    """The program with its cells marked, and the cell of each output.

    The plain program will not do: it merges equal expressions, and so forgets which of them had a name.
    """
    program = recompile(_Marks())
    return program, [_cell(output.node, f"outputs.{output.name}") for output in program.outputs]


def _mark_parameters(fit: Fit, step: str) -> None:
    """Make the curve a function of the parameters as they are printed, and not of the centred ones, to first order."""
    graph = fit.context.graph
    groups = len(fit.by)
    leaves = [graph.leaf(f"{step} {k}", working.nominal) for k, working in enumerate(fit.working_parameters)]
    printed = fit.form.public(leaves, [quantity.node for quantity in fit.frame])
    # The slopes are (printed, working, groups), and their inverse is (groups, working, printed).
    slopes = np.array([[np.broadcast_to(derivative(p, leaf).value[:, 0], groups) for leaf in leaves] for p in printed])
    inverse = np.linalg.inv(slopes.transpose(2, 0, 1))
    changes = []
    for name, parameter in fit.parameters.items():
        cell = _cell(spread_to(parameter.node, groups), step, f"{fit.name}.{name}")
        fit.parameters[name] = parameter.with_node(cell)
        changes.append(cell - graph.constant(cell.value))
    for k, working in enumerate(fit.working_parameters):
        terms = (graph.constant(inverse[:, k, j]) * change for j, change in enumerate(changes))
        fit.working_parameters[k] = working.with_node(sum(terms, graph.constant(working.nominal)))
