"""Putting a model into the graph: traced step by step where that works, or else as one opaque call."""

from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.context import Context
from mcuq.graph.node import Node
from mcuq.graph.opaque import COMPLEX, Call, GroupCall
from mcuq.graph.rows import spread_to
from mcuq.graph.samples import APART_TOLERANCE
from mcuq.registry import is_shipped

_TRACE_TOLERANCE = 1e-10  # relative: a trace takes short cuts for powers, so it may differ from the call by rounding

# Three test trials show whether a function keeps the elements of its arrays apart.
_NUDGES = (0, 1e-3, -2e-3)  # relative changes of all the arguments, far above APART_TOLERANCE
_SIZE_OF_ZERO = 1e-3  # an argument of zero is changed as if it had this size
_APART_FLOOR = 1e-12  # of the largest result: the tolerance for results near zero
_ROWS_TOLERANCE = 1e-3  # of the largest result: a solver may stop sooner for one row than for all of them


def traced_nodes(context: Context, operation: Call, nodes: list[Node]) -> list[Node] | None:
    """Run the function on nodes. That gives exact derivatives, and lets its steps share the program's buffers.

    The result is a node for each of the model's results, or None unless they equal those of a plain call at nominal.
    """
    try:
        with np.errstate(all="ignore"):
            traced = [
                result if isinstance(result, Node) else context.graph.constant(float(result))
                for result in operation.call(*nodes)
            ]
            direct = operation.evaluate(*(node.value for node in nodes)).reshape(len(traced), -1, 1)
        same_values = all(
            np.allclose(node.value, value, rtol=_TRACE_TOLERANCE, atol=0, equal_nan=True)
            for node, value in zip(traced, direct, strict=True)
        )
        same_rows = all(node.rows in (1, direct.shape[1]) for node in traced)
        return traced if same_values and same_rows else None
    except Exception:  # whatever it was, the plain call reports it
        return None


def opaque_node(context: Context, operation: Call, nodes: list[Node], entry: int) -> Node:
    """The node that calls the function as it is: on whole arrays if it can take them, or else once per sample.

    `entry` is the number of the result that the study uses.
    """
    if not operation.slow:
        try_on_arrays(context, operation, [node.value for node in nodes])
    if isinstance(operation, GroupCall):
        nodes = [spread_to(node, len(operation.groups.member)) if node.leaves else node for node in nodes]
    operation.forgiving = True
    node = context.graph.apply(operation, *nodes)
    failed = np.isnan(node.value.reshape(operation.outputs, -1)[entry])
    if failed.any():
        error = operation.attempt(*_nominal_sample(operation, nodes, row=int(failed.argmax()))).error
        if error == COMPLEX or (error and operation.slow):
            raise StudyError(f"{operation.model.name} fails at the nominal inputs: {error}")
    return node


def try_on_arrays(context: Context, operation: Call, values: list[Array]) -> None:
    """Mark the call as slow if the function fails on arrays, and refuse a function that mixes their elements."""
    name = operation.model.name
    apart = _probe(operation, values)
    if apart is None:
        if isinstance(operation, GroupCall):
            operation.copies = True
        else:
            operation.flat = True  # many compiled libraries take vectors alone
        apart = _probe(operation, values)
    if apart is None:
        operation.slow = True
        context.warn("not_vectorised", f"{name} fails on arrays, so it is called once per sample, which is slow.")
        return
    if not apart:
        raise StudyError(
            f"{name} mixes the elements of its arrays, or is random. "
            "Make it work element by element, or register it with vectorised=False or reduces=True."
        )


def _probe(operation: Call, values: list[Array]) -> bool | None:
    """Whether the function keeps its trials apart, or None if it fails on these arrays."""
    try:
        return _keeps_trials_apart(operation, values)
    except Exception:
        return None


def _keeps_trials_apart(operation: Call, values: list[Array]) -> bool:
    """Whether trials, and rows, that are evaluated together give what they give alone."""
    trials = [[value * (1 + nudge) + _SIZE_OF_ZERO * nudge * (value == 0) for value in values] for nudge in _NUDGES]
    with np.errstate(all="ignore"):
        alone = np.hstack([operation.evaluate(*trial) for trial in trials])
        block = [np.hstack(argument) for argument in zip(*trials, strict=True)]
        together = operation.evaluate(*block)
        rows_alone = together if is_shipped(operation.model) else operation.on_block(block, checked=True)
    floor = _APART_FLOOR * np.nan_to_num(np.abs(alone)).max()
    same_trials = np.allclose(together, alone, rtol=APART_TOLERANCE, atol=floor, equal_nan=True)
    allowed = _ROWS_TOLERANCE * np.abs(alone[np.isfinite(alone)]).max(initial=0)
    both = np.isfinite(together) & np.isfinite(rows_alone)
    return bool(same_trials and (np.abs(together[both] - rows_alone[both]) <= allowed).all())


def _nominal_sample(operation: Call, nodes: list[Node], row: int) -> list[Any]:
    """The nominal arguments behind one row of the result: numbers, or the points of that row's group."""
    values = np.broadcast_arrays(*(node.value[:, 0] for node in nodes))
    if isinstance(operation, GroupCall):
        groups = operation.groups
        points = groups.order[groups.member[groups.order] == row % groups.count]
        return [np.broadcast_to(value, groups.member.shape)[points] for value in values]
    return [float(value[row % len(value)]) for value in values]
