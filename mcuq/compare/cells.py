"""A study as a spreadsheet holds it: the same graph, with a mark on every input, equation and fit parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcuq.fitting.fit import Fit
from mcuq.program.compiler import _equation, _output, _wanted
from mcuq.program.context import Context
from mcuq.program.data import Data, label_columns
from mcuq.program.expression import parse
from mcuq.program.graph import Node, Operation
from mcuq.program.inputs import InputCompiler
from mcuq.program.kernel import derivative
from mcuq.program.order import Order
from mcuq.program.rows import spread_to
from mcuq.program.scope import Scope
from mcuq.registry import Array
from mcuq.study.schema import StudyFile
from mcuq.tables import Table


class Cell(Operation):
    """Passes its argument on unchanged. `step` is the key of the study file that computes it."""

    elementwise = True

    def __init__(self, step: str, name: str) -> None:
        self.step, self.name = step, name

    def evaluate(self, *args: Array) -> Array:
        return args[0]

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        return 1.0


def _cell(node: Node, step: str, name: str = "") -> Node:
    return node.graph.apply(Cell(step, name or step.partition(".")[2]), node) if node.leaves else node


def compile_cells(study: StudyFile, tables: Mapping[str, Table]) -> tuple[Context, list[Node]]:
    """The context, and the node of each output.

    The compiled Program will not do: it merges equal expressions, and so forgets which of them had a name.
    """
    order, context = Order(study), Context(study.settings.student_t)
    fits: dict[str, Fit] = {}
    scope = Scope(context, {}, fits)
    for name, entry in InputCompiler(context, Data(tables, label_columns(study)), study).compile().items():
        scope.quantities[name] = entry.quantity.with_node(_cell(entry.quantity.node, f"inputs.{name}"))
    for key in order.steps:
        name = key.partition(".")[2]
        with context.at(key):
            if name in study.fits:
                fits[name] = Fit(scope, name, study.fits[name])
                _mark_parameters(fits[name], key)
            else:
                quantity = _equation(scope, order, name)
                scope.quantities[name] = quantity.with_node(_cell(quantity.node, key))
    outputs = []
    for name, section in _wanted(study, fits).items():
        output = _output(scope, name, section, scope.lower(parse(section.expression or name)), "")
        outputs.append(_cell(output.node, f"outputs.{name}"))
    return context, outputs


def _mark_parameters(fit: Fit, step: str) -> None:
    """Make the curve a function of the parameters as they are printed, and not of the centred ones, to first order."""
    graph, groups = fit.context.graph, len(fit.by)
    leaves = [graph.leaf(f"{step} {k}", own.nominal) for k, own in enumerate(fit.own)]
    printed = fit.form.public(leaves, [part.node for part in fit.frame])
    slopes = np.array([[np.broadcast_to(derivative(p, leaf).value[:, 0], groups) for leaf in leaves] for p in printed])
    inverse = np.linalg.inv(slopes.transpose(2, 0, 1))
    changes = []
    for name, parameter in fit.parameters.items():
        cell = _cell(spread_to(parameter.node, groups), step, f"{fit.name}.{name}")
        fit.parameters[name] = parameter.with_node(cell)
        changes.append(cell - graph.constant(cell.value))
    for k, own in enumerate(fit.own):
        terms = (graph.constant(inverse[:, k, j]) * change for j, change in enumerate(changes))
        fit.own[k] = own.with_node(sum(terms, graph.constant(own.nominal)))
