"""The readings that a run would give at a chosen setting, found by adjusting the columns that x and y rest on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import columns_of
from mcuq.units.unit import parse_unit

STEP = 1e-6  # the amount of an adjustment in a forward difference; it moves the readings by about a millionth

# Newton's method. A gap is relative to the largest target of its expression.
_MAX_STEPS = 60
_CONVERGED = 1e-12  # a gap that needs no further step
_REACHED = 1e-8  # a gap that is accepted at the end
_DAMPING_FACTOR = 4  # a run's step shrinks by this after a failure, and grows by it after a success
_LEAST_DAMPING = 1e-7  # a run whose step has shrunk so far is given up


@dataclass(frozen=True)
class Adjustment:
    """Columns that move together, each at its rate. Those in `ratios` move by a factor, and the others by a step."""

    rates: Mapping[str, float]
    ratios: frozenset[str] = frozenset()

    def apply(self, runs: Runs, amount: Array | float) -> Runs:
        """The runs adjusted by this amount, which is one for all or one for each."""
        moved = {}
        for column, rate in self.rates.items():
            readings = runs.values[column]
            moved[column] = readings * np.exp(rate * amount) if column in self.ratios else readings + rate * amount
        return runs.with_values(moved)


def read_columns(compiler: PlanCompiler, runs: Runs, *texts: str) -> dict[str, list[str]]:
    """The columns that these expressions read in each run, by input."""
    by_input = {}
    for name in compiler.experiment.inputs_of(*texts):
        section = compiler.spec.inputs[name]
        columns = columns_of(section)
        if columns and section.keys is None and section.data in (None, runs.name) and columns[0] in runs.values:
            by_input[name] = columns
    return by_input


def _change(compiler: PlanCompiler, runs: Runs, text: str, adjustment: Adjustment, start: Array) -> Array:
    """How far a small step of an adjustment moves an expression from its `start`, in each run."""
    return compiler.read([text], adjustment.apply(runs, STEP))[0] - start


def _raising(
    compiler: PlanCompiler, runs: Runs, text: str, inputs: Mapping[str, list[str]], log: bool
) -> dict[str, Adjustment]:
    """For each input, an adjustment that raises the expression. Its rate is 0 where the input does not move it.

    For a fit in logarithms, positive readings move by a factor and so stay positive. Others move by their mean size.
    """
    start = compiler.read([text], runs)[0]
    adjustments = {}
    for name, columns in inputs.items():
        readings = np.array([runs.values[column] for column in columns])
        unit = runs.unit(columns[0]) or compiler.spec.inputs[name].unit or ""
        try:
            by_ratio = log and readings.min() > 0 and not parse_unit(unit).offset
        except StudyError:  # a header's unit that the study overrides
            by_ratio = False
        ratios = frozenset(columns if by_ratio else ())
        rate = 1.0 if by_ratio else (float(np.abs(readings).mean()) or 1.0)
        change = np.nan_to_num(_change(compiler, runs, text, Adjustment(dict.fromkeys(columns, rate), ratios), start))
        rate = float(np.copysign(rate, change.sum())) if change.any() else 0.0
        adjustments[name] = Adjustment(dict.fromkeys(columns, rate), ratios)
    return adjustments


def _influence(compiler: PlanCompiler, runs: Runs, text: str, adjustment: Adjustment, start: Array) -> list[float]:
    """How far an input moves an expression over the runs made; and, to decide between constant inputs, its slope."""
    slope = np.abs(_change(compiler, runs, text, adjustment, start)).mean() / STEP
    readings = runs.values[next(iter(adjustment.rates))]
    spread = slope * readings.std() / (np.abs(readings).mean() or 1.0)
    return [float(np.nan_to_num(spread)), float(np.nan_to_num(slope))]


def x_adjustments(compiler: PlanCompiler, runs: Runs, texts: Sequence[str], log: bool) -> list[Adjustment]:
    """For each x, the one input that moves it most over the runs. The x that reads fewest inputs chooses first."""
    inputs = [read_columns(compiler, runs, text) for text in texts]
    taken = set()
    chosen = {}
    for at in sorted(range(len(texts)), key=lambda at: len(inputs[at])):
        text = texts[at]
        free = {name: columns for name, columns in inputs[at].items() if name not in taken}
        if not free:
            raise StudyError(f"{text} cannot be set: it rests on no reading of its own in data.{runs.name}.")
        adjustments = _raising(compiler, runs, text, free, log)
        start = compiler.read([text], runs)[0]
        influences = {name: _influence(compiler, runs, text, adjustments[name], start) for name in free}
        strongest = max(influences, key=influences.__getitem__)
        taken.add(strongest)
        chosen[at] = adjustments[strongest]
    return [chosen[at] for at in range(len(texts))]


def y_adjustment(compiler: PlanCompiler, runs: Runs, text: str, fixed: Collection[str], log: bool) -> Adjustment | None:
    """All the inputs of y but for the `fixed` ones, together. A column that only sizes an error stays."""
    free = {name: columns for name, columns in read_columns(compiler, runs, text).items() if name not in fixed}
    if not free:
        return None
    adjustments = _raising(compiler, runs, text, free, log).values()
    rates = {column: rate for adjustment in adjustments for column, rate in adjustment.rates.items() if rate}
    ratios = frozenset(column for adjustment in adjustments for column in adjustment.ratios)
    return Adjustment(rates, ratios) if rates else None


@dataclass(frozen=True)
class _Equations:
    """That expressions equal their targets (expressions, runs), as a function of amounts (adjustments, runs)."""

    compiler: PlanCompiler
    texts: Sequence[str]
    runs: Runs
    adjustments: Sequence[Adjustment]
    target: Array

    def adjusted(self, amounts: Array) -> Runs:
        runs = self.runs
        for adjustment, amount in zip(self.adjustments, amounts, strict=True):
            runs = adjustment.apply(runs, amount)
        return runs

    def gap(self, amounts: Array) -> Array:
        """What the expressions have over their targets, relative to the largest target of each."""
        scale = np.abs(self.target).max(axis=1, keepdims=True)
        return (self.compiler.read(self.texts, self.adjusted(amounts)) - self.target) / np.where(scale > 0, scale, 1.0)

    def jacobian(self, amounts: Array, gap: Array) -> Array:
        """The derivatives of the gap by forward differences, as (runs, expressions, adjustments)."""
        steps = STEP * np.maximum(np.abs(amounts), 1)
        directions = np.eye(len(self.adjustments))
        slopes = [
            (self.gap(amounts + steps * direction[:, None]) - gap) / step
            for direction, step in zip(directions, steps, strict=True)
        ]
        return np.nan_to_num(np.array(slopes).transpose(2, 1, 0), posinf=0, neginf=0)


def adjust_to(
    compiler: PlanCompiler, texts: Sequence[str], runs: Runs, adjustments: Sequence[Adjustment], target: Array
) -> tuple[Runs, Array]:
    """Runs in which the expressions have their targets, and whether each run got there.

    `target` is (expressions, runs), in SI. Every run takes damped Newton steps, all at once.
    """
    equations = _Equations(compiler, texts, runs, adjustments, target)
    amounts = np.zeros(target.shape)
    damping = np.ones(len(runs))
    with np.errstate(all="ignore"):
        gap = equations.gap(amounts)
        for _ in range(_MAX_STEPS):
            largest = np.abs(gap).max(axis=0)
            if not ((largest > _CONVERGED) & (damping > _LEAST_DAMPING)).any():
                break
            inverse = np.linalg.pinv(equations.jacobian(amounts, gap))
            next_amounts = amounts - damping * np.einsum("rkx,xr->kr", inverse, np.nan_to_num(gap))
            next_gap = equations.gap(next_amounts)
            better = np.abs(next_gap).max(axis=0) < largest
            amounts = np.where(better, next_amounts, amounts)
            gap = np.where(better, next_gap, gap)
            damping = np.where(better, np.minimum(1, _DAMPING_FACTOR * damping), damping / _DAMPING_FACTOR)
    return equations.adjusted(amounts), np.abs(gap).max(axis=0) < _REACHED


def like_those_made(made: Runs, x: Array, member: Array, groups: Sequence[int], new_x: Array) -> Runs:
    """A new run at each point in each group: a copy of the nearest one, with its readings interpolated along one x.

    `x` is (factors, runs), `member` is the group of each run, and `new_x` is (factors, points).
    """
    span = np.maximum(np.ptp(new_x, axis=1), np.ptp(x, axis=1))[:, None, None]
    by_group = []
    for group in groups:
        rows = np.flatnonzero(member == group)
        distance = (((x[:, rows, None] - new_x[:, None, :]) / np.where(span > 0, span, 1)) ** 2).sum(axis=0)
        copies = made.copies(rows[distance.argmin(axis=0)])
        if len(x) == 1:
            copies = copies.with_values(_interpolated(made.take(rows), x[0, rows], new_x[0]))
        by_group.append(copies)
    return sum(by_group[1:], by_group[0])


def _interpolated(runs: Runs, x: Array, new_x: Array) -> dict[str, Array]:
    """Each column that varies, interpolated linearly between its means at the distinct values of x."""
    distinct, point = np.unique(x, return_inverse=True)
    return {
        column: np.interp(new_x, distinct, np.bincount(point, readings) / np.bincount(point))
        for column, readings in runs.values.items()
        if np.ptp(readings)
    }
