"""The pick-freeze design: how its pairs are drawn, laid out in blocks and summed. `estimators` has the formulas."""

from collections.abc import Callable, Iterator

import numpy as np

from mcuq.backends import Evaluator
from mcuq.base.arrays import Array
from mcuq.methods.origin.estimators import Estimates, Sums, estimate
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.lattice import MAX_DIMENSION, REPLICATES, lattice_points
from mcuq.methods.origin.pairs import Control, Pairs, Response
from mcuq.methods.origin.screening import MOST_BLOCK_VALUES, Ranks
from mcuq.methods.trials.loop import Job
from mcuq.parallel.stored import StoredAs
from mcuq.sources.feeds import Feed, PointFeed, RandomFeed
from mcuq.sources.streams import stream

# The fields of `Sums` as a plain tuple, which is what a checkpoint holds. The numbers below set how many blocks there
# are and which pairs each one has, so they belong to the checkpoint format too.
StoredSums = tuple[Array, Array, Array]

# Up to so many factors, every subset is visited. That takes 2^n evaluations a pair, where one order takes 2 n + 1.
_MOST_FOR_SUBSETS = 4
_MOST_FOR_SUBSETS_SLOW = 3
_NARROW = 1000  # numbers a trial, up to which many segments share one block
_ORDERS_A_REPLICATE = 4  # in such a block

# These bound the memory of a block.
_TILE_VALUES = 1 << 18  # numbers in the model's widest array
_TERM_VALUES = 1 << 20  # terms of one kind
_MOST_TILE_PAIRS = 4096
_LONGEST_SEGMENT = 256
# These keep the arrays of a very wide model from shrinking to a single pair.
_FEWEST_TILE_PAIRS = 16
_SHORTEST_SEGMENT = 4
_SLOW_BLOCKS = 256  # blocks that a slow model aims at, so that it can share them out and stop early

# The terms are skewed, so a sample that lacks their rare large values has a wrong index and a narrow margin at once.
# A slow model's samples are small, and one narrow margin among them proves little.
_GOOD_LOOKS_SLOW = 2  # in a row, before sampling stops

# The cost of other work, in numbers computed by the model.
_DRAWING_WORK = 6  # for each random number, at both points
_TERM_WORK = 8  # for each result of each evaluation


class PickFreeze(Job[StoredSums]):
    """A block has `segments` runs of `size` pairs. A segment has one order of the factors and feeds one replicate."""

    title = "Origin"
    stored_as = StoredAs("PickFreeze.run")

    def __init__(self, model: Evaluator, factors: Factors, seed: int, shapley: bool = True) -> None:
        self.model = model
        self.factors = factors
        self.seed = seed
        self.slow = model.slow
        self.kinds = 3 if shapley else 2  # of index; Shapley effects are the last kind
        most_for_subsets = _MOST_FOR_SUBSETS_SLOW if model.slow else _MOST_FOR_SUBSETS
        self.by_subsets = shapley and len(factors) <= most_for_subsets
        self.by_orders = shapley and not self.by_subsets
        self.quasi_random = 2 * factors.dimension <= MAX_DIMENSION
        if model.slow or model.work() > _NARROW:
            self.segments = 1
        elif self.by_orders:
            self.segments = _ORDERS_A_REPLICATE * REPLICATES
        else:
            self.segments = REPLICATES
        self.size = 0
        self.blocks = 0
        self.control: Control | None = None
        self.ranks: Ranks | None = None

    @property
    def evaluations(self) -> int:
        """The evaluations of the model, or of a part of it, that one pair takes."""
        count = len(self.factors)
        for_sobol = 2 + count + len(self.factors.tie_of)  # A, B, one for each factor and one more if it is correlated
        if self.by_subsets:
            return for_sobol + max(2**count - 2 - count, 0)
        if self.by_orders:
            return for_sobol + count - 1
        return for_sobol

    @property
    def work(self) -> float:
        """About how many numbers one pair takes to compute."""
        model = self.model
        singles = sum(model.work([name]) for name in self.factors.names)
        if self.by_orders and self.segments == 1 and not self.factors.ties:
            further = singles  # each step of the one order moves one factor
        else:
            further = (self.evaluations - 2 - len(self.factors)) * model.work()
        drawing = _DRAWING_WORK * self.factors.dimension
        return drawing + 2 * model.work() + singles + further + _TERM_WORK * model.results * self.evaluations

    def allow(self, pairs: float) -> None:
        """Lay out the blocks for so many pairs at most, but for one in each replicate at least."""
        batch = max(self.segments, REPLICATES)  # the fewest segments that fill whole blocks and feed every replicate
        longest = min(self._longest_segment(pairs), pairs / batch, MOST_BLOCK_VALUES / self.model.width)
        self.size = 2 ** int(np.log2(max(longest, 1)))  # the lattice needs a power of two
        batches = max(int(pairs / (batch * self.size)), 1)
        self.blocks = batches * batch // self.segments

    def _longest_segment(self, pairs: float) -> float:
        model = self.model
        if model.slow:
            return min(pairs / _SLOW_BLOCKS, _LONGEST_SEGMENT)
        tile = min(_TILE_VALUES / model.width, _TERM_VALUES / (model.results * len(self.factors)), _MOST_TILE_PAIRS)
        tile = max(tile, _FEWEST_TILE_PAIRS)
        return min(max(tile / self.segments, _SHORTEST_SEGMENT), _LONGEST_SEGMENT)

    def run(self, block: int) -> StoredSums:
        """The sums over each segment of a block."""
        response = Response(self.model, self.factors, self.ranks, self.control)
        with np.errstate(all="ignore"):
            a, b = self._points(block)
            pairs = Pairs(response, a, b, self.segments)
            pairs.add_sobol_steps()
            if self.by_subsets:
                pairs.add_all_subsets()
            elif self.by_orders:
                pairs.add_walk(self._orders(block))
            sums = self._controlled(pairs.sums(self.kinds))
        return sums.terms, sums.variance, sums.kept

    def _controlled(self, of_responses: Sums) -> Sums:
        """The sums of the results alone, with any control variates applied."""
        results = self.model.results
        terms, variance, kept = of_responses
        if self.control is not None:
            # Each controlled result gains what the sample of its linear model lacks of that model's exact value.
            linear = self.control.linear
            chosen = self.control.results
            terms[..., chosen, :] += self.size * linear.effects[..., chosen, None] - terms[..., results:, :]
            variance[chosen] += self.size * linear.variance[chosen, None] - variance[results:]
        return Sums(terms[:, :, :results], variance[:results], kept)

    def gather(self, blocks: Iterator[StoredSums], enough: Callable[[Estimates], bool]) -> Estimates:
        """Add up the blocks in order, until they end or the estimates are good enough."""
        shape = (self.model.results, REPLICATES)
        totals = Sums(np.zeros((self.kinds, len(self.factors), *shape)), np.zeros(shape), np.zeros(shape))
        segments = 0
        next_look = 1  # in rounds, each of which gives every replicate one segment
        good_looks = 0  # in a row
        for stored in blocks:
            self._add_to_replicates(totals, Sums(*stored), segments)
            segments += self.segments
            rounds, unfinished = divmod(segments, REPLICATES)
            if unfinished or rounds < next_look:
                continue
            estimates = estimate(totals, segments * self.size)
            good_looks = good_looks + 1 if enough(estimates) else 0
            if good_looks >= (_GOOD_LOOKS_SLOW if self.slow else 1):
                return estimates
            # A lattice is balanced only at powers of two. Random points are looked at again after a quarter more.
            next_look = 2 * rounds if self.quasi_random else rounds + 1 + rounds // 4
        return estimate(totals, segments * self.size)

    def _add_to_replicates(self, totals: Sums, block: Sums, first_segment: int) -> None:
        """The replicates take the segments in turn."""
        for total, by_segment in zip(totals, block, strict=True):
            if self.segments == 1:
                total[..., first_segment % REPLICATES] += by_segment[..., 0]
            else:
                total += by_segment.reshape(*by_segment.shape[:-1], -1, REPLICATES).sum(axis=-2)

    def _points(self, block: int) -> tuple[list[Array], list[Array]]:
        """The points A and B of a block."""
        feed_a: Feed
        feed_b: Feed
        if self.quasi_random:
            # One lattice of twice the dimension serves both: B takes the coordinates that A leaves.
            segments = range(block * self.segments, (block + 1) * self.segments)
            feed_a = feed_b = PointFeed(lattice_points(2 * self.factors.dimension, self.seed, segments, self.size))
        else:
            feed_a = RandomFeed(self.seed, block, "origin A")
            feed_b = RandomFeed(self.seed, block, "origin B")
        pairs = self.segments * self.size
        held = self.factors.scales(feed_a, pairs)
        return self.factors.draw(feed_a, pairs, held), self.factors.draw(feed_b, pairs, held)

    def _orders(self, block: int) -> Array:
        """A random order of the factors for each segment of a block, as (places, segments)."""
        # With correlated factors the estimator does not average an order with its reverse, so the next round takes it.
        rounds_a_shuffle = 2 if self.factors.ties else 1
        unshuffled = np.tile(np.arange(len(self.factors)), (REPLICATES, 1))
        shuffles: dict[int, Array] = {}
        orders = []
        for segment in range(block * self.segments, (block + 1) * self.segments):
            round_number, replicate = divmod(segment, REPLICATES)
            shuffle, is_reversed = divmod(round_number, rounds_a_shuffle)
            if shuffle not in shuffles:
                shuffles[shuffle] = stream(self.seed, "origin order", shuffle).permuted(unshuffled, axis=1)
            order = shuffles[shuffle][replicate]
            orders.append(order[::-1] if is_reversed else order)
        return np.array(orders).T
