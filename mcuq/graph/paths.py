"""How the rows of a node follow from those of earlier nodes, through steps that act row by row.

The chain rule is applied from the node backwards, with one array for each path. So a long log needs no sparse matrix,
and nothing is kept of the steps between.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import Function
from mcuq.graph.node import Node, ancestors
from mcuq.graph.rows import Take


class Path(NamedTuple):
    """Row i of the node changes by `slopes[i]` times the change of row `rows[i]` of the base."""

    base: Node
    rows: Array
    slopes: Array


def is_row_wise(node: Node) -> bool:
    """Whether each row comes from one row of each argument."""
    return isinstance(node.operation, Function | Take)


def is_linear(node: Node) -> bool:
    """Whether a node is row-wise, and has the same slopes in every trial."""
    if not isinstance(node.operation, Function):
        return isinstance(node.operation, Take)
    if node.operation.name == "multiply":
        return not all(arg.leaves for arg in node.args)
    if node.operation.name == "divide":
        return not node.args[1].leaves
    return node.operation.name in ("add", "subtract", "negative")


def paths(node: Node, follows: Callable[[Node], bool]) -> Iterator[Path]:
    """The paths back from a node through the row-wise steps that it `follows`, with their slopes at nominal.

    Paths that reach the same rows of one base are added up. Constants are left out.
    """
    every_row = np.arange(node.rows)
    waiting = {node.id: [Path(node, every_row, np.ones(1))]}  # a single slope stands for all rows
    for step in reversed(ancestors([node], lambda other: not follows(other))):
        for path in waiting.pop(step.id, ()):
            if not follows(step):
                yield path._replace(slopes=np.broadcast_to(path.slopes, node.rows))
                continue
            for position, arg in enumerate(step.args):
                if arg.leaves:
                    _add(waiting.setdefault(arg.id, []), _extended(path, position, path.rows is every_row))


def _extended(path: Path, position: int, is_in_order: bool) -> Path:
    """The path one step further back, at this argument of its base."""
    step = path.base
    arg = step.args[position]
    if isinstance(step.operation, Take):
        return Path(arg, step.operation.rows if is_in_order else step.operation.rows[path.rows], path.slopes)
    assert step.operation is not None
    rows = path.rows if arg.rows == step.rows else np.broadcast_to(np.intp(0), len(path.rows))
    slope = np.ravel(step.operation.slope(position, [other.value for other in step.args], step.value))
    if len(slope) > 1 and not is_in_order:
        slope = slope[path.rows]
    if len(slope) == 1 and slope[0] == 1:
        return Path(arg, rows, path.slopes)
    slopes = path.slopes * slope
    if not np.isfinite(slopes).all():  # a branch that is not taken passes on no NaN
        slopes = np.where((path.slopes == 0) | (slope == 0), 0.0, slopes)
    return Path(arg, rows, slopes)


def _add(known: list[Path], path: Path) -> None:
    for place, other in enumerate(known):
        if other.rows is path.rows or np.array_equal(other.rows, path.rows):
            known[place] = other._replace(slopes=other.slopes + path.slopes)
            return
    known.append(path)
