"""The values of a few nodes in every trial, for the plan's sweeps and decisions."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.program import Program
from mcuq.graph.node import Node, ancestors
from mcuq.methods.trials.loop import run_blocks
from mcuq.methods.trials.request import Request
from mcuq.methods.trials.values import RandomDraws, ValuesJob
from mcuq.parallel.workers import Workers
from mcuq.sources.cube import CubePoints

_BLOCK_VALUES = 4_000_000  # numbers in all the nodes of a block: 32 MB
_SMALLEST_BLOCK = 100  # trials, so that the cost of each NumPy call is spread over some
_MAX_KEPT = 10**7  # trials of a sweep's point, which are all sorted at once
_NODES_A_DRAW = 4  # spent values are dropped on the way, so so many nodes take about the memory of one draw


def blocks(program: Program, nodes: Sequence[Node], request: Request, trials: int) -> Iterator[list[Array]]:
    """The values of the nodes, each (rows, trials), block after block."""
    block_size = max(_SMALLEST_BLOCK, _BLOCK_VALUES // _rows(nodes))
    evaluator = request.backends.for_given_draws(nodes, trials)
    job = ValuesJob("Trials", evaluator, RandomDraws(program.sampler_of(nodes), request.seed), trials, block_size)
    starts = np.cumsum([node.rows for node in nodes])[:-1]
    with run_blocks(job, Workers(1)) as outcomes:
        for block in outcomes:
            yield np.split(block.results, starts)


@lru_cache(maxsize=1)  # every point of a sweep takes the same
def _sobol(dimension: int, trials: int, seed: int) -> Array:
    return CubePoints("sobol", dimension, seed).next(trials)


def sample(program: Program, node: Node, request: Request, trials: int) -> Array:
    """Every trial of a node that has one row. A few errors are drawn from Sobol's points, which steadies the tails."""
    if trials > _MAX_KEPT:
        raise StudyError(f"a sweep takes up to {_MAX_KEPT:,} trials at each point.", "trials")
    sampler = program.sampler_of([node])
    if sampler.dimension > 0 and trials * max(sampler.dimension, _rows([node]) / _NODES_A_DRAW) <= _BLOCK_VALUES:
        draws = sampler.from_uniform(_sobol(sampler.dimension, trials, request.seed))
        return request.backends.for_given_draws([node], trials).evaluate(draws).results[0]
    return np.concatenate([values[0][0] for values in blocks(program, [node], request, trials)])


def _rows(nodes: Sequence[Node]) -> int:
    return sum(node.rows for node in ancestors(nodes))
