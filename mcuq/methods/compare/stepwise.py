"""Root sum of squares step by step, as in a spreadsheet: each cell is taken as independent of all the others.

At a step with slopes c and arguments of variance v, the error that RSS makes there is Σ c² v less the true variance.
Later steps pass it on times their own c², so the error of a result is exactly a sum over the steps.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.base.messages import listing
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.program import Program
from mcuq.expressions.context import Context
from mcuq.graph.index import Index
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.rows import take
from mcuq.methods.compare.cells import Cell, compile_cells
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.comparison import Figures, Loss, LossyStep
from mcuq.results.losses import severity
from mcuq.results.records import interval, number
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.shapes import Normal
from mcuq.sources.source import Source

_ROUNDING = 1e-7  # of a variance: a smaller change is no lost covariance


@dataclass(frozen=True)
class _Column:
    """What the spreadsheet knows of the rows of one quantity, and what is true of them."""

    name: str
    variance: Array
    welch: Array  # the sum of variance² / dof
    true: Mapping[str, Array]  # the true variance, by source
    errors: Mapping[str, Array]  # `variance` less the true one, by step
    source: Source | None = None  # where the column holds its draws


class _Sheet:
    """Works through the graph, putting a fresh independent source in the place of each cell."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.sources: dict[str, Source] = {}
        self.local = Linearisation(self.sources, [])
        self.columns: dict[int, _Column] = {}
        self.steps: dict[str, tuple[float, LossyStep]] = {}
        self._scales: dict[str, tuple[_Column, Array]] = {}
        self._twins: dict[int, Node] = {}

    def add(self, node: Node) -> None:
        operation = node.operation
        if operation is None:
            self._twins[node.id] = node
        elif isinstance(operation, Leaf):
            ones, source = np.ones(node.rows), self.context.sources[operation.name]
            self._stand_in(node, _Column(operation.name, ones, 0 * ones, {operation.name: ones}, {}, source))
        elif isinstance(operation, Cell):
            self._stand_in(node, self._combine(node, operation))
        else:
            self._twins[node.id] = node.graph.apply(operation, *(self._twins[arg.id] for arg in node.args))

    def _stand_in(self, node: Node, column: _Column) -> None:
        graph, name = node.graph, f"cell {node.id}"
        true = sum(column.true.values(), np.zeros(node.rows))
        scale = np.sqrt(np.where(true > 1e-12 * column.variance, true, column.variance))  # sizes numerical steps
        scale = np.where(np.isfinite(scale), scale, 1.0)
        leaf = graph.leaf(name, np.zeros(node.rows))
        self.sources[name] = Source(name, Index((), {}, np.arange(node.rows)), Normal(), leaf)
        self.columns[node.id], self._scales[name] = column, (column, scale)
        self._twins[node.id] = graph.constant(node.value) + graph.constant(scale) * leaf

    def _combine(self, node: Node, cell: Cell) -> _Column:
        twin, zeros = self._twins[node.args[0].id], np.zeros(node.rows)
        variance, welch = zeros.copy(), zeros.copy()
        errors: dict[str, Array] = {}
        passed: dict[tuple[str, str], Array] = {}  # the true variance of each argument and source, times c²
        chunk = max(256, 10**7 // max(sum(self.sources[name].size for name in twin.leaves), 1))
        for start in range(0, node.rows, chunk):
            rows = np.arange(start, min(start + chunk, node.rows))
            for name, slopes in self.local.by_source(take(twin, rows)).items():
                column, scale = self._scales[name]
                weights = slopes.multiply(1 / np.where(scale > 0, scale, np.inf)).tocsr().power(2)
                variance[rows] += weights @ column.variance
                welch[rows] += weights.power(2) @ column.welch
                if column.source and (estimate := column.source.estimate):  # the draws of one estimate are one term
                    count = column.source.size
                    links = (np.ones(count), (np.arange(count), column.source.estimate_rows))
                    terms = weights @ sparse.csr_array(links, (count, len(estimate.dof)))
                    welch[rows] += terms.power(2) @ (1 / estimate.dof)
                for step, error in column.errors.items():
                    errors.setdefault(step, zeros.copy())[rows] += weights @ error
                for source, part in column.true.items():
                    passed.setdefault((column.name, source), zeros.copy())[rows] += weights @ part
        exact = self.context.linearisation.variances(node)
        true, independent = dict(zip(exact.sources, exact.part, strict=True)), sum(passed.values(), zeros)
        size = np.maximum(independent, exact.total)
        lost = np.where(np.abs(independent - exact.total) > _ROUNDING * size, independent - exact.total, 0)
        if lost.any() and np.isfinite(size[lost != 0]).any():
            errors[cell.step] = errors.get(cell.step, 0) + lost
            row = int(np.nan_to_num(np.abs(lost) / size).argmax())
            if abs(lost[row]) / size[row] > self.steps.get(cell.step, (0.0,))[0]:
                lossy = _describe(cell, {key: part[row] for key, part in passed.items()}, true, row, exact.total[row])
                self.steps[cell.step] = abs(lost[row]) / size[row], lossy
        return _Column(cell.name, variance, welch, true, errors)


def _describe(
    cell: Cell, passed: Mapping[tuple[str, str], float], true: Mapping[str, Array], row: int, total: float
) -> LossyStep:
    gaps = {source: -part[row] for source, part in true.items()}
    for (_, source), part in passed.items():
        gaps[source] += part
    ranked = sorted(gaps, key=lambda source: -abs(gaps[source]))
    sources = [source for source in ranked if abs(gaps[source]) > 0.05 * abs(gaps[ranked[0]])]
    between = list(dict.fromkeys(name for (name, source), part in passed.items() if source in sources and part))
    ratio = sum(passed.values()) / total if total else np.inf
    factor = number(np.sqrt(ratio)) if ratio < 1e20 else None
    among = " and ".join(filter(None, [listing(between[:-1]), *between[-1:]]))
    among = f"the rows of {among}" if len(between) == 1 or cell.step.startswith("fits.") else among
    cause = (
        "which the study states" if set(sources) == set(between) and len(sources) > 1 else f"from {listing(sources, 4)}"
    )
    effect = f"makes u of {cell.name} up to {misstated(factor)}" if factor is not None else ""
    effect = effect or f"gives {cell.name} an uncertainty that in truth cancels"
    message = f"{cell.step} loses the covariance between {among} ({cause}). That alone {effect}."
    return LossyStep(cell.step, tuple(between), tuple(sources), factor, message)


def misstated(factor: float) -> str:
    """Words for a figure that is this many times what it should be."""
    if factor >= 2:
        return f"{float(f'{factor:.3g}'):g} times too large"
    return f"{float(f'{100 * abs(factor - 1):.2g}'):g} % too {'large' if factor > 1 else 'small'}"


def stepwise_rss(recompile: Callable[[Hooks], Program], coverage: float, evaluations: int) -> Outcome:
    figures = []
    with np.errstate(all="ignore"):
        program, outputs = compile_cells(recompile)
        context = program.scope.context
        sheet = _Sheet(context)
        for node in ancestors(outputs):
            sheet.add(node)
        cells = (node for node in reversed(context.graph.nodes) if isinstance(node.operation, Cell))
        order = {getattr(node.operation, "step", ""): node.id for node in cells}
        for node in outputs:
            zeros = np.zeros(node.rows)
            column = sheet.columns.get(node.id, _Column("", zeros, zeros, {}, {}))
            dof = np.where(column.welch > 0, np.maximum(column.variance**2 / column.welch, 0.5), np.inf)
            if program.settings.coverage_factor == "truncated":
                dof = np.maximum(np.floor(dof + 1e-9), 1)
            k = coverage_factor(dof, coverage)
            for row, value in enumerate(node.value[:, 0].tolist()):
                figures.append(replace(_figures(column, row, value, k[row], order), evaluations=evaluations))
    return Outcome(figures, steps=tuple(step for _, step in sheet.steps.values()))


def _figures(column: _Column, row: int, value: float, k: float, order: Mapping[str, int]) -> Figures:
    u = float(np.sqrt(column.variance[row]))
    if not np.isfinite(value + u):
        return Figures(reason="The model or its derivative is not finite at the nominal inputs.")
    errors = {step: float(error[row]) for step, error in column.errors.items() if error[row]}
    rounding = 1e-13 * sum(map(abs, errors.values()))
    losses, before = [], max(sum(float(part[row]) for part in column.true.values()), 0.0)
    for step in sorted(errors, key=lambda step: -order[step]):  # RSS takes over one more step, from the last one back
        after = max(before + errors[step], 0.0)
        losses.append(Loss(step, math.sqrt(after / before) if before > rounding else None, errors[step]))
        before = after
    losses.sort(key=lambda loss: -severity(loss.factor))
    return Figures(value, u, interval(value - k * u, value + k * u), losses=tuple(losses))


def overall(losses: Sequence[Loss]) -> float | None:
    """Stepwise u over linear u; None where that is zero."""
    factors = [loss.factor for loss in losses if loss.factor is not None]
    return math.prod(factors) if len(factors) == len(losses) else None
