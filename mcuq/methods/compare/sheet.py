"""The spreadsheet of stepwise RSS, worked through cell by cell beside the truth.

At a step with slopes c and arguments of variance v, RSS gives Σ c² v (JCGM 100, equation 10). The error that it makes
there is that sum, taken with the true v, less the true variance. Later steps pass the error on times their own c², so
the error of a result is exactly a sum over the steps.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.base.messages import listing
from mcuq.expressions.context import Context
from mcuq.graph.index import Index
from mcuq.graph.node import Leaf, Node
from mcuq.graph.rows import take
from mcuq.methods.compare.cells import Cell
from mcuq.results.comparison import LossyStep
from mcuq.results.records import number
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.shapes import Normal
from mcuq.sources.source import Source

_ROUNDING = 1e-7  # of a variance: a smaller change is no lost covariance
_CANCELLED = 1e-12  # of the spreadsheet's variance: a smaller true one is too small to size a numerical step
_ENDLESS = 1e20  # a ratio of variances beyond which the true one is taken for zero
_NAMED = 0.05  # of the largest source's lost variance: a source that loses more is named
_CHUNK_SLOPES = 10**7  # derivatives that are held at a time, which bounds the memory
_FEWEST_CHUNK_ROWS = 256


@dataclass(frozen=True)
class Column:
    """What the spreadsheet knows of the rows of one quantity, and what is true of them. Every array is (rows,)."""

    name: str
    variance: Array
    welch: Array  # the sum of variance² / dof
    true: Mapping[str, Array]  # the true variance, by source
    errors: Mapping[str, Array]  # `variance` less the true one, by step
    source: Source | None = None  # where the column holds its draws


class _StandIn(NamedTuple):
    """An independent source in the place of a column."""

    column: Column
    scale: Array  # (rows,): the change of the column for a draw of 1
    position: tuple[int, int]  # of its step in the study, and of its node within the step


class _Rss(NamedTuple):
    """The sums of c² times each figure of a step's arguments. Every array is (rows,)."""

    variance: Array
    welch: Array
    errors: dict[str, Array]  # by step
    passed: dict[tuple[str, str], Array]  # the true variance, by argument and source


class Sheet:
    """Works through the graph, putting a fresh independent source in the place of each cell.

    `steps` are the keys of the study file in its order: the inputs, equations and fits, each as they are written.
    """

    def __init__(self, context: Context, steps: Iterable[str]) -> None:
        self.columns: dict[int, Column] = {}  # by node
        self.lossy_steps: dict[str, LossyStep] = {}
        self._context = context
        self._places = {step: place for place, step in enumerate(steps)}
        self._sources: dict[str, Source] = {}
        self._linearisation = Linearisation(self._sources, [])
        self._stand_ins: dict[str, _StandIn] = {}
        self._twins: dict[int, Node] = {}  # each node as a function of the stand-ins
        self._worst_loss: dict[str, float] = {}  # of each step, as a fraction of its variance

    def add(self, node: Node) -> None:
        """Take in a node, after its arguments."""
        operation = node.operation
        if operation is None:
            self._twins[node.id] = node
        elif isinstance(operation, Leaf):
            ones = np.ones(node.rows)
            source = self._context.sources[operation.name]
            self._stand_in(node, Column(operation.name, ones, np.zeros(node.rows), {operation.name: ones}, {}, source))
        elif isinstance(operation, Cell):
            self._stand_in(node, self._column(node, operation))
        else:
            self._twins[node.id] = node.graph.apply(operation, *(self._twins[arg.id] for arg in node.args))

    def _stand_in(self, node: Node, column: Column) -> None:
        graph = node.graph
        name = f"cell {node.id}"
        # The scale cancels from every figure, but it sizes the steps of numerical derivatives.
        true = sum(column.true.values(), np.zeros(node.rows))
        scale = np.sqrt(np.where(true > _CANCELLED * column.variance, true, column.variance))
        scale = np.where(np.isfinite(scale), scale, 1.0)
        leaf = graph.leaf(name, np.zeros(node.rows))
        self._sources[name] = Source(name, Index((), {}, np.arange(node.rows)), Normal(), leaf)
        self.columns[node.id] = column
        # Bare draws, such as a fit's scatter, come after every named quantity.
        place = self._places[node.operation.step] if isinstance(node.operation, Cell) else len(self._places)
        self._stand_ins[name] = _StandIn(column, scale, position=(place, node.id))
        self._twins[node.id] = graph.constant(node.value) + graph.constant(scale) * leaf

    def _column(self, node: Node, cell: Cell) -> Column:
        """The column of a cell. Where its step loses a covariance, the worst row is described."""
        twin = self._twins[node.args[0].id]
        rss = self._root_sum_of_squares(twin, node.rows)
        exact = self._context.linearisation.variances(node)
        true = dict(zip(exact.sources, exact.part, strict=True))
        independent = sum(rss.passed.values(), np.zeros(node.rows))
        size = np.maximum(independent, exact.total)
        lost = np.where(np.abs(independent - exact.total) > _ROUNDING * size, independent - exact.total, 0)
        if lost.any() and np.isfinite(size[lost != 0]).any():
            rss.errors[cell.step] = rss.errors.get(cell.step, 0) + lost
            fractions = np.abs(lost) / size
            row = int(np.nan_to_num(fractions).argmax())
            if fractions[row] > self._worst_loss.get(cell.step, 0.0):
                self._worst_loss[cell.step] = fractions[row]
                self.lossy_steps[cell.step] = _describe(
                    cell,
                    self._arguments(twin),
                    {key: variance[row] for key, variance in rss.passed.items()},
                    {source: variance[row] for source, variance in true.items()},
                    exact.total[row],
                )
        return Column(cell.name, rss.variance, rss.welch, true, rss.errors)

    def _arguments(self, twin: Node) -> list[str]:
        """The names of the columns that a step reads, in the study's order."""
        stand_ins = sorted((self._stand_ins[name] for name in twin.leaves), key=lambda stand_in: stand_in.position)
        return list(dict.fromkeys(stand_in.column.name for stand_in in stand_ins))

    def _root_sum_of_squares(self, twin: Node, count: int) -> _Rss:
        zeros = partial(np.zeros, count)
        rss = _Rss(zeros(), zeros(), defaultdict(zeros), defaultdict(zeros))
        draws = sum(self._sources[name].size for name in twin.leaves)
        chunk = max(_FEWEST_CHUNK_ROWS, _CHUNK_SLOPES // max(draws, 1))
        for start in range(0, count, chunk):
            rows = np.arange(start, min(start + chunk, count))
            for name, slopes in self._linearisation.by_source(take(twin, rows)).items():
                column = self._stand_ins[name].column
                scale = self._stand_ins[name].scale
                c_squared = slopes.multiply(1 / np.where(scale > 0, scale, np.inf)).tocsr().power(2)
                rss.variance[rows] += c_squared @ column.variance
                rss.welch[rows] += c_squared.power(2) @ column.welch + _welch_of_draws(c_squared, column.source)
                for step, error in column.errors.items():
                    rss.errors[step][rows] += c_squared @ error
                for source, variance in column.true.items():
                    rss.passed[column.name, source][rows] += c_squared @ variance
        return rss


def _welch_of_draws(c_squared: sparse.csr_array, source: Source | None) -> Array | float:
    """Σ variance² / dof for a source (JCGM 100, G.2b), where the draws that rest on one estimate of u are one term."""
    if source is None or source.estimate is None:
        return 0.0
    dof = source.estimate.dof
    # An excess stands for the whole variance that was estimated with it.
    whole = np.ones(source.size) if source.excess is None else 1 / source.excess[source.estimate_rows]
    links = (whole, (np.arange(source.size), source.estimate_rows))
    variances = c_squared @ sparse.csr_array(links, (source.size, len(dof)))  # (rows, estimates)
    return variances.power(2) @ (1 / dof)


def _describe(
    cell: Cell, arguments: list[str], passed: Mapping[tuple[str, str], float], true: Mapping[str, float], total: float
) -> LossyStep:
    """What one row of a step loses. `true` splits its `total` variance by source, and `passed` is what RSS counts."""
    gaps = {source: -variance for source, variance in true.items()}
    for (_, source), variance in passed.items():
        gaps[source] += variance
    ranked = sorted(gaps, key=lambda source: -abs(gaps[source]))
    sources = [source for source in ranked if abs(gaps[source]) > _NAMED * abs(gaps[ranked[0]])]
    between = [name for name in arguments if any(passed.get((name, source)) for source in sources)]
    ratio = sum(passed.values()) / total if total else np.inf
    factor = number(np.sqrt(ratio)) if ratio < _ENDLESS else None

    among = " and ".join(filter(None, [listing(between[:-1]), *between[-1:]]))
    if len(between) == 1 or cell.step.startswith("fits."):
        among = f"the rows of {among}"
    is_stated = set(sources) == set(between) and len(sources) > 1
    cause = "which the study states" if is_stated else f"from {listing(sources, 4)}"
    if factor is None:
        effect = f"gives {cell.name} an uncertainty that in truth cancels"
    else:
        effect = f"makes u of {cell.name} up to {misstated(factor)}"
    message = f"{cell.step} loses the covariance between {among} ({cause}). That alone {effect}."
    return LossyStep(cell.step, tuple(between), tuple(sources), factor, message)


def misstated(factor: float) -> str:
    """Words for a figure that is this many times what it should be."""
    if factor >= 2:
        return f"{float(f'{factor:.3g}'):g} times too large"
    percentage = float(f"{100 * abs(factor - 1):.2g}")
    return f"{percentage:g} % too {'large' if factor > 1 else 'small'}"
