"""Pre-test analysis: a result's uncertainty along the operating range of some inputs, or over a grid of them."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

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
from mcuq.methods.plan.stated import ends
from mcuq.methods.plan.trials import sample
from mcuq.methods.plan.what_if import keys_of, least_certain
from mcuq.methods.run.linear import half_widths
from mcuq.results.plan import Sweep, SweepPoint, SweepResult
from mcuq.results.records import Key, interval, number
from mcuq.study.plan_schema import SweepSection

TRIALS = 2**15  # at each point: the gap is then known to 1 % of the half-width, or better
_MAX_POINTS = 5000
_POINTS = {1: 21, 2: 11, 3: 5}


def sweep(base: Baseline, name: str, section: SweepSection) -> Sweep:
    key, inputs = f"plan.sweeps.{name}", base.inputs.inputs
    count = section.points or _POINTS.get(len(section.range), 3)
    if count ** len(section.range) > _MAX_POINTS:
        raise StudyError(f"this grid has over {_MAX_POINTS} points. Take fewer.", f"{key}.points")
    with located(f"{key}.without"):
        base.check_sources(section.without, scatter=True)
    units, axes = {}, []
    for swept, stated in section.range.items():
        with located(f"{key}.range"):
            if swept not in inputs:
                hint = " Sweep an input that it rests on." if swept in base.experiment.spec.equations else ""
                raise StudyError(f'"{swept}" is not an input.{hint or suggest(swept, inputs)}')
            units[swept] = inputs[swept].quantity.shown_unit()
            low, high = ends(stated, units[swept], swept)
            if section.spacing == "log" and low <= 0:
                raise StudyError(f'spacing = "log" needs a range of {swept} above 0.')
        axes.append((np.geomspace if section.spacing == "log" else np.linspace)(low, high, count).tolist())
    texts = section.outputs or _default_outputs(base, list(units))
    if not texts:
        raise StudyError(f"no output rests on {listing(units)}, other than through a fit. Name one.", f"{key}.outputs")

    def compile_at(text: str, values: Sequence[float], runs: Runs | None = None) -> Program:
        pairs = zip(units.items(), values, strict=True)
        changes = Changes(values={n: value * unit.factor + inputs[n].quantity.zero(unit) for (n, unit), value in pairs})
        try:
            with located(f"{key}.outputs"):
                return base.compile([text], changes, list(units), runs)
        except StudyError as error:
            if error.key not in (f"{key}.outputs", "plan.typical"):
                place = listing(f"{swept} = {value:g}" for swept, value in zip(units, values, strict=True))
                error.key = f"{key}, at {place}: {error.key}"
            raise

    trials, grid = base.request.settings.trials or TRIALS, list(itertools.product(*axes))
    results = []
    for text in dict.fromkeys(texts):
        row, labels, runs = _subject_row(base, partial(compile_at, text, [axis[len(axis) // 2] for axis in axes]))
        points = []
        for values in grid:
            program = compile_at(text, values, runs)
            (output,) = program.outputs
            node = _row(output, row, section.without)
            sampled = sample(program, node, base.request.seed, trials)
            at = {swept: float(f"{value:.12g}") for swept, value in zip(units, values, strict=True)}
            with np.errstate(all="ignore"):
                points.append(_point(program, output, node, sampled, at, base.coverage, section.tolerance))
            for notice in program.notices:
                if notice.code == "outside_validity" and not any(
                    n.message.startswith(key) for n in base.experiment.notices
                ):
                    base.warn(notice.code, f"{key}: {notice.message}")
            if base.request.progress:
                base.request.progress(f"Sweep {name}", len(points), len(grid))
        results.append(SweepResult(text, labels, output.unit.text, tuple(points)))
    shown = {swept: unit.text for swept, unit in units.items()}
    return Sweep(name, shown, section.spacing, tuple(section.without), section.tolerance, trials, tuple(results))


def _subject_row(base: Baseline, compile_on: Callable[[Runs | None], Program]) -> tuple[int, Key, Runs | None]:
    """The least certain row in the middle of the range, its key unless all rows agree, and its run if that will do."""
    program, runs = compile_on(None), base.experiment.runs
    (output,) = program.outputs
    row, figures = least_certain(program, output), _figures(program)
    labels = {} if np.allclose(figures, figures[:, [row]], 1e-9, 0) else keys_of(output)[row]
    for name, table in base.experiment.tables.items() if runs is None else ():
        if table.keys == output.index.keys:
            runs = Runs.of(name, table, number_columns(base.experiment.spec, name), base.compiler.labels)
    rows = None if runs is None else runs.rows_of(output.index)
    if runs is not None and rows is not None and not program.fits and not _reduces(output.node):
        alone = runs.take(rows[output.index.shown[[row]]])
        with suppress(StudyError):
            if np.allclose(_figures(compile_on(alone)), figures[:, [row]], 1e-9, 0):
                return 0, labels, alone
    return row, labels, None


def _reduces(node: Node) -> bool:
    return any(isinstance(step.operation, Reduce) for step in ancestors([node]))


def _figures(program: Program) -> Array:
    return np.array([program.nominal, program.linearisation.uncertainty(program.nodes[0])])


def _default_outputs(base: Baseline, swept: Sequence[str]) -> list[str]:
    """A column that is held at one value in every run leaves nothing to fit."""
    columns = {name for name in swept if base.inputs.inputs[name].quantity.index.keys}

    def suits(text: str) -> bool:
        fitted = base.compiler.needed([], base.needed("fits", [text]))
        return bool(set(swept) & set(base.needed("inputs", [text]))) and not any(
            f"inputs.{n}" in fitted for n in columns
        )

    return list(filter(suits, base.plan.outputs)) or list(filter(suits, base.study_outputs))


def _row(output: Output, row: int, without: Sequence[str]) -> Node:
    node = take(output.node, np.array([row]))
    return node.graph.without(node, without) if without else node


def _magnifications(program: Program, output: Output, node: Node, size: float) -> dict[str, float | None]:
    """(x / y) dy/dx of each uncertain input, with all its rows changed alike."""
    found = {}
    replaced = {name for fit in program.fits.values() for name in fit.replaced_sources}
    for name, entry in program.inputs.items():
        own = entry.quantity.node
        if own.leaves and own.leaves <= node.leaves and not own.leaves & replaced:
            schedule = Schedule([node], inputs=[own])
            (ends,) = schedule.run(schedule.nominal | {own.id: own.value * np.array([1 - 1e-5, 1 + 1e-5])})
            found[name] = number(float(f"{(ends[0, -1] - ends[0, 0]) / 2e-5 / np.float64(size):.7g}"))
    return found


def _point(
    program: Program,
    output: Output,
    node: Node,
    sampled: Array,
    at: dict[str, float],
    coverage: float,
    tolerance: float,
) -> SweepPoint:
    value, variances = node.value[0, 0], program.linearisation.variances(node)
    size = value + output.quantity.zero(output.unit) / output.unit.factor  # a temperature counts from absolute zero
    half, good = half_widths(program, node, coverage)[0], sampled[np.isfinite(sampled)]
    low, high = np.quantile(good, [(1 - coverage) / 2, (1 + coverage) / 2]) if len(good) else (np.nan, np.nan)
    distance = np.maximum(abs(low - (value - half)), abs(high - (value + half)))
    gap = 0.0 if distance <= 1e-12 * abs(size) else distance / ((high - low) / 2)
    return SweepPoint(
        at=at,
        value=number(value),
        u=number(np.sqrt(variances.total[0])),
        half_width=number(half),
        relative_half_width=number(half / abs(size)),
        monte_carlo_interval=interval(low, high),
        gap=number(gap),
        linear_valid=bool(gap <= tolerance and len(sampled) - len(good) <= 0.1 * (1 - coverage) * len(sampled)),
        magnification=_magnifications(program, output, node, size),
        shares={
            name: number(part[0] / variances.total[0])
            for name, part in zip(variances.sources, variances.part, strict=True)
        },
    )
