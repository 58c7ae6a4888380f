"""Tracing failed trials to the equation that first failed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcuq.backends import Evaluation
from mcuq.base.arrays import Array
from mcuq.base.messages import listing
from mcuq.compiler.program import Program
from mcuq.fitting.estimator import Estimator
from mcuq.graph.index import Index
from mcuq.graph.node import Node, ancestors
from mcuq.graph.opaque import Call, GroupCall
from mcuq.graph.rows import Take
from mcuq.graph.systems import System
from mcuq.results.records import Failure, Key

_NO_MINIMUM = (
    "a refit that finds no minimum, most often since a parameter runs off to infinity. Give it finite bounds, or write "
    "the formula in parameters that stay finite, such as its reciprocal"
)


class _Step(NamedTuple):
    """A named part of the study, such as an equation."""

    key: str  # in the study file, such as "equations.Re"
    node: Node
    labels: Index  # of its rows


class _Example(NamedTuple):
    """What a step met in one failed trial, as in a `Failure`."""

    values: dict[str, float]
    units: dict[str, str]
    error: str = ""


def _steps(program: Program) -> list[_Step]:
    """The steps in the order in which they were compiled, with the outputs last."""
    steps = [_Step(key, quantity.node, quantity.index) for key, quantity in program.cells.items()]
    for name, quantity in program.quantities.items():
        section = "inputs" if name in program.inputs else "equations"
        steps.append(_Step(f"{section}.{name}", quantity.node, quantity.index))
    for name, fit in program.fits.items():
        steps += [_Step(f"fits.{name}", parameter.node, parameter.index) for parameter in fit.working_parameters]
    steps.sort(key=lambda step: step.node.id)
    return steps + [_Step(f"outputs.{output.name}", output.node, output.index) for output in program.outputs]


class FailureTracer:
    """Follows what is not finite from an output back to where it began. Masks of elements are (rows, trials)."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._uncertain_nodes = [node for node in ancestors(program.nodes) if node.leaves]
        self._step_of: dict[int, _Step] = {}  # by a node's id: the first step that needs the node
        for step in _steps(program):
            for node in ancestors([step.node], lambda other: other.id in self._step_of):
                self._step_of.setdefault(node.id, step)
        self._outputs_of: dict[int, set[int]] = {}  # by a node's id: the numbers of the outputs that it feeds
        for number, node in enumerate(program.nodes):
            self._outputs_of.setdefault(node.id, set()).add(number)
        for node in reversed(self._uncertain_nodes):
            for arg in node.args:
                self._outputs_of.setdefault(arg.id, set()).update(self._outputs_of[node.id])

    def trace(self, evaluation: Evaluation) -> list[Failure]:
        """The failures among the trials of an evaluation of the program's outputs that has kept all its values.

        A trial counts at the earliest step that fails it for some output, so one output's failures hide no other's.
        """
        failures = []
        trials = evaluation.results.shape[1]
        explained = np.zeros((len(self.program.nodes), trials), dtype=bool)  # (outputs, trials)
        counted: dict[str, Array] = {}  # (trials,) for each step, which may fail at several of its nodes
        for node, failed in self._origins(evaluation.values):
            outputs = list(self._outputs_of[node.id])
            at_step = counted.setdefault(self._step_of[node.id].key, np.zeros(trials, dtype=bool))
            new = failed.any(axis=0) & ~explained[outputs].all(axis=0) & ~at_step
            explained[outputs] |= failed.any(axis=0)
            at_step |= new
            if new.any():
                trial = int(new.argmax())
                row = int(failed[:, trial].argmax())
                failures.append(self._describe(node, int(new.sum()), row, trial, evaluation.values))
        return merge_failures(failures)

    def _origins(self, values: Mapping[int, Array]) -> list[tuple[Node, Array]]:
        """Nodes, the earliest first, each with the mask of its failed elements that no failed argument explains."""
        # The failed elements that reach an output. One in a branch that is not taken does not.
        reaching = {node.id: ~np.isfinite(values[node.id]) for node in self.program.nodes if node.leaves}
        origins = []
        for node in reversed(self._uncertain_nodes):
            failed = reaching.get(node.id)
            if failed is None or not failed.any():
                continue
            explained = np.zeros(failed.shape[1], dtype=bool)
            for arg in node.args:
                if arg.leaves:
                    passed_on = _feeding(node, arg, failed) & ~np.isfinite(values[arg.id])
                    reaching[arg.id] = reaching.get(arg.id, False) | passed_on
                    explained |= passed_on.any(axis=0)
            origins.append((node, failed & ~explained))
        return sorted(origins, key=lambda origin: origin[0].id)

    def _describe(self, node: Node, count: int, row: int, trial: int, values: Mapping[int, Array]) -> Failure:
        """The record of `count` trials that failed at a node, with one element of it as the example."""
        step = self._step_of[node.id]
        row_key = _row_key(node, step.labels, row)
        example = _model_arguments(node, row, trial, values)
        if not example.values:
            example = self._quantities_used(step, row_key, trial, values)._replace(error=example.error)
        return Failure(step.key, count, row_key, example.values, example.units, example.error)

    def _quantities_used(self, step: _Step, row_key: Key, trial: int, values: Mapping[int, Array]) -> _Example:
        """The quantities that a step uses, as far as they have a single value at this row."""
        example = _Example({}, {})
        for used in self.program.uses.get(step.key, ()):
            _section, _, name = used.partition(".")
            quantity = self.program.quantities.get(name)
            if quantity is None or quantity.node.id not in values or quantity.summed:
                continue
            if set(quantity.index.keys) <= set(row_key):
                row = quantity.index.rows.get(tuple(row_key[column] for column in quantity.index.keys), 0)
                unit = quantity.shown_unit()
                value = _element(values[quantity.node.id], row, trial)
                example.values[name] = float(value - quantity.zero(unit)) / unit.factor
                example.units[name] = unit.text
        return example


def _element(array: Array, row: int, trial: int) -> float:
    """One element of an array that may have a single row, or a single column, standing for all."""
    return float(array[row % array.shape[0], trial % array.shape[1]])


def _row_key(node: Node, labels: Index, row: int) -> Key:
    """The labels of a node's row, or none where its rows are not those of its step."""
    # A system, or a model that returns several entries, has the step's rows once for each.
    entries = len(getattr(node.operation, "entries", None) or [None])
    repeats, left_over = divmod(node.rows, len(labels))
    if left_over or repeats > entries:
        return {}
    return labels.key(row % len(labels))


def _model_arguments(node: Node, row: int, trial: int, values: Mapping[int, Array]) -> _Example:
    """The arguments with which a model failed, and what it raises for them. It is empty for any other node.

    A system has no arguments to show, but names its equations, and a refit names the cure.
    """
    call = node.operation
    if isinstance(call, System):
        return _Example({}, {}, f"the equations of {listing(call.entries)} have no solution on the nominal branch")
    if isinstance(call, Estimator) and call.iterates:
        return _Example({}, {}, _NO_MINIMUM)
    if not isinstance(call, Call) or isinstance(call, GroupCall):
        return _Example({}, {})
    arguments = [_element(values[arg.id], row % arg.rows, trial) for arg in node.args]
    by_name = dict(zip(call.names, arguments, strict=True))
    _result, error = call.attempt(*arguments)
    return _Example(by_name, {name: call.model.units[name] for name in by_name}, error)


def _feeding(node: Node, arg: Node, failed: Array) -> Array:
    """The elements of an argument that feed these elements of the node."""
    operation = node.operation
    if isinstance(operation, Take):
        fed = np.zeros((arg.rows, failed.shape[1]), dtype=bool)
        np.logical_or.at(fed, operation.rows, failed)
        return fed
    if operation is not None and operation.elementwise and arg.rows == node.rows:
        return failed
    return np.asarray(failed.any(axis=0, keepdims=True))


def merge_failures(failures: Iterable[Failure]) -> list[Failure]:
    """One record for each step, which keeps the first example."""
    merged: dict[str, Failure] = {}
    for failure in failures:
        known = merged.get(failure.step)
        merged[failure.step] = failure if known is None else replace(known, trials=known.trials + failure.trials)
    return list(merged.values())
