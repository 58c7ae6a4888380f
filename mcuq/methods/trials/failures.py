"""Tracing failed trials to the equation that first failed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mcuq.backends import Evaluation
from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.graph.index import Index
from mcuq.graph.node import Node, ancestors
from mcuq.graph.opaque import Call, GroupCall
from mcuq.graph.rows import Take
from mcuq.results.records import Failure


class FailureTracer:
    """Follows what is not finite from an output back to where it began."""

    def __init__(self, program: Program) -> None:
        self.program = program
        named = [
            (f"{'inputs' if n in program.inputs else 'equations'}.{n}", q.node, q.index)
            for n, q in program.quantities.items()
        ]
        named += [
            (f"fits.{name}", part.node, part.index)
            for name, fit in program.fits.items()
            for part in fit.working_parameters
        ]
        named.sort(key=lambda item: item[1].id)
        named += [(f"outputs.{output.name}", output.node, output.index) for output in program.outputs]
        self.order = [node for node in ancestors(program.nodes) if node.leaves]
        self.owners: dict[int, tuple[str, Index]] = {}
        for key, node, index in named:
            for part in ancestors([node], lambda other: other.id in self.owners):
                self.owners.setdefault(part.id, (key, index))

    def trace(self, evaluation: Evaluation) -> list[Failure]:
        """The failures among the trials of an evaluation of the program's outputs that has kept all its values."""
        values = evaluation.values
        # Whether each bad element reaches an output; one in a branch not taken does not.
        reaches = {node.id: ~np.isfinite(values[node.id]) for node in self.program.nodes if node.leaves}
        origins = []
        for node in reversed(self.order):
            bad = reaches.get(node.id)
            if bad is None or not bad.any():
                continue
            explained = np.zeros(bad.shape[1], dtype=bool)
            for arg in (arg for arg in node.args if arg.leaves):
                passed = _back(node, arg, bad) & ~np.isfinite(values[arg.id])
                reaches[arg.id] = reaches.get(arg.id, False) | passed
                explained |= passed.any(axis=0)
            origins.append((node, bad & ~explained))
        failures, counted = [], False
        for node, bad in sorted(origins, key=lambda item: item[0].id):
            first = bad.any(axis=0) & ~np.asarray(counted)
            counted = counted | first
            if first.any():
                trial = int(first.argmax())
                failures.append(self._describe(node, int(first.sum()), int(bad[:, trial].argmax()), trial, values))
        return merge_failures(failures)

    def _describe(self, node: Node, count: int, row: int, trial: int, values: Mapping[int, Array]) -> Failure:
        key, index = self.owners[node.id]
        operation, error = node.operation, ""
        on_index = node.rows % len(index) == 0 and node.rows // len(index) <= len(
            getattr(operation, "entries", "") or "1"
        )
        row_key = index.key(row % len(index)) if on_index else {}
        found, units = {}, {}
        if isinstance(operation, Call) and not isinstance(operation, GroupCall):
            sample = [float(values[arg.id][row % arg.rows, trial % values[arg.id].shape[1]]) for arg in node.args]
            found = dict(zip(operation.names, sample, strict=True))
            units = {name: operation.model.units[name] for name in found}
            error = operation.attempt(*sample)[1]
        for used in () if found else self.program.uses.get(key, ()):
            quantity = self.program.quantities.get(name := used.partition(".")[2])
            if quantity is None or quantity.node.id not in values or quantity.summed:
                continue
            if set(quantity.index.keys) <= set(row_key):
                own = quantity.index.rows.get(tuple(row_key[column] for column in quantity.index.keys), 0)
                array, unit = values[quantity.node.id], quantity.shown_unit()
                found[name] = float(array[own % len(array), trial % array.shape[1]] - quantity.zero(unit)) / unit.factor
                units[name] = unit.text
        return Failure(key, count, row_key, found, units, error)


def _back(node: Node, arg: Node, bad: Array) -> Array:
    """The elements of an argument that feed these elements of the node."""
    operation = node.operation
    if isinstance(operation, Take):
        fed = np.zeros((arg.rows, bad.shape[1]), dtype=bool)
        np.logical_or.at(fed, operation.rows, bad)
        return fed
    if operation is not None and operation.elementwise and arg.rows == node.rows:
        return bad
    return np.asarray(bad.any(axis=0, keepdims=True))


def merge_failures(failures: Iterable[Failure]) -> list[Failure]:
    """One record a step, with the first example."""
    merged: dict[str, Failure] = {}
    for failure in failures:
        known = merged.get(failure.step)
        merged[failure.step] = failure if known is None else replace(known, trials=known.trials + failure.trials)
    return list(merged.values())
