"""Blocks of trials: the unit of work. A block's numbers depend on the seed, the sources and its own number alone."""

import itertools
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcuq.backends import Backends, Tile, Tiling
from mcuq.base.arrays import Array, aligned
from mcuq.base.messages import StudyError
from mcuq.compiler.program import Program
from mcuq.methods.run.layout import BlockLayout, lay_out
from mcuq.methods.run.statistics import Summary, summarise
from mcuq.methods.trials.failures import FailureTracer, merge_failures
from mcuq.methods.trials.loop import Job
from mcuq.methods.trials.request import Request
from mcuq.parallel.stored import StoredAs
from mcuq.results.records import Failure
from mcuq.sources.cube import MAX_SOBOL_DIMENSION, CubePoints
from mcuq.sources.feeds import Feed, PointFeed, RandomFeed
from mcuq.sources.streams import stream

_BODY_TRIALS = 2**18  # blocks within so many trials give the median and histogram; later ones spare that sort
_BUFFER_VALUES = 256  # with its usual, larger buffer NumPy copies short rows into it to broadcast over them


@dataclass(frozen=True)
class Block:
    """What a block found: a summary, or in a pooled run the deviations themselves.

    Checkpoints store this class by its name, and its fields by their names and order. None of these may change.
    """

    summary: Summary | None
    values: Array | None  # (results, trials)
    failures: tuple[Failure, ...]


class MonteCarloJob(Job[Block]):
    """Everything that a worker needs to run any block. Its values are deviations from `centre`, the nominal results."""

    title = "Monte Carlo"

    def __init__(
        self, program: Program, layout: BlockLayout, seed: int, coverage: float, sampler: str, backends: Backends
    ) -> None:
        if sampler == "sobol" and program.sampler.dimension > MAX_SOBOL_DIMENSION:
            raise StudyError(
                f"Sobol sampling reaches {MAX_SOBOL_DIMENSION} dimensions, but a trial has "
                f'{program.sampler.dimension}. Use "lhs" or "random".',
                "settings.sampler",
            )
        self.program = program
        self.layout = layout
        self.seed = seed
        self.coverage = coverage
        self.sampler = sampler
        self.stratified = sampler != "random"
        self.blocks = layout.blocks
        self.slow = program.slow
        # The name "Job.run" and the detail, in this order, are how checkpoints of format 1 know these blocks.
        detail = (layout.stored_form, seed, coverage, sampler, list(program.spans))
        self.stored_as = StoredAs("Job.run", detail, (Block, Summary, Failure))
        self.centre = np.where(np.isfinite(program.nominal), program.nominal, 0.0)
        self.evaluator = backends.for_drawing(program.nodes, layout.likely_trials)
        self.sorter = self.evaluator.sorter
        self.tiling = None
        if not program.slow:
            self.tiling = self.evaluator.tiling(program.sampler, self.centre, layout.tile, not self.stratified)
        self._local = threading.local()  # each thread's own working arrays

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def done_after(self, blocks: int) -> int:
        return self.layout.start(blocks)

    def run(self, block: int) -> Block:
        size = self.layout.size(block)
        with np.errstate(all="ignore"):
            np.setbufsize(_BUFFER_VALUES)  # until the end of this errstate
            if self.tiling is None:
                values, failures = self._sample_slowly(block, size)
            else:
                values, failures = self._sample(self.tiling, block, size)
        if self.layout.pooled:
            return Block(None, values.copy(), tuple(failures))  # the next block writes over the array
        summary = summarise(values, self.coverage, block * size < _BODY_TRIALS, self.stratified, self.sorter)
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
        """The deviations (results, size) of a block, tile by tile, and its failures."""
        local = self._local
        if not hasattr(local, "tile"):
            local.tile = tiling.new_tile()
            local.values = aligned(len(self.centre), self.layout.size(0))
        tile: Tile = local.tile
        values = local.values[:, :size]
        feeds = self.feeds(block, tiling.trials)
        failures: list[Failure] = []
        for start in range(0, size, tiling.trials):
            if self.cancelled:
                break
            deviations = values[:, start : start + tiling.trials]
            if not tile.sample(next(feeds), deviations):
                failures = merge_failures([*failures, *self._trace(tiling, tile, deviations)])
        return values, failures

    def _trace(self, tiling: Tiling, tile: Tile, deviations: Array) -> list[Failure]:
        """A tile keeps no intermediate values, so its failed trials are evaluated again to find where they failed."""
        failed = np.flatnonzero(~np.isfinite(deviations).all(axis=0))
        draws = tiling.unmerged(tile.draws_of(failed))
        return self._tracer.trace(self.evaluator.evaluate(draws, keep_all=True))

    def _sample_slowly(self, block: int, size: int) -> tuple[Array, list[Failure]]:
        """Every value is kept, so that tracing a failure calls the model once more at most."""
        draws = self.program.sampler.draw(next(self.feeds(block, size)), size)
        evaluation = self.evaluator.evaluate(draws, keep_all=True)
        failures = [] if np.isfinite(evaluation.results).all() else self._tracer.trace(evaluation)
        return evaluation.results - self.centre[:, None], failures


def with_one_backend(program: Program, request: Request) -> Request:
    """The request, held throughout a run to the back end that suits its Monte Carlo trials."""
    trials = lay_out(program, request.settings).likely_trials
    return replace(request, backends=request.backends.settled(program.nodes, trials))


def monte_carlo_job(program: Program, request: Request) -> MonteCarloJob:
    settings = request.settings
    layout = lay_out(program, settings)
    return MonteCarloJob(program, layout, request.seed, settings.coverage, settings.sampler, request.backends)
