"""How the trials of a Monte Carlo run are divided into blocks, and each block into tiles.

The layout decides which random numbers each trial gets, and a checkpoint resumes only under the layout that wrote it.
So a change to any number here changes the figures of a seed, and makes the checkpoints of earlier releases useless.
"""

import math
from dataclasses import dataclass
from typing import Any

from mcuq.compiler.program import WIDE_TRIAL, Program
from mcuq.study.schema import Settings

REPLICATES = 16  # the fewest blocks whose scatter gives a fair sampling error: it is then known to 18 %
_OUTSIDE_PER_BLOCK = 100  # trials that a block should have outside the coverage interval (JCGM 101, 7.9.4)

# An adaptive run without `max_trials` is capped by its work, which is its trials times the program's effort.
_ADAPTIVE_WORK = 2e9
_LOWEST_CAP = 1e5  # so that a costly model still has 5000 trials outside a 95 % interval
_HIGHEST_CAP = 1e7  # so that a cheap model whose figures never settle still ends

# A slow model is called once a trial, so its runs are short and its blocks small.
_SLOW_CAP = 2048  # trials of an adaptive run without `max_trials`
_SLOW_BLOCK = 32  # trials in a block: the most that a worker loses when it is stopped

# Blocks hold about the same work whatever the model, within limits on their trials.
_BLOCK_WORK = 2**25
_SMALLEST_BLOCK = 4096  # spreads the fixed cost of a block: its random streams and its summary
_LARGEST_BLOCK = 2**19  # bounds a worker's memory, at 4 MiB for each result
_LARGEST_ADAPTIVE_BLOCK = 2**15  # an adaptive run can stop only between blocks, and needs ten of them
_LIKELY_BLOCKS = 32  # of an adaptive run. With the default two digits, most settle within so many
_LARGEST_FOR_COVERAGE = 2**22  # the limit where a coverage near 1 asks for larger blocks than those

_POOL_VALUES = 2**24  # numbers that a short run may keep, to sort them all at once: 128 MiB
_SMALLEST_POOLED_BLOCK = 2  # the fewest trials that have a standard deviation

_TILE_VALUES = 2**20  # numbers in the widest array of a tile: 8 MiB
_SMALLEST_TILE = 16  # trials; each NumPy call has a fixed cost, which shorter rows would not repay
_LARGEST_TILE = 2**15  # trials; a row is then 256 KiB, which a processor's cache can hold
_CACHE_LINE = 8  # numbers in 64 bytes


@dataclass(frozen=True)
class BlockLayout:
    """So many `trials` in `blocks` of even size, each worked through `tile` trials at a time.

    A `pooled` run is short enough to keep every value. An `adaptive` one may stop before its last block.
    """

    trials: int
    blocks: int
    tile: int
    pooled: bool
    adaptive: bool

    def size(self, block: int) -> int:
        """The number of trials in this block. The first blocks take one each of those left over."""
        size, left_over = divmod(self.trials, self.blocks)
        return size + 1 if block < left_over else size

    def start(self, block: int) -> int:
        """The number of trials before this block."""
        size, left_over = divmod(self.trials, self.blocks)
        return block * size + min(block, left_over)

    @property
    def likely_trials(self) -> int:
        """How many trials the run will take, as far as that can be told before it."""
        return min(self.trials, self.start(_LIKELY_BLOCKS)) if self.adaptive else self.trials

    @property
    def stored_form(self) -> tuple[Any, ...]:
        """The layout as checkpoints of format 1 digest it. The word "Layout" and the order are part of that format."""
        return ("Layout", []), self.trials, self.blocks, self.tile, self.pooled, self.adaptive


def trials_for_interval(coverage: float) -> float:
    """The fewest trials from which to take a coverage interval: J of JCGM 101, 7.9.4, before it is rounded."""
    return _OUTSIDE_PER_BLOCK / (1 - coverage)


def lay_out(program: Program, settings: Settings) -> BlockLayout:
    """The blocks for the trials of the settings, or for an adaptive run. The number of workers has no say."""
    if program.slow:
        return _lay_out_slow(settings)
    adaptive = settings.trials is None
    default_cap = int(min(max(_ADAPTIVE_WORK / program.effort, _LOWEST_CAP), _HIGHEST_CAP))
    trials = settings.trials or settings.max_trials or default_cap
    for_interval = trials_for_interval(settings.coverage)
    block_size = _block_size(program.effort, for_interval, adaptive)

    # A run that is too short to give each replicate an interval of its own, twice over, is sorted as a whole.
    pooled = trials < 2 * REPLICATES * for_interval and trials * len(program.nominal) <= _POOL_VALUES
    smallest_block = _SMALLEST_POOLED_BLOCK if pooled else for_interval
    replicates = min(REPLICATES, max(1, int(trials // smallest_block)))
    blocks = max(math.ceil(trials / block_size), replicates)
    if adaptive and settings.max_trials is None:
        trials = blocks * block_size  # nobody chose the cap, so it is raised to whole blocks
    tile = _tile_size(math.ceil(trials / blocks), program.width)
    if program.is_condensed and program.width > WIDE_TRIAL:
        tile = 1
    return BlockLayout(trials, blocks, tile, pooled, adaptive)


def _lay_out_slow(settings: Settings) -> BlockLayout:
    """Small blocks of one tile each, whose values are all kept."""
    trials = settings.trials or settings.max_trials or _SLOW_CAP
    if settings.sampler == "random":
        blocks = max(REPLICATES, math.ceil(trials / _SLOW_BLOCK))
        adaptive = settings.trials is None
    else:
        # Points are stratified only within a block, so the blocks are as large as the replicates allow.
        blocks = REPLICATES
        adaptive = False
    blocks = min(blocks, trials)
    return BlockLayout(trials, blocks, tile=math.ceil(trials / blocks), pooled=True, adaptive=adaptive)


def _block_size(effort: float, for_interval: float, adaptive: bool) -> int:
    """The trials in a full block: as many as its work allows, and more than an interval needs."""
    largest = _LARGEST_ADAPTIVE_BLOCK if adaptive else _LARGEST_BLOCK
    by_work = _power_of_two(_BLOCK_WORK / effort, _SMALLEST_BLOCK, largest)
    by_coverage = 2 * _power_of_two(for_interval, 1, _LARGEST_FOR_COVERAGE // 2)  # the next power of two above it
    return max(by_work, by_coverage)


def _tile_size(block_size: int, width: int) -> int:
    """The trials in a tile, such that a block is a few even tiles whose rows are whole cache lines."""
    largest = _power_of_two(_TILE_VALUES / width, _SMALLEST_TILE, _LARGEST_TILE)
    tiles = math.ceil(block_size / largest)
    return _CACHE_LINE * math.ceil(block_size / tiles / _CACHE_LINE)


def _power_of_two(value: float, low: int, high: int) -> int:
    """The largest power of two within the value, held between the limits."""
    power = 2 ** math.floor(math.log2(max(value, 1)))
    return int(min(max(power, low), high))
