"""Plain Monte Carlo on a few nodes, for the plan's sweeps and decisions."""

import warnings
from collections.abc import Iterator, Sequence
from functools import lru_cache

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
    step = max(100, _CELLS // _rows(nodes))
    for block, start in enumerate(range(0, trials, step)):
        size = min(step, trials - start)
        values = evaluate(nodes, sampler.draw(Streams(seed, block), size))
        yield [np.broadcast_to(values[node.id], (node.rows, size)) for node in nodes]


@lru_cache(maxsize=1)
def _sobol(dimension: int, trials: int, seed: int) -> Array:
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # of balance, which only a power of two has
        return qmc.Sobol(dimension, rng=seed).random(trials).T + 2.0**-31


def sample(program: Program, node: Node, seed: int, trials: int) -> Array:
    """Every trial of a node that has one row. A few errors are drawn from Sobol's points, which steadies the tails."""
    if trials > _MAX_KEPT:
        raise StudyError(f"a sweep takes up to {_MAX_KEPT:,} trials at each point.", "trials")
    sampler = Sampler(program.sources, program.clusters, node.leaves)
    if sampler.dimension > 0 and trials * max(sampler.dimension, _rows([node]) / 4) <= _CELLS:
        return evaluate([node], sampler.from_uniform(_sobol(sampler.dimension, trials, seed)))[node.id][0]
    return np.concatenate([values[0][0] for values in blocks(program, [node], seed, trials)])


def _rows(nodes: Sequence[Node]) -> int:
    return sum(node.rows for node in ancestors(nodes))
