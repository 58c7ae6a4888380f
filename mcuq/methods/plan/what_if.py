"""What halving or removing each source would gain, and the floor that shared errors set."""

from collections.abc import Iterable, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.inputs import Input
from mcuq.compiler.program import Output, Program, needs
from mcuq.graph.node import Node
from mcuq.methods.plan.calibrations import calibrations
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.plan.runs import is_of_table
from mcuq.methods.plan.sections import names_in
from mcuq.methods.run.linear import half_widths
from mcuq.results.plan import Gain, WhatIf
from mcuq.results.records import Key, number

# Taking away the only source leaves a rounding error of about 1e-16 of the variance, or 1e-8 of the uncertainty.
_NOTHING_LEFT = 1e-7  # of the uncertainty
_NEGLIGIBLE = 1e-20  # of the variance: a source that gives no more is not listed


def kinds(compiler: PlanCompiler, program: Program, texts: Sequence[str]) -> dict[str, str]:
    """Of each source: "scatter", "per_run" where a repeat of the runs behind `texts` draws it afresh, or "shared"."""
    fresh = _fresh(compiler, program)
    tables = repeated_tables(compiler, program, texts)
    inherited = _not_repeated(program, tables) | _of_calibrations(compiler, program, texts, tables)
    inherited -= _repeatable(compiler)
    scatters = {fit.scatter_source for fit in program.fits.values()}
    kind = {}
    for name, source in program.sources.items():
        if name in inherited:
            kind[name] = "shared"
        elif source.fit:  # more runs do not make a new reading scatter less
            kind[name] = "scatter" if name in scatters else "shared"
        else:
            kind[name] = "per_run" if name in fresh else "shared"
    return kind


def _repeatable(compiler: PlanCompiler) -> set[str]:
    """The sources that the plan says can be drawn afresh."""
    plan = compiler.experiment.plan
    options = plan.budget.options.values() if plan.budget else ()
    return {*plan.repeatable, *(source for option in options for source in option.average)}


def _fresh(compiler: PlanCompiler, program: Program) -> set[str]:
    """The sources that would be drawn afresh if their readings were taken again."""
    of_one_row = {name for name, source in program.sources.items() if not source.shared}
    return of_one_row | _drawn_each_run(program) | _repeatable(compiler)


def _drawn_each_run(program: Program) -> set[str]:
    """The sources that belong to a point of a fit, to repeated readings or to a row, even if they have one draw."""
    sources = {name for fit in program.fits.values() for name in fit.points.per_point}
    for entry in program.inputs.values():
        sources.update(use.source for use in entry.errors if use.stated.startswith("readings"))
        if entry.reading.table and entry.section.keys is None:  # a table of one run has no rows to tell apart
            row_keys = set(entry.reading.numbers.index.keys)
            sources.update(
                use.source for use in entry.errors if set(program.sources[use.source].index.keys) == row_keys
            )
    return sources


def _inputs(program: Program, keys: Iterable[str]) -> list[Input]:
    return [program.inputs[name] for name in names_in("inputs", keys)]


def repeated_tables(compiler: PlanCompiler, program: Program, texts: Sequence[str]) -> set[str]:
    """The plan's table of runs; or else those that the results reach through the fewest fits and no calibration."""
    experiment = compiler.experiment
    if experiment.runs is not None:
        return {experiment.runs.name}
    if experiment.plan.data:
        return {experiment.plan.data}
    uses = {key: used for key, used in program.uses.items() if not key.startswith("fits.")}
    start = compiler.outputs.uses(texts)
    kept = calibrations(compiler, program, texts, _fresh(compiler, program))
    while start:
        reached = needs({**uses, "": start}, "")
        entries = (entry for entry in _inputs(program, reached) if entry.section.keys is None)
        if tables := {entry.reading.table for entry in entries if entry.reading.table}:
            return tables
        fits = [name for name in names_in("fits", reached) if name not in kept]
        start = tuple(used for name in fits for used in program.uses[f"fits.{name}"])
    return set()


def _not_repeated(program: Program, tables: set[str]) -> set[str]:
    """The sources of other tables and of fits to other data, such as a calibration. Every new run inherits them."""
    if not tables:
        return set()
    entries = program.inputs.values()
    fixed = {use.source for entry in entries if entry.reading.table for use in entry.errors}
    means = program.scope.context.averaged
    repeated = [mean for mean in means if not mean.rows.table or any(is_of_table(mean.rows, name) for name in tables)]
    fixed |= {source.name for mean in means if mean not in repeated for source in mean.sources}
    for name, fit in program.fits.items():
        if not any(entry.reading.table in tables for entry in _inputs(program, program.needs(f"fits.{name}"))):
            fixed |= {fit.scatter_source, *fit.points.per_point}
    return fixed - {use.source for entry in entries if entry.reading.table in tables for use in entry.errors}


def _of_calibrations(compiler: PlanCompiler, program: Program, texts: Sequence[str], tables: set[str]) -> set[str]:
    """The sources behind the fits that the results' own readings pass through, unless they rest on these tables."""
    sources = set()
    for name in calibrations(compiler, program, texts, _fresh(compiler, program)):
        behind = program.needs(f"fits.{name}")
        entries = _inputs(program, behind)
        if not any(entry.reading.table in tables for entry in entries):
            sources |= {use.source for entry in entries for use in entry.errors}
            sources |= {program.fits[fit].scatter_source for fit in names_in("fits", behind)}
    return sources


def shared_part(node: Node, kind: dict[str, str]) -> Node:
    """The node as endless repeats would leave it."""
    return node.graph.without(node, [name for name in node.leaves if kind[name] != "shared"])


def keys_of(output: Output) -> list[Key]:
    """The labels of each row of an output."""
    return [output.index.key(row) for row in output.index.shown.tolist()]


def what_if(
    program: Program, output: Output, rows: Sequence[int], compiler: PlanCompiler, coverage: float
) -> list[WhatIf]:
    """The sources of these rows of an output, in order of what their removal gains. Fits keep their weights."""
    kind = kinds(compiler, program, [output.name])
    node = output.node
    keys = keys_of(output)
    with np.errstate(all="ignore"):
        variances = program.linearisation.variances(node)
        u = np.sqrt(variances.total)
        # These three are (sources, rows).
        shares = variances.part / variances.total
        halved = _u_after_cut(variances.total, variances.part, variances.alone, 0.5)
        removed = _u_after_cut(variances.total, variances.part, variances.alone, 1.0)
        removed = np.where(removed < _NOTHING_LEFT * u, 0.0, removed)
        floor = shared_part(node, kind)
        floor_u = np.broadcast_to(program.linearisation.uncertainty(floor), node.rows)
        is_rounding = floor_u < _NOTHING_LEFT * u  # a shared error that cancels leaves its rounding
        width = np.broadcast_to(half_widths(program, node, coverage), node.rows)
        floor_width = np.broadcast_to(half_widths(program, floor, coverage), node.rows)
        floor_u = np.where(is_rounding, 0.0, floor_u)
        floor_width = np.where(is_rounding, 0.0, floor_width)
    results = []
    for row in rows:
        gains = []
        for at in np.argsort(removed[:, row], kind="stable").tolist():
            if variances.alone[at, row] > _NEGLIGIBLE * variances.total[row] > 0:
                name = variances.sources[at]
                gains.append(
                    Gain(name, kind[name], number(shares[at, row]), number(halved[at, row]), number(removed[at, row]))
                )
        results.append(
            WhatIf(
                output.name,
                keys[row],
                output.unit.text,
                number(node.value[row, 0]),
                number(u[row]),
                number(width[row]),
                number(floor_u[row]),
                number(floor_width[row]),
                tuple(gains),
            )
        )
    return results


def _u_after_cut(total: Array, contribution: Array, alone: Array, cut: float) -> Array:
    """The uncertainty with each source in turn scaled by 1 - cut, as (sources, rows).

    The variance is quadratic in a source's size (GUM 5.2.2). The source's `contribution` is its variance `alone`
    plus its covariance with all the others.
    """
    return np.sqrt(np.maximum(total - 2 * cut * contribution + cut**2 * alone, 0))


def least_certain(program: Program, output: Output) -> int:
    """The row of the largest relative uncertainty; for results that lie on both sides of zero, the largest."""
    u = program.linearisation.uncertainty(output.node)
    value = output.node.value[:, 0]
    has_one_sign = value.min() > 0 or value.max() < 0
    return int(np.nan_to_num(u / np.abs(value) if has_one_sign else u).argmax())
