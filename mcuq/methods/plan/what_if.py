"""What halving or removing each source would gain, and the floor that shared errors set."""

from collections.abc import Iterable, Sequence

import numpy as np

from mcuq.compiler.inputs import Input
from mcuq.compiler.program import Output, Program, needs
from mcuq.graph.node import Node
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.run.linear import half_widths
from mcuq.results.plan import Gain, WhatIf
from mcuq.results.records import Key, number
from mcuq.sources.source import Source


def kinds(compiler: PlanCompiler, program: Program, texts: Sequence[str]) -> dict[str, str]:
    """Of each source: "scatter", "per_run" where a repeat of the runs behind `texts` draws it afresh, or "shared"."""
    plan = compiler.experiment.plan
    stated = {*plan.repeatable}
    for option in plan.budget.options.values() if plan.budget else ():
        stated.update(option.average)
    named = {name for fit in program.fits.values() for name in fit.points.per_point}
    uses = (use for entry in program.inputs.values() for use in entry.errors)
    named.update(use.source for use in uses if use.stated.startswith("readings"))
    for entry in program.inputs.values():  # a table of one run has no rows to tell apart
        if entry.reading.table and entry.section.keys is None:
            own = set(entry.reading.numbers.index.keys)
            named.update(use.source for use in entry.errors if set(program.sources[use.source].index.keys) == own)
    fixed = _not_repeated(program, _repeated_tables(compiler, program, texts)) - stated

    def kind(source: Source) -> str:
        if source.name in fixed:
            return "shared"
        if source.fit:  # more runs do not make a new reading scatter less
            return "scatter" if source.name == f"{source.fit}.scatter" else "shared"
        return "per_run" if not source.shared or source.name in named | stated else "shared"

    return {name: kind(source) for name, source in program.sources.items()}


def _inputs(program: Program, keys: Iterable[str]) -> list[Input]:
    return [program.inputs[key.partition(".")[2]] for key in keys if key.startswith("inputs.")]


def _repeated_tables(compiler: PlanCompiler, program: Program, texts: Sequence[str]) -> set[str]:
    """The plan's table of runs; or else the tables that the results reach through the fewest fits."""
    experiment = compiler.experiment
    if name := experiment.runs.name if experiment.runs is not None else experiment.plan.data:
        return {name}
    uses = {key: used for key, used in program.uses.items() if not key.startswith("fits.")}
    start = compiler.outputs.uses(texts)
    while start:
        reached = needs({**uses, "": start}, "")
        entries = (entry for entry in _inputs(program, reached) if entry.section.keys is None)
        if tables := {entry.reading.table for entry in entries if entry.reading.table}:
            return tables
        start = tuple(used for key in reached if key.startswith("fits.") for used in program.uses[key])
    return set()


def _not_repeated(program: Program, tables: set[str]) -> set[str]:
    """The sources of other tables and of fits to other data, such as a calibration. Every new run inherits them."""
    if not tables:
        return set()
    entries = program.inputs.values()
    fixed = {use.source for entry in entries if entry.reading.table for use in entry.errors}
    for name, fit in program.fits.items():
        if not any(entry.reading.table in tables for entry in _inputs(program, program.needs(f"fits.{name}"))):
            fixed |= {f"{name}.scatter", *fit.points.per_point}
    return fixed - {use.source for entry in entries if entry.reading.table in tables for use in entry.errors}


def shared_part(node: Node, kind: dict[str, str]) -> Node:
    """The node as endless repeats would leave it."""
    return node.graph.without(node, [name for name in node.leaves if kind[name] != "shared"])


def keys_of(output: Output) -> list[Key]:
    return [output.index.key(row) for row in output.index.shown.tolist()]


def what_if(
    program: Program, output: Output, rows: Sequence[int], compiler: PlanCompiler, coverage: float
) -> list[WhatIf]:
    """For these rows of an output. The weights of fits stay as they are."""
    kind, node, keys = kinds(compiler, program, [output.name]), output.node, keys_of(output)
    with np.errstate(all="ignore"):
        variances, floor = program.linearisation.variances(node), shared_part(node, kind)
        total = variances.total
        # The variance is quadratic in a source's size, covariances included.
        halved, removed = (
            np.sqrt(np.maximum(total - 2 * cut * variances.part + cut**2 * variances.alone, 0)) for cut in (0.5, 1.0)
        )
        removed = np.where(removed < 1e-7 * np.sqrt(total), 0.0, removed)
        shares, lowest = variances.part / total, program.linearisation.uncertainty(floor)
        widths = [np.broadcast_to(half_widths(program, own, coverage), node.rows) for own in (node, floor)]
    found = []
    for row in rows:
        order = np.argsort(removed[:, row], kind="stable").tolist()
        gains = (
            Gain(name, kind[name], number(shares[at, row]), number(halved[at, row]), number(removed[at, row]))
            for at in order
            if variances.alone[at, row] > 1e-20 * total[row] > 0
            for name in [variances.sources[at]]
        )
        figures = node.value[row, 0], np.sqrt(total[row]), widths[0][row], lowest[row % len(lowest)], widths[1][row]
        value, u, width, floor_u, floor_width = map(number, figures)
        found.append(WhatIf(output.name, keys[row], output.unit.text, value, u, width, floor_u, floor_width, (*gains,)))
    return found


def least_certain(program: Program, output: Output) -> int:
    """The row of the largest relative uncertainty; for results that lie on both sides of zero, the largest."""
    u, value = program.linearisation.uncertainty(output.node), output.node.value[:, 0]
    return int(np.nan_to_num(u / np.abs(value) if value.min() > 0 or value.max() < 0 else u).argmax())
