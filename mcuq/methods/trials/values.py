"""Trials whose values are handed back as they are, for the methods that need more than their statistics."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcuq.backends import Evaluator
from mcuq.base.arrays import Array
from mcuq.methods.trials.failures import FailureTracer
from mcuq.methods.trials.loop import Job
from mcuq.results.records import Failure
from mcuq.sources.feeds import RandomFeed
from mcuq.sources.sampler import Draws, Sampler

DrawBlock = Callable[[int, slice], Draws]  # from a block's number and its span of the trials. It must pickle


@dataclass(frozen=True)
class RandomDraws:
    """A `DrawBlock` from the seeded streams."""

    sampler: Sampler
    seed: int

    def __call__(self, block: int, span: slice) -> Draws:
        return self.sampler.draw(RandomFeed(self.seed, block), span.stop - span.start)


@dataclass(frozen=True)
class BlockValues:
    results: Array  # (results, trials)
    failures: list[Failure]


class ValuesJob(Job[BlockValues]):
    """So many `trials`, in blocks of `block_size`. With a `tracer`, failed trials are traced to their step."""

    def __init__(
        self,
        title: str,
        evaluator: Evaluator,
        draw: DrawBlock,
        trials: int,
        block_size: int,
        tracer: FailureTracer | None = None,
    ) -> None:
        self.title = title
        self.evaluator = evaluator
        self.draw = draw
        self.trials = trials
        self.block_size = block_size
        self.tracer = tracer
        self.blocks = math.ceil(trials / block_size)
        self.slow = evaluator.slow

    def done_after(self, blocks: int) -> int:
        return min(blocks * self.block_size, self.trials)

    def run(self, block: int) -> BlockValues:
        span = slice(self.done_after(block), self.done_after(block + 1))
        draws = self.draw(block, span)
        has_all = self.tracer is not None and self.slow  # a slow model is not called again to trace its failures
        evaluation = self.evaluator.evaluate(draws, keep_all=has_all)
        failures = []
        if self.tracer is not None and not np.isfinite(evaluation.results).all():
            failures = self.tracer.trace(evaluation if has_all else self.evaluator.evaluate(draws, keep_all=True))
        # Results that no source reaches have a single column.
        return BlockValues(
            np.broadcast_to(evaluation.results, (self.evaluator.results, span.stop - span.start)), failures
        )
