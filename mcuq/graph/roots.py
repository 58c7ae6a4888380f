"""Implicit equations: a root for every row and trial, by a guarded Newton iteration."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.node import Node, Operation
from mcuq.graph.subgraph import Subgraph, derivative, frontier

MAX_STEPS = 200
TOLERANCE = 1e-13


class Root(Operation):
    """The unknown at which a residual is zero.

    Arguments: start, two ends of a bracket (or NaN), the sign that the residual's slope must have at the root (or 0),
    and the knowns.
    """

    elementwise = True
    iterates = True

    def __init__(self, residual: Node, unknown: Node, knowns: Sequence[Node]) -> None:
        own = derivative(residual, unknown)
        self.newton = Subgraph([unknown, *knowns], [residual, own])
        self.slopes = Subgraph([unknown, *knowns], [-derivative(residual, known) / own for known in knowns])
        self.slow = self.newton.slow

    def effort(self, rows: int) -> int:
        return 100 * rows

    def evaluate(self, *args: Array) -> Array:
        shape = np.broadcast_shapes(*(np.shape(arg) for arg in args))
        x, low, high, sign, *knowns = (np.broadcast_to(arg, shape).ravel() for arg in args)
        roots = np.full(x.shape, np.nan)
        active = np.arange(x.size)
        # The ends at which the residual is known to be below and above zero.
        below, above = np.full((2, x.size), np.nan)
        if not np.isnan(low).all():
            ends = [(end, self.newton(end, *knowns)[0]) for end in (low, high)]
            for end, residual in ends:
                below, above = np.where(residual <= 0, end, below), np.where(residual >= 0, end, above)
            x = np.where((x - low) * (x - high) <= 0, x, (low + high) / 2)
        last, size, scale, first = x, np.full(x.shape, np.inf), np.abs(x), None
        for step in range(MAX_STEPS):
            residual, slope = (np.broadcast_to(part, x.shape) for part in self.newton(x, *knowns))
            first = np.abs(residual) + np.abs(slope * x) if first is None else first
            below, above = np.where(residual < 0, x, below), np.where(residual > 0, x, above)
            new = np.where(residual == 0, x, x - residual / slope)
            small = TOLERANCE * np.abs(x) + 1e-3 * TOLERANCE * scale
            closed = np.abs(above - below) <= small
            done = closed | (residual == 0) | ((np.abs(new - x) <= small) & np.isfinite(slope))
            root = np.where(closed, x, new)
            # A pole or a jump also closes a bracket, but leaves a residual.
            good = done & ~(np.abs(residual) > 1e-6 * first) & ~((root - low) * (root - high) > 0) & ~(slope * sign < 0)
            roots[active[good]] = root[good]
            enclosed = np.isfinite(below + above)
            worse = ~(np.abs(residual) < size)
            stray = ~((new - below) * (new - above) < 0) | worse | (step % 8 == 7)
            new = np.where(np.isfinite(new), new, x + 1e-3 * np.where(x == 0, 1, x))
            new = np.where(enclosed, np.where(stray, (below + above) / 2, new), np.where(worse, (x + last) / 2, new))
            last, size = np.where(worse, last, x), np.where(worse, size, np.abs(residual))
            going = ~done & (new != x) & np.isfinite(new)
            if not going.any():
                break
            active, x, last, size, scale, first, low, high, sign, below, above, *knowns = (
                part[going] for part in (active, new, last, size, scale, first, low, high, sign, below, above, *knowns)
            )
        return roots.reshape(shape)

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        if position < 4:
            return 0.0
        return self.slopes(result, *args[4:])[position - 4]


def solve(residual: Node, unknown: Node, start: Node, bracket: Sequence[Node] = ()) -> Node:
    """The node of the root. Each trial starts from the nominal root, so that it stays on that branch."""
    graph = residual.graph
    outer = frontier([residual], [unknown])
    # Leaves in place of the knowns, for the derivatives of the implicit function theorem.
    inner = [graph.leaf(f"known {len(graph.nodes)}", node.value) for node in outer]
    residual = Subgraph([unknown, *outer], [residual])(unknown, *inner)[0]
    operation = Root(residual, unknown, inner)
    ends = list(bracket) or [graph.constant(np.nan)] * 2
    with np.errstate(all="ignore"):
        nominal = operation.evaluate(*(node.value for node in (start, *ends, graph.constant(0), *outer)))
        # A root at which the slope has turned round lies on another branch.
        sign = 0 if bracket else np.sign(operation.newton(nominal, *(node.value for node in outer))[1])
    return graph.apply(operation, graph.constant(nominal), *ends, graph.constant(sign), *outer)
