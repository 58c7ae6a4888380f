"""Pre-test analysis: a result's uncertainty along the operating range of some inputs, or over a grid of them."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, located, suggest
from mcuq.compiler.data import number_columns
from mcuq.compiler.program import Output, Program
from mcuq.graph.node import Node, ancestors
from mcuq.graph.rows import Reduce, take
from mcuq.graph.schedule import Schedule
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.compiling import Changes
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.stated import ends, warn_of_turns
from mcuq.methods.plan.trials import sample
from mcuq.methods.plan.what_if import keys_of, least_certain
from mcuq.methods.run.linear import half_widths
from mcuq.results.plan import Sweep, SweepPoint, SweepResult
from mcuq.results.records import Key, interval, number
from mcuq.study.plan_schema import SweepSection
from mcuq.units.unit import Unit

TRIALS = 2**15  # at each point: the gap is then known to 1 % of the half-width, or better
_MAX_POINTS = 5000
_POINTS = {1: 21, 2: 11, 3: 5}  # along each input, by the number of inputs
_POINTS_WITH_MANY_INPUTS = 3

_OF_THE_POINT = ("outside_validity", "extrapolation")  # warnings that a sweep gives even if the study has them too

_SAME = 1e-9  # relative: two rows whose values and uncertainties differ by less are alike
_ROUNDING = 1e-12  # of a result: a smaller distance between the ends of two intervals is no gap
_FAILED_SHARE = 0.1  # of the probability outside the interval: more failed trials than this could move its ends
_STEP = 1e-5  # relative, of the central difference for a magnification


@dataclass(frozen=True)
class _Followed:
    """The row of an output that a sweep follows."""

    row: int
    labels: Key  # empty where all rows are alike
    runs: Runs | None  # its run alone, where that gives the same figures for less work


def sweep(base: Baseline, name: str, section: SweepSection) -> Sweep:
    """Answer one [plan.sweeps] section."""
    sweeper = _Sweeper(base, name, section)
    swept = list(sweeper.units)
    texts = section.outputs or _default_outputs(base, swept)
    if not texts:
        problem = f"no output rests on {listing(swept)}, other than through a fit. Name one."
        raise StudyError(problem, f"{sweeper.key}.outputs")
    results = tuple(sweeper.result(text) for text in dict.fromkeys(texts))
    units = {swept: unit.text for swept, unit in sweeper.units.items()}
    return Sweep(name, units, section.spacing, tuple(section.without), section.tolerance, sweeper.trials, results)


class _Sweeper:
    """The grid of one sweep. `axes` are the values of each swept input, in its unit."""

    def __init__(self, base: Baseline, name: str, section: SweepSection) -> None:
        self.base = base
        self.name = name
        self.section = section
        self.key = f"plan.sweeps.{name}"
        self.inputs = base.inputs.inputs
        self.trials = base.request.settings.trials or TRIALS
        count = section.points or _POINTS.get(len(section.range), _POINTS_WITH_MANY_INPUTS)
        if count ** len(section.range) > _MAX_POINTS:
            raise StudyError(f"this grid has over {_MAX_POINTS} points. Take fewer.", f"{self.key}.points")
        with located(f"{self.key}.without"):
            base.check_sources(section.without, scatter=True)
        self.warned: set[str] = set()  # the codes of this sweep's warnings
        self.units: dict[str, Unit] = {}
        self.axes: dict[str, list[float]] = {}
        with located(f"{self.key}.range"):
            for swept, stated in section.range.items():
                self._add_axis(swept, stated, count)

    def _add_axis(self, swept: str, stated: Sequence[float | str], count: int) -> None:
        if swept not in self.inputs:
            hint = " Sweep an input that it rests on." if swept in self.base.experiment.spec.equations else ""
            raise StudyError(f'"{swept}" is not an input.{hint or suggest(swept, self.inputs)}')
        self.units[swept] = self.inputs[swept].quantity.shown_unit()
        low, high = ends(stated, self.units[swept], swept, self.inputs[swept].quantity)
        warn_of_turns(self.base.experiment.notices, f"{self.key}.range", stated, self.units[swept])
        if self.inputs[swept].section.counts and low < 0:
            raise StudyError(f"{swept} is a count, so its range cannot go below 0.")
        if self.section.spacing != "log":
            self.axes[swept] = np.linspace(low, high, count).tolist()
        elif low > 0:
            self.axes[swept] = np.geomspace(low, high, count).tolist()
        else:
            raise StudyError(f'spacing = "log" needs a range of {swept} above 0.')

    def result(self, text: str) -> SweepResult:
        """One output at every point of the grid."""
        request = self.base.request
        followed = self._follow(text)
        grid = [dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())]
        points = []
        for setting in grid:
            program = self._compile(text, setting, followed.runs)
            (output,) = program.outputs
            node = _row(output, followed.row, self.section.without)
            sampled = sample(program, node, request, self.trials)
            at = {swept: float(f"{value:.12g}") for swept, value in setting.items()}
            with np.errstate(all="ignore"):
                points.append(_point(program, output, node, sampled, at, self.base.coverage, self.section.tolerance))
            self._warn(program)
            if request.progress:
                request.progress(f"Sweep {self.name}", len(points), len(grid))
        return SweepResult(text, followed.labels, output.unit.text, tuple(points))

    def _compile(self, text: str, setting: Mapping[str, float], runs: Runs | None = None) -> Program:
        """An output with the swept inputs at this setting. An error that the setting causes names it."""
        in_si = {
            swept: setting[swept] * unit.factor + self.inputs[swept].quantity.zero(unit)
            for swept, unit in self.units.items()
        }
        try:
            with located(f"{self.key}.outputs"):
                program = self.base.compile([text], Changes(values=in_si), list(self.units), runs)
            self._check_limits(program)
            return program
        except StudyError as error:
            if error.key not in (f"{self.key}.outputs", "plan.typical"):
                place = listing(f"{swept} = {value:g}" for swept, value in setting.items())
                error.key = f"{self.key}, at {place}: {error.key}"
            raise

    def _follow(self, text: str) -> _Followed:
        """The least certain row in the middle of the grid."""
        middle = {swept: axis[len(axis) // 2] for swept, axis in self.axes.items()}
        program = self._compile(text, middle)
        (output,) = program.outputs
        row = least_certain(program, output)
        figures = _values_and_uncertainties(program)
        labels = {} if _alike(figures, figures[:, [row]]) else keys_of(output)[row]
        runs = _runs_of(self.base, output)
        rows = None if runs is None else runs.rows_of(output.index)
        if runs is not None and rows is not None and not program.fits and not _reduces(output.node):
            alone = runs.take(rows[output.index.shown[[row]]])
            with suppress(StudyError):
                if _alike(_values_and_uncertainties(self._compile(text, middle, alone)), figures[:, [row]]):
                    return _Followed(0, labels, alone)
        return _Followed(row, labels, None)

    def _check_limits(self, program: Program) -> None:
        """Refuse a value outside the limits that enclose an input, which would then be added to it as an error."""
        for name in _within_limits(self.base.inputs) - _within_limits(program):
            if name in self.units and name in program.inputs:
                raise StudyError(
                    f"this is outside the limits of {name}. Sweep within them, or state its error by half_width.",
                    f"inputs.{name}.limits",
                )

    def _warn(self, program: Program) -> None:
        """Give the first warning of each kind that a run at this point would give, and the study does not."""
        for notice in program.notices:
            place = notice.message.partition(": ")[0]
            of_study = (given for given in self.base.experiment.notices if given.message.startswith(f"{place}: "))
            is_known = notice.code not in _OF_THE_POINT and any(given.code == notice.code for given in of_study)
            if not is_known and notice.code not in self.warned and notice not in self.base.inputs.notices:
                self.warned.add(notice.code)
                self.base.warn(notice.code, f"{self.key}: {notice.message}")


def _within_limits(program: Program) -> set[str]:
    """The inputs whose limits the compiler has taken for those of the value."""
    warnings = program.scope.context.warnings
    return {key.removeprefix("inputs.") for key, code, _ in warnings if code == "limits_of_value"}


def _runs_of(base: Baseline, output: Output) -> Runs | None:
    """The experiment's runs; or else those of the last table that has the output's keys."""
    experiment = base.experiment
    if experiment.runs is not None:
        return experiment.runs
    runs = None
    for name, table in experiment.tables.items():
        if table.keys == output.index.keys:
            runs = Runs.of(name, table, number_columns(experiment.spec, name), base.compiler.labels)
    return runs


def _reduces(node: Node) -> bool:
    """Whether a node rests on a sum, a mean or another reduction over rows."""
    return any(isinstance(step.operation, Reduce) for step in ancestors([node]))


def _values_and_uncertainties(program: Program) -> Array:
    """Those of a program's one output, as (2, rows)."""
    return np.array([program.nominal, program.linearisation.uncertainty(program.nodes[0])])


def _alike(figures: Array, others: Array) -> bool:
    return np.allclose(figures, others, rtol=_SAME, atol=0)


def _default_outputs(base: Baseline, swept: Sequence[str]) -> list[str]:
    """The plan's outputs that can be swept, or else the study's."""
    of_plan = [text for text in base.plan.outputs if _can_sweep(base, text, swept)]
    return of_plan or [text for text in base.study_outputs if _can_sweep(base, text, swept)]


def _can_sweep(base: Baseline, text: str, swept: Sequence[str]) -> bool:
    """Whether an output rests on a swept input. A column held at one value in every run leaves nothing to fit."""
    fitted = base.compiler.needed([], base.needed("fits", [text]))
    columns = [name for name in swept if base.inputs.inputs[name].quantity.index.keys]
    if any(f"inputs.{name}" in fitted for name in columns):
        return False
    return bool(set(swept) & set(base.needed("inputs", [text])))


def _row(output: Output, row: int, without: Sequence[str]) -> Node:
    """One row of an output, without these sources."""
    node = take(output.node, np.array([row]))
    return node.graph.without(node, without) if without else node


def _magnifications(program: Program, node: Node, size: float) -> dict[str, float | None]:
    """(x / y) dy/dx of each uncertain input x, with all its rows changed alike, for a result y of this size."""
    magnifications = {}
    replaced = {name for fit in program.fits.values() for name in fit.replaced_sources}
    for name, entry in program.inputs.items():
        x = entry.quantity.node
        if x.leaves and x.leaves <= node.leaves and not x.leaves & replaced:
            schedule = Schedule([node], inputs=[x])
            (y,) = schedule.run(schedule.nominal | {x.id: x.value * np.array([1 - _STEP, 1 + _STEP])})
            magnification = (y[0, -1] - y[0, 0]) / (2 * _STEP) / np.float64(size)
            magnifications[name] = number(float(f"{magnification:.7g}"))  # further digits are the difference's error
    return magnifications


def _point(
    program: Program,
    output: Output,
    node: Node,
    sampled: Array,
    at: dict[str, float],
    coverage: float,
    tolerance: float,
) -> SweepPoint:
    """The linear figures of a node that has one row, judged by its sampled trials.

    The gap is the larger distance between the ends of the linear and the sampled interval (JCGM 101, clause 8), as a
    part of the sampled half-width.
    """
    value = node.value[0, 0]
    variances = program.linearisation.variances(node)
    size = value + output.quantity.zero(output.unit) / output.unit.factor  # a temperature counts from absolute zero
    half_width = half_widths(program, node, coverage)[0]
    finite = sampled[np.isfinite(sampled)]
    low = high = np.nan
    if len(finite):
        low, high = np.quantile(finite, [(1 - coverage) / 2, (1 + coverage) / 2])
    distance = np.maximum(abs(low - (value - half_width)), abs(high - (value + half_width)))
    gap = 0.0 if distance <= _ROUNDING * abs(size) else distance / ((high - low) / 2)
    few_failed = len(sampled) - len(finite) <= _FAILED_SHARE * (1 - coverage) * len(sampled)
    return SweepPoint(
        at=at,
        value=number(value),
        u=number(np.sqrt(variances.total[0])),
        half_width=number(half_width),
        relative_half_width=number(half_width / abs(size)),
        monte_carlo_interval=interval(low, high),
        gap=number(gap),
        linear_valid=bool(gap <= tolerance and few_failed),
        magnification=_magnifications(program, node, size),
        shares={
            name: number(contribution[0] / variances.total[0])
            for name, contribution in zip(variances.sources, variances.part, strict=True)
        },
    )
