"""Plain Monte Carlo on a few nodes, for the plan's sweeps and decisions."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcuq.errors.sampler import Sampler, Streams
from mcuq.messages import StudyError
from mcuq.program.executor import evaluate
from mcuq.program.graph import Node, ancestors
from mcuq.program.program import Program
from mcuq.registry import Array

_CELLS = 4_000_000  # numbers in all the nodes of a block
_MAX_KEPT = 10**7


def blocks(program: Program, nodes: Sequence[Node], seed: int, trials: int) -> Iterator[list[Array]]:
    """The values of the nodes, each (rows, trials), block after block."""
    sampler = Sampler(program.sources, program.clusters, (name for node in nodes for name in node.leaves))
    step = max(100, _CELLS // sum(node.rows for node in ancestors(nodes)))
    for block, start in enumerate(range(0, trials, step)):
        size = min(step, trials - start)
        values = evaluate(nodes, sampler.draw(Streams(seed, block), size))
        yield [np.broadcast_to(values[node.id], (node.rows, size)) for node in nodes]


def sample(program: Program, nodes: Sequence[Node], seed: int, trials: int) -> Array:
    """Every trial of nodes that have one row, as (nodes, trials)."""
    if trials > _MAX_KEPT:
        raise StudyError(f"a sweep takes up to {_MAX_KEPT:,} trials at each point.", "trials")
    return np.hstack([np.vstack(values) for values in blocks(program, nodes, seed, trials)])
