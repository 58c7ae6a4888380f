"""The readings that a run would give at a chosen setting, found by turning the columns that x and y rest on."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.plan.runs import Runs
from mcuq.units.unit import parse_unit

_STEP = 1e-6


@dataclass(frozen=True)
class Adjustment:
    """Columns that move together, each at its own rate. Those in `ratios` move by a factor, the others by a step."""

    rates: Mapping[str, float]
    ratios: frozenset[str] = frozenset()

    def apply(self, runs: Runs, turns: Array | float) -> Runs:
        moved = {}
        for column, rate in self.rates.items():
            own = runs.values[column]
            moved[column] = own * np.exp(rate * turns) if column in self.ratios else own + rate * turns
        return runs.with_values(moved)


def read_columns(compiler: PlanCompiler, runs: Runs, *texts: str) -> dict[str, list[str]]:
    """The columns that these expressions read in each run, by input."""
    found = {}
    for name in compiler.experiment.inputs_of(*texts):
        section = compiler.spec.inputs[name]
        columns = section.columns or ([section.column] if section.column else [])
        if columns and section.keys is None and section.data in (None, runs.name) and columns[0] in runs.values:
            found[name] = columns
    return found


def _rates(
    compiler: PlanCompiler, runs: Runs, text: str, inputs: Mapping[str, list[str]], log: bool
) -> dict[str, Adjustment]:
    """For each input, a adjustment that raises the expression. Its rate is 0 where the input does not move it."""
    start, adjustments = compiler.read([text], runs)[0], {}
    for name, columns in inputs.items():
        values = np.array([runs.values[column] for column in columns])
        unit = runs.unit(columns[0]) or compiler.spec.inputs[name].unit or ""
        try:
            by_ratio = log and values.min() > 0 and not parse_unit(unit).offset
        except StudyError:  # a header's unit that the study overrides
            by_ratio = False
        rate = 1.0 if by_ratio else float(np.abs(values).mean()) or 1.0
        adjustment = Adjustment(dict.fromkeys(columns, rate), frozenset(columns if by_ratio else ()))
        change = np.nan_to_num(compiler.read([text], adjustment.apply(runs, _STEP))[0] - start)
        adjustments[name] = Adjustment(
            dict.fromkeys(columns, float(np.copysign(rate, change.sum()) * change.any())), adjustment.ratios
        )
    return adjustments


def x_adjustments(compiler: PlanCompiler, runs: Runs, texts: Sequence[str], log: bool) -> list[Adjustment]:
    """For each x, the one input that moves it most over the runs."""
    chosen: dict[str, Adjustment] = {}
    options = [read_columns(compiler, runs, text) for text in texts]
    picked = {}
    for at in sorted(range(len(texts)), key=lambda at: len(options[at])):
        text, free = texts[at], {name: own for name, own in options[at].items() if name not in chosen}
        if not free:
            raise StudyError(f"{text} cannot be set: it rests on no reading of its own in data.{runs.name}.")
        adjustments, start = _rates(compiler, runs, text, free, log), compiler.read([text], runs)[0]

        def reach(
            name: str, text: str = text, adjustments: dict[str, Adjustment] = adjustments, start: Array = start
        ) -> Array:
            slope = np.abs(compiler.read([text], adjustments[name].apply(runs, _STEP))[0] - start).mean() / _STEP
            values = runs.values[next(iter(adjustments[name].rates))]
            return np.nan_to_num([slope * values.std() / (np.abs(values).mean() or 1.0), slope])

        name = max(adjustments, key=lambda name: reach(name).tolist())
        picked[at] = chosen[name] = adjustments[name]
    return [picked[at] for at in range(len(texts))]


def y_adjustment(compiler: PlanCompiler, runs: Runs, text: str, fixed: Collection[str], log: bool) -> Adjustment | None:
    """All the inputs of y but for the `fixed` ones, together. A column that only sizes an error stays."""
    free = {name: own for name, own in read_columns(compiler, runs, text).items() if name not in fixed}
    adjustments = _rates(compiler, runs, text, free, log).values() if free else ()
    rates = {column: rate for adjustment in adjustments for column, rate in adjustment.rates.items() if rate}
    return Adjustment(rates, frozenset().union(*(adjustment.ratios for adjustment in adjustments))) if rates else None


def settle(
    read: Callable[[Runs], Array], runs: Runs, adjustments: Sequence[Adjustment], target: Array
) -> tuple[Runs, Array]:
    """Runs in which `read` gives the target, by damped Newton steps in every run at once; and which got there."""

    def turned(turns: Array) -> Runs:
        moved = runs
        for adjustment, own in zip(adjustments, turns, strict=True):
            moved = adjustment.apply(moved, own)
        return moved

    scale = np.abs(target).max(axis=1, keepdims=True)
    scale = np.where(scale > 0, scale, 1.0)
    turns, damping = np.zeros(target.shape), np.ones(len(runs))
    with np.errstate(all="ignore"):
        gap = (read(runs) - target) / scale
        for _ in range(60):
            size = np.abs(gap).max(axis=0)
            if not ((size > 1e-12) & (damping > 1e-7)).any():
                break
            nudge = _STEP * np.maximum(np.abs(turns), 1)
            slopes = [
                ((read(turned(turns + nudge * unit[:, None])) - target) / scale - gap) / own
                for unit, own in zip(np.eye(len(adjustments)), nudge, strict=True)
            ]
            inverse = np.linalg.pinv(np.nan_to_num(np.array(slopes).transpose(2, 1, 0), posinf=0, neginf=0))
            trial = turns - damping * np.einsum("rkx,xr->kr", inverse, np.nan_to_num(gap))
            tried = (read(turned(trial)) - target) / scale
            better = np.abs(tried).max(axis=0) < size
            turns, gap = np.where(better, trial, turns), np.where(better, tried, gap)
            damping = np.where(better, np.minimum(1, 4 * damping), damping / 4)
    return turned(turns), np.abs(gap).max(axis=0) < 1e-8


def like_those_made(runs: Runs, x: Array, member: Array, groups: Sequence[int], settings: Array) -> Runs:
    """A new run at each setting in each group: a copy of the nearest one, with its readings interpolated along one x.

    `x` is (factors, runs), `member` the group of each run, and `settings` (factors, settings).
    """
    span = np.maximum(np.ptp(settings, axis=1), np.ptp(x, axis=1))[:, None, None]
    parts = []
    for group in groups:
        rows = np.flatnonzero(member == group)
        distance = (((x[:, rows, None] - settings[:, None, :]) / np.where(span > 0, span, 1)) ** 2).sum(axis=0)
        part = runs.copies(rows[distance.argmin(axis=0)])
        if len(x) == 1:
            places, place = np.unique(x[0, rows], return_inverse=True)
            varying = {column: own[rows] for column, own in runs.values.items() if np.ptp(own[rows])}
            means = {column: np.bincount(place, own) / np.bincount(place) for column, own in varying.items()}
            part = part.with_values({column: np.interp(settings[0], places, own) for column, own in means.items()})
        parts.append(part)
    return sum(parts[1:], parts[0])
