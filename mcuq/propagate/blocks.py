"""Blocks of trials: the unit of work. A block's numbers depend on the seed, the sources and its own number alone."""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcuq.errors.draws import stream
from mcuq.errors.sampler import Draws, Streams
from mcuq.errors.shapes import Normal
from mcuq.messages import StudyError
from mcuq.program.executor import Executor, aligned, evaluate
from mcuq.program.program import Program
from mcuq.program.simplify import simplify
from mcuq.propagate.failures import FailureTracer, merge_failures
from mcuq.propagate.statistics import Summary, summarise
from mcuq.records import Failure
from mcuq.registry import Array

REPLICATES = 16  # the fewest blocks whose scatter gives a fair sampling error
BODY_TRIALS = 1 << 18  # trials whose whole distribution is kept, and not only its tails
_TILE_VALUES = 1 << 20  # numbers in the widest array of a tile
_POOL_VALUES = 1 << 24  # numbers that a short run may keep, to sort them all at once
_MAX_SOBOL = 21201


@dataclass(frozen=True)
class Layout:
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


def _power_of_two(value: float, low: int, high: int) -> int:
    return int(min(max(2 ** math.floor(math.log2(max(value, 1))), low), high))


def lay_out(program: Program, trials: int | None, coverage: float, sampler: str, cap: int | None = None) -> Layout:
    """The blocks for so many trials, or for an adaptive run of at most `cap`. The number of workers has no say."""
    results, width = len(program.nominal), program.width
    adaptive = trials is None
    total = trials or cap or (2048 if program.slow else int(min(max(2e9 / program.effort, 1e5), 1e7)))
    if program.slow:
        blocks = min(total, REPLICATES if sampler != "random" else max(REPLICATES, math.ceil(total / 32)))
        return Layout(total, blocks, math.ceil(total / blocks), True, adaptive and sampler == "random")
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
    return Layout(total, blocks, 8 * math.ceil(even / 8), pooled, adaptive)  # rows of whole cache lines


@dataclass(frozen=True)
class Block:
    """What a block found: a summary, or in a pooled run the deviations themselves."""

    summary: Summary | None
    values: Array | None
    failures: tuple[Failure, ...]


class Job:
    """Everything that a worker needs to run any block."""

    def __init__(self, program: Program, layout: Layout, seed: int, coverage: float, sampler: str) -> None:
        self.program, self.layout, self.seed, self.coverage, self.sampler = program, layout, seed, coverage, sampler
        self.centre = np.where(np.isfinite(program.nominal), program.nominal, 0.0)
        if sampler == "sobol" and program.sampler.dimension > _MAX_SOBOL:
            raise StudyError(
                f"Sobol sampling reaches {_MAX_SOBOL} dimensions, but a trial has {program.sampler.dimension}. "
                'Use "lhs" or "random".',
                "settings.sampler",
            )
        np.empty(30 << 20, np.uint8)  # freeing this tells glibc to keep smaller arrays on its heap
        free = program.sampler.free if sampler == "random" else []
        normal = [source.name for source in free if isinstance(source.shape, Normal) and not source.is_scaled]
        self._simplified = simplify([] if program.slow else program.nodes, normal)
        self._local = threading.local()
        self.cancelled = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def run(self, block: int) -> Block:
        size = self.layout.size(block)
        with np.errstate(all="ignore"):
            np.setbufsize(256)  # or NumPy would copy short rows into a buffer to broadcast over them
            values, failures = self._sample_slowly(block, size) if self.program.slow else self._sample(block, size)
        if self.layout.pooled:
            return Block(None, values.copy(), tuple(failures))
        summary = summarise(values, self.coverage, block * size < BODY_TRIALS, self.sampler != "random")
        return Block(summary, None, tuple(failures))

    def filler(self, block: int) -> Callable[[Draws], None]:
        """A function that fills arrays with the block's next trials."""
        sampler = self.program.sampler
        if self.sampler == "random" or not sampler.dimension:
            streams = Streams(self.seed, block)
            return lambda draws: sampler.fill(streams, draws)
        from scipy.stats import qmc

        kind = qmc.Sobol if self.sampler == "sobol" else qmc.LatinHypercube
        engine = kind(sampler.dimension, rng=stream(self.seed, self.sampler, block))

        def fill(draws: Draws) -> None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")
                points = engine.random(next(iter(draws.values())).shape[1]).T
            for name, values in sampler.from_uniform(np.clip(points, 2.0**-31, 1 - 2.0**-31)).items():
                draws[name][...] = values

        return fill

    def empty_draws(self, trials: int) -> Draws:
        sizes = {source.name: source.size for source in self.program.sampler.sources}
        sizes |= {name: merge.member.max() + 1 for name, merge in self._simplified.merges.items()}
        return {name: aligned(size, trials) for name, size in sizes.items()}

    def unmerged(self, draws: Draws) -> Draws:
        """Draws for the program as it stands, which give the results that these do."""
        return draws | {name: m.direction * draws[name][m.member] for name, m in self._simplified.merges.items()}

    def _tracer(self) -> FailureTracer:
        if not hasattr(self._local, "tracer"):
            self._local.tracer = FailureTracer(self.program)
        return self._local.tracer

    def _sample(self, block: int, size: int) -> tuple[Array, list[Failure]]:
        program, tile, local = self.program, self.layout.tile, self._local
        if not hasattr(local, "executor"):
            local.executor = Executor([node for node, _ in self._simplified.outputs], self.empty_draws(tile), tile)
            local.values = np.empty((len(self.centre), self.layout.size(0)))
        executor, values, fill = local.executor, local.values[:, :size], self.filler(block)
        spans = program.spans.values()
        shifts = [add - self.centre[span, None] for (_, add), span in zip(self._simplified.outputs, spans, strict=True)]
        failures: list[Failure] = []
        for start in range(0, size, tile):
            if self.cancelled:
                break
            fill(executor.draws)
            executor.run()
            part = values[:, start : start + tile]
            for output, shift, span in zip(executor.outputs, shifts, spans, strict=True):
                np.add(output[:, : part.shape[1]], shift, out=part[span])
            if not math.isfinite(part.sum()):
                failed = np.flatnonzero(~np.isfinite(part).all(axis=0))
                draws = {name: draw[:, failed] for name, draw in executor.draws.items()}
                failures = merge_failures([*failures, *self._tracer().trace(self.unmerged(draws))])
        return values, failures

    def _sample_slowly(self, block: int, size: int) -> tuple[Array, list[Failure]]:
        """Every value is kept, so that tracing a failure calls the model once more at most."""
        draws = self.empty_draws(size)
        self.filler(block)(draws)
        nodes = self.program.nodes
        known = evaluate(nodes, draws)
        values = np.concatenate([np.broadcast_to(known[node.id], (node.rows, size)) for node in nodes])
        return values - self.centre[:, None], [] if np.isfinite(values).all() else self._tracer().trace(draws, known)
