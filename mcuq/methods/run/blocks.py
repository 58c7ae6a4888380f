"""Blocks of trials: the unit of work. A block's numbers depend on the seed, the sources and its own number alone."""

import itertools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcuq.backends import Tile, Tiling, evaluator_of
from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.program import Program
from mcuq.methods.run.statistics import Summary, summarise
from mcuq.methods.trials.failures import FailureTracer, merge_failures
from mcuq.methods.trials.loop import Job
from mcuq.methods.trials.request import Request
from mcuq.parallel.stored import StoredAs
from mcuq.results.records import Failure
from mcuq.sources.cube import MAX_SOBOL_DIMENSION, CubePoints
from mcuq.sources.feeds import Feed, PointFeed, RandomFeed
from mcuq.sources.shapes import Normal
from mcuq.sources.streams import stream
from mcuq.study.schema import Settings

REPLICATES = 16  # the fewest blocks whose scatter gives a fair sampling error
BODY_TRIALS = 1 << 18  # trials whose whole distribution is kept, and not only its tails
_TILE_VALUES = 1 << 20  # numbers in the widest array of a tile
_POOL_VALUES = 1 << 24  # numbers that a short run may keep, to sort them all at once


@dataclass(frozen=True)
class BlockLayout:
    """`trials` in `blocks` of even size, each worked through `tile` trials at a time.

    A `pooled` run is short enough to keep every value. An `adaptive` one may stop before its last block.
    """

    trials: int
    blocks: int
    tile: int
    pooled: bool
    adaptive: bool

    def size(self, block: int) -> int:
        return self.trials // self.blocks + (block < self.trials % self.blocks)

    def start(self, block: int) -> int:
        """The number of trials before this block."""
        return block * (self.trials // self.blocks) + min(block, self.trials % self.blocks)

    @property
    def stored_form(self) -> tuple[Any, ...]:
        """The layout as checkpoints of format 1 digest it."""
        return ("Layout", []), self.trials, self.blocks, self.tile, self.pooled, self.adaptive


def _power_of_two(value: float, low: int, high: int) -> int:
    return int(min(max(2 ** math.floor(math.log2(max(value, 1))), low), high))


def lay_out(program: Program, settings: Settings) -> BlockLayout:
    """The blocks for the trials of the settings, or for an adaptive run. The number of workers has no say."""
    trials, cap, coverage, sampler = settings.trials, settings.max_trials, settings.coverage, settings.sampler
    results, width = len(program.nominal), program.width
    adaptive = trials is None
    total = trials or cap or (2048 if program.slow else int(min(max(2e9 / program.effort, 1e5), 1e7)))
    if program.slow:
        blocks = min(total, REPLICATES if sampler != "random" else max(REPLICATES, math.ceil(total / 32)))
        return BlockLayout(total, blocks, math.ceil(total / blocks), True, adaptive and sampler == "random")
    fewest = 100 / (1 - coverage)  # JCGM 101, 7.9.4
    size = max(
        _power_of_two(2**25 / program.effort, 4096, 2**15 if adaptive else 2**19), 2 * _power_of_two(fewest, 1, 2**21)
    )
    pooled = total < 2 * REPLICATES * fewest and total * results <= _POOL_VALUES
    blocks = max(math.ceil(total / size), min(REPLICATES, max(1, int(total // (2 if pooled else fewest)))))
    if adaptive and cap is None:
        total = blocks * size
    block = math.ceil(total / blocks)
    tile = _power_of_two(_TILE_VALUES / width, 16, 2**15)
    even = block / math.ceil(block / tile)
    return BlockLayout(total, blocks, 8 * math.ceil(even / 8), pooled, adaptive)  # rows of whole cache lines


@dataclass(frozen=True)
class Block:
    """What a block found: a summary, or in a pooled run the deviations themselves."""

    summary: Summary | None
    values: Array | None
    failures: tuple[Failure, ...]


class MonteCarloJob(Job[Block]):
    """Everything that a worker needs to run any block."""

    title = "Monte Carlo"

    def __init__(self, program: Program, layout: BlockLayout, seed: int, coverage: float, sampler: str) -> None:
        if sampler == "sobol" and program.sampler.dimension > MAX_SOBOL_DIMENSION:
            raise StudyError(
                f"Sobol sampling reaches {MAX_SOBOL_DIMENSION} dimensions, but a trial has "
                f'{program.sampler.dimension}. Use "lhs" or "random".',
                "settings.sampler",
            )
        self.program, self.layout, self.seed, self.coverage, self.sampler = program, layout, seed, coverage, sampler
        self.blocks = layout.blocks
        self.slow = program.slow
        self.forkable = program.worth_forking(layout.trials)
        detail = (layout.stored_form, seed, coverage, sampler, list(program.spans))
        self.stored_as = StoredAs("Job.run", detail, (Block, Summary, Failure))
        self.centre = np.where(np.isfinite(program.nominal), program.nominal, 0.0)
        self.evaluator = evaluator_of(program.nodes)
        self.tiling = None
        if not program.slow:
            free = program.sampler.free if sampler == "random" else []
            normal = [source.name for source in free if isinstance(source.shape, Normal) and not source.is_scaled]
            self.tiling = self.evaluator.tiling(program.sampler.sizes, normal, self.centre)
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def done_after(self, blocks: int) -> int:
        return self.layout.start(blocks)

    def run(self, block: int) -> Block:
        size = self.layout.size(block)
        with np.errstate(all="ignore"):
            np.setbufsize(256)  # or NumPy would copy short rows into a buffer to broadcast over them
            if self.tiling is None:
                values, failures = self._sample_slowly(block, size)
            else:
                values, failures = self._sample(self.tiling, block, size)
        if self.layout.pooled:
            return Block(None, values.copy(), tuple(failures))
        summary = summarise(values, self.coverage, block * size < BODY_TRIALS, self.sampler != "random")
        return Block(summary, None, tuple(failures))

    def feeds(self, block: int, trials: int) -> Iterator[Feed]:
        """The feed of each next tile of so many trials in a block."""
        dimension = self.program.sampler.dimension
        if self.sampler == "random" or not dimension:
            return itertools.repeat(RandomFeed(self.seed, block))
        points = CubePoints(self.sampler, dimension, stream(self.seed, self.sampler, block))
        return (PointFeed(points.next(trials)) for _ in itertools.count())

    @cached_property
    def _tracer(self) -> FailureTracer:
        return FailureTracer(self.program)

    def _sample(self, tiling: Tiling, block: int, size: int) -> tuple[Array, list[Failure]]:
        local = self._local
        if not hasattr(local, "tile"):
            local.tile = tiling.new_tile(self.layout.tile)
            local.values = np.empty((len(self.centre), self.layout.size(0)))
        tile: Tile = local.tile
        values = local.values[:, :size]
        feeds = self.feeds(block, self.layout.tile)
        failures: list[Failure] = []
        for start in range(0, size, self.layout.tile):
            if self.cancelled:
                break
            self.program.sampler.fill(next(feeds), tile.draws)
            part = values[:, start : start + self.layout.tile]
            tile.evaluate(part)
            if not math.isfinite(part.sum()):
                failed = np.flatnonzero(~np.isfinite(part).all(axis=0))
                draws = tiling.unmerged({name: draw[:, failed] for name, draw in tile.draws.items()})
                traced = self._tracer.trace(self.evaluator.evaluate(draws, keep_all=True))
                failures = merge_failures([*failures, *traced])
        return values, failures

    def _sample_slowly(self, block: int, size: int) -> tuple[Array, list[Failure]]:
        """Every value is kept, so that tracing a failure calls the model once more at most."""
        draws = self.program.sampler.draw(next(self.feeds(block, size)), size)
        evaluation = self.evaluator.evaluate(draws, keep_all=True)
        failures = [] if np.isfinite(evaluation.results).all() else self._tracer.trace(evaluation)
        return evaluation.results - self.centre[:, None], failures


def monte_carlo_job(program: Program, request: Request) -> MonteCarloJob:
    settings = request.settings
    return MonteCarloJob(program, lay_out(program, settings), request.seed, settings.coverage, settings.sampler)
