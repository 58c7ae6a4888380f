"""The formulas of a workbook as steps of the graph, each over all the cells to which it was copied."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mcuq.base.collector import without_collection
from mcuq.base.messages import StudyError
from mcuq.compiler import cell_checks, cell_scatter
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.inputs import Input
from mcuq.compiler.workbook import Result, SheetModel
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.graph.elementwise import rebuild
from mcuq.graph.groups import Groups
from mcuq.graph.index import SCALAR, Index
from mcuq.graph.node import Node
from mcuq.graph.rows import reduce, spread_to, take
from mcuq.graph.stack import gather
from mcuq.sheets import Cell
from mcuq.sheets.batches import batches
from mcuq.sheets.places import named
from mcuq.sheets.terms import Number, Term, operation
from mcuq.sources.source import Source
from mcuq.units.unit import parse_unit

_REDUCTIONS = {"sum": "add", "least": "minimum", "greatest": "maximum"}


@dataclass
class CellSteps:
    """Under keys such as "workbook.Runs!C2:C9": the formulas as quantities, and what each key of the study rests on."""

    quantities: dict[str, Quantity] = field(default_factory=dict)
    uses: dict[str, tuple[str, ...]] = field(default_factory=dict)


class CellCompiler:
    """Adds a workbook's results to a scope. With `checked`, it also warns of rounding, jumps and scatter."""

    def __init__(
        self, model: SheetModel, scope: Scope, inputs: Mapping[str, Input], hooks: Hooks, checked: bool
    ) -> None:
        self.model = model
        self.scope = scope
        self.context = scope.context
        self.graph = scope.context.graph
        self.lines: dict[Term, Source] = {}  # the scatter of each, by its "excess"
        self._inputs = inputs
        self._hooks = hooks
        self._checked = checked
        self._steps = CellSteps()
        self._made: dict[Term, tuple[Node, int]] = {}  # each term is one row of a node
        self._cells: dict[str, set[Cell]] = {}  # under each key

    @without_collection()
    def compile(self, needed: Collection[str]) -> CellSteps:
        """The results with these keys. One that lacks an input serves only an expression in an error, and is left."""
        model = self.model
        results = {
            key: result
            for key, result in model.results.items()
            if key in needed and all(name in self._inputs for name in result.inputs)
        }
        wanted = [number for result in results.values() for number in result.numbers]
        if self._checked:
            behind = set().union(*(result.behind for result in results.values()))
            stated = model.calculation.marks.cells  # a mean that is itself an input has its error
            wanted += [
                term for term in model.calculation.tape.checks if term.cell in behind and term.cell not in stated
            ]
        for batch in batches(wanted):
            node = self._node(batch)
            self._made |= {term: (node, row) for row, term in enumerate(batch)}
        for key, result in results.items():
            with self.context.at(key.replace("equations.", "outputs.", 1)):
                self._add_result(key, result)
        self._steps.uses |= dict.fromkeys(self._cells, ())
        return self._steps

    def key(self, terms: Iterable[Term]) -> str:
        """The key under which steps, failures and warnings name the cells of these terms."""
        cells = {term.cell for term in terms}
        key = f"workbook.{named(cells, 2)}"
        self._cells.setdefault(key, set()).update(cells)
        return key

    def gathered(self, numbers: Sequence[Number]) -> Node:
        """The node with a row for each of these numbers, or one for all."""
        constants = np.array([0.0 if isinstance(number, Term) else number for number in numbers])
        places: dict[int, int] = {}  # in `nodes`, by a node's id
        nodes: list[Node] = []
        which, rows = np.zeros((2, len(numbers)), dtype=np.intp)
        exact = None
        for at, number in enumerate(numbers):
            if isinstance(number, Term):
                node, rows[at] = self._made[number]
            else:
                if exact is None:
                    exact = self.graph.constant(constants if (constants != number).any() else number)
                node, rows[at] = exact, at
            if node.id not in places:
                places[node.id] = len(nodes)
                nodes.append(node)
            which[at] = places[node.id]
        return gather(nodes, which, rows)

    def all_arguments(self, batch: Sequence[Term]) -> tuple[Node, Groups]:
        """The arguments of these terms end to end, with a group for each term."""
        groups = Groups(np.repeat(np.arange(len(batch)), [len(term.args) for term in batch]))
        return spread_to(self.gathered([arg for term in batch for arg in term.args]), len(groups.member)), groups

    def _node(self, batch: Sequence[Term]) -> Node:
        name = batch[0].name
        if name in ("input", "error"):
            return self._input(batch)
        if name in _REDUCTIONS:
            return reduce(_REDUCTIONS[name], *self.all_arguments(batch))
        if name in cell_scatter.STEPS:
            with self.context.at(self.key(batch)):
                return cell_scatter.STEPS[name](self, batch)
        args = [self.gathered(numbers) for numbers in zip(*(term.args for term in batch), strict=True)]
        if name == "cell":
            labels = [term.cell.address for term in batch]
            index = Index(("cell",), {"cell": labels}, np.arange(len(batch))) if len(batch) > 1 else SCALAR
            key = self.key(batch)
            self._steps.quantities[key] = self._hooks.quantity(self.context, key, Quantity(args[0], index))
            return self._steps.quantities[key].node
        if self._checked:
            cell_checks.check_jump(self, batch, args)
        return rebuild(operation(name), args)

    def _input(self, batch: Sequence[Term]) -> Node:
        """An input in the sheet's own numbers, written so that they are exactly those at nominal."""
        name = batch[0].detail[0]
        entry = self._inputs[name]
        quantity, unit = entry.quantity, entry.reading.unit
        readings = self.model.readings[name]
        if len(quantity.index) != len(readings):
            raise StudyError(
                f"the workbook has {len(readings)} numbers for this input, which cannot take {len(quantity.index)} "
                "values. A workbook's rows are fixed; to add some, write its formulas as equations.",
                f"inputs.{name}",
            )
        saved = self.graph.constant(readings[quantity.index.shown.argsort()])
        error = (
            quantity.node - from_magnitude(saved, quantity.index, unit, entry.section.temperature).node
        ) / unit.factor
        place = {cell: at for at, cell in enumerate(self.model.inputs[name].cells)}
        rows = quantity.index.shown[[place[term.detail[1]] % len(readings) for term in batch]]
        return take(error if batch[0].name == "error" else saved + error, rows)

    def _add_result(self, key: str, result: Result) -> None:
        table, _, name = key.partition(".")
        if table == "inputs":  # other equations see the whole of its cells, and not just its own errors
            entry = self._inputs[name]
            index, unit, temperature = entry.quantity.index, entry.reading.unit, entry.section.temperature
        else:
            section = self.model.study.outputs[name]
            index, unit, temperature = (
                self.model.index(result.place),
                parse_unit(section.unit or ""),
                section.temperature,
            )
        node = self.gathered([result.numbers[at] for at in index.shown.argsort()])
        self.scope.quantities[name] = from_magnitude(node, index, unit, temperature)
        steps = (step for step, cells in self._cells.items() if not cells.isdisjoint(result.behind))
        self._steps.uses[key] = (*(f"inputs.{used}" for used in result.inputs if used != name), *steps)
        if self._checked and table != "inputs":
            for code, message in cell_checks.of_output(self.model, self.context.linearisation, name, node, index):
                self.context.warn(code, message)
            for code, message in cell_scatter.of_result(self.model, result):
                self.context.warn(code, message)
