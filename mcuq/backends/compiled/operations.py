"""The code for one row of an operation of the graph. Fits, which make all their rows at once, are in `fits`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mcuq.backends.compiled import elementary
from mcuq.backends.compiled.frame import Frame, Mark, Row, Rows
from mcuq.backends.compiled.values import INTEGER, MASK, NUMBER, UFUNCS, Value, fma, where
from mcuq.base.arrays import Array, Traceable
from mcuq.graph import roots
from mcuq.graph.elementwise import Function
from mcuq.graph.linear_map import LinearMap
from mcuq.graph.node import Operation
from mcuq.graph.rows import Reduce, Take, WeightedSum
from mcuq.graph.subgraph import Subgraph
from mcuq.graph.surrogate import Patched

# The graph defines the last three by the first ones, so they are compiled by tracing that definition.
_FUNCTIONS = {*elementary.FUNCTIONS, *UFUNCS, "where", "unwrap", "strong_multiply"}
_LARGEST_DENSE = 64 * 64  # entries of a dense matrix. NumPy's product is quicker for a larger one


class Copy(Operation):
    """The argument under another name."""

    elementwise = True


def has_code(operation: Operation) -> bool:
    """Whether `row_of` can write this operation."""
    match operation:
        case Function():
            return operation.name in _FUNCTIONS
        case roots.Root():
            return has_elementwise_code(operation.equation)
        case Patched():  # where many trials leave the boxes, NumPy takes this step alone, and not those whole trials
            return operation.patches is not None and operation.is_covered
        case LinearMap():
            return not isinstance(operation.matrix, np.ndarray) or operation.matrix.size <= _LARGEST_DENSE
    return type(operation) in (Copy, Take, Reduce, WeightedSum)


def has_elementwise_code(subgraph: Subgraph) -> bool:
    return all(map(has_code, subgraph.operations))


def row_of(frame: Frame, operation: Operation, args: Sequence[Rows], row: Row) -> Value:
    """One row of the operation's result."""
    match operation:
        case Take():
            return args[0].get(frame.integers(operation.rows)(row))
        case Reduce():
            groups = operation.groups
            return _reduced(frame, operation.name, args[0], row, np.append(0, np.cumsum(groups.sizes)), groups.order)
        case WeightedSum():
            count, _, size = operation.weights.shape
            return _weighted_sum(frame, args[0], row, size * np.arange(count + 1), None, operation.weights)
        case LinearMap():
            matrix = sparse.csr_array(operation.matrix)
            return _weighted_sum(frame, args[0], row, matrix.indptr, matrix.indices, matrix.data)
    return _elementwise(frame, operation, [arg.get(row) for arg in args])


def evaluate(frame: Frame, subgraph: Subgraph, *args: Value) -> list[Value]:
    """The outputs of a subgraph for these inputs."""
    return [args[0].like(output) for output in subgraph.traced(partial(_elementwise, frame), args)]


def _elementwise(frame: Frame, operation: Operation, given: Sequence[Any]) -> Value:
    args = [arg if isinstance(arg, Value) else frame.routine.literal(arg) for arg in given]
    if isinstance(operation, roots.Root):
        return _root(frame, operation, args)
    if isinstance(operation, Patched):
        return _patched(frame, operation, args)
    if not isinstance(operation, Function):
        assert isinstance(operation, Copy)
        return args[0]
    if operation.name in ("sin", "cos"):
        frame.mark(abs(args[0]) > elementary.LARGEST_ANGLE, Mark.UNFINISHED)
    if operation.name in elementary.FUNCTIONS:
        return elementary.call(operation.name, *args)
    traced: Traceable = operation.evaluate
    return traced(*args)


def _patched(frame: Frame, operation: Patched, args: Sequence[Value]) -> Value:
    """The polynomial of the row's patch. A trial outside its box is left to NumPy, which calls the model."""
    assert operation.patches is not None
    row = frame.routine.emit(NUMBER, f"extractelement {args[0]}, i64 0").cast("fptosi", INTEGER)  # alike in all lanes
    place = frame.integers(operation.patches.of_row)(row)
    value, inside = operation.patches.at(lambda table: frame.numbers(table).get(place), args[1:])
    frame.mark(~inside, Mark.UNFINISHED)
    return value


def _reduced(frame: Frame, name: str, arg: Rows, group: Row, starts: Array, members: Array) -> Value:
    """Group g has the rows members[starts[g]:starts[g + 1]], and one at least."""
    start = frame.integers(starts)
    member = frame.integers(members)
    total = frame.routine.variable(arg.get(member(start(group))))
    with frame.routine.each(start(group) + 1, start(group + 1)) as entry:
        total.value = UFUNCS[name](total.value, arg.get(member(entry)))
    return total.value


def _weighted_sum(frame: Frame, arg: Rows, row: Row, starts: Array, columns: Array | None, weights: Array) -> Value:
    """One row of a sparse matrix times the argument. With no `columns`, entry k belongs to the argument's row k."""
    start = frame.integers(starts)
    total = frame.routine.variable(0)
    with frame.routine.each(start(row), start(row + 1)) as entry:
        term = arg.get(entry if columns is None else frame.integers(columns)(entry))
        total.value = fma(frame.numbers(weights).get(entry), term, total.value)
    return total.value


def _root(frame: Frame, operation: roots.Root, args: Sequence[Value]) -> Value:
    """The search of `graph.roots`, until every lane has finished. A lane keeps the root that it finished with."""
    routine = frame.routine
    conditions = roots.Conditions(*args[: roots.FIRST_KNOWN])

    def equation(x: Value) -> list[Value]:
        return evaluate(frame, operation.equation, x, *args[operation.knowns])

    first = roots.begin(conditions, (lambda end: equation(end)[0]) if operation.encloses_at_once else None)
    search = [routine.variable(value) for value in first]
    root = routine.variable(np.nan)
    searching = routine.variable(routine.literal(True, MASK))
    step = routine.variable(routine.integer(1))
    with routine.repeat() as go_on_if:
        before = roots.Search(*(variable.value for variable in search))
        residual, slope = equation(before.x)
        after = roots.advance(before, conditions, residual, slope, step.value.broadcast())
        for variable, value in zip(search, after.search, strict=True):
            variable.value = value
        root.value = where(searching.value, after.root, root.value)
        searching.value &= after.unfinished
        go_on_if(searching.value.any() & (step.value < roots.MAX_STEPS))
        step.value += 1
    frame.mark(np.isnan(root.value), Mark.UNFINISHED)  # NumPy tries again, with more care
    return root.value
