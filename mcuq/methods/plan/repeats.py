"""How often the runs must be repeated for a test to resolve a difference."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.compiler.program import Output, Program
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to, take
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.fresh_estimates import has_estimate_for_each_row
from mcuq.methods.plan.power import DifferenceTest
from mcuq.methods.plan.sections import error_section, repeats_of
from mcuq.methods.plan.stated import amount_of_result
from mcuq.methods.plan.sums import summed_results
from mcuq.methods.plan.what_if import keys_of, kinds, repeated_tables, shared_part
from mcuq.results.plan import Repeats, WhatIf
from mcuq.results.records import labelled, number
from mcuq.sources.source import Source
from mcuq.study.plan_schema import DecisionSection

_NAMED_SHARE = 0.05  # of the shared variance: the warning names the sources that give more


def repeats_to_resolve(
    base: Baseline, program: Program, output: Output, tested: Sequence[Node], section: DecisionSection, key: str
) -> list[Repeats]:
    """The repeats for each row of an output. Of the `tested` margins, the one that needs the most decides."""
    differences = amount_of_result(program, output, section.resolve or 0.0)
    if not np.all(differences > 0):
        raise StudyError(f"must be a difference above 0, but is {section.resolve!r}.")
    texts = [each.name for each in program.outputs]
    kind = kinds(base.compiler, program, texts)
    tables = repeated_tables(base.compiler, program, texts)
    summed = summed_results(base.compiler, texts)
    if summed:  # further runs only widen the interval, so the test is that of the runs made
        kind = dict.fromkeys(kind, "shared")
    gained = _gained_by_source(base, program, kind, tables)
    tests = [_tests(program, node, kind, gained, base.coverage) for node in tested]
    repeats = []
    unresolvable = []  # each row with its margin
    for row, (difference, *of_row) in enumerate(zip(differences.tolist(), *tests, strict=True)):
        answers = [_answer(test, difference, section.power) for test in of_row]
        hardest = max(range(len(answers)), key=lambda at: (answers[at].count or math.inf, answers[at].exact or 0))
        repeats.append(answers[hardest])
        if answers[hardest].count is None:
            unresolvable.append((row, tested[hardest]))
    if unresolvable and summed:
        base.warn(
            "unresolvable",
            f"{key}: no number of repeats resolves this difference, since further runs add to the sum in "
            f"{listing(sorted(summed))} and widen it. If a repeat measures the same things again, write the sum as "
            "their number times their mean.",
        )
    elif unresolvable:
        row, node = unresolvable[0]
        floor = program.linearisation.variances(spread_to(shared_part(node, kind), node.rows))
        alone = floor.alone[:, row]
        names = [floor.sources[at] for at in np.argsort(-alone) if alone[at] > _NAMED_SHARE * floor.total[row]]
        others = f" and {len(unresolvable) - 1} more" if len(unresolvable) > 1 else ""
        base.warn(
            "unresolvable",
            f"{key}: no number of repeats resolves this difference in {labelled(output.name, keys_of(output)[row])}"
            f"{others}, since every repeat shares the error of {listing(names) or 'its inputs'}. If a repeat draws "
            "one of these afresh, list it in plan.repeatable.",
        )
    return repeats


def make_up_of_repeat(base: Baseline, program: Program) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What one repeat of the runs behind a program's outputs comprises, in words; and the sources that it keeps."""
    texts = [output.name for output in program.outputs]
    kind = kinds(base.compiler, program, texts)
    tables = repeated_tables(base.compiler, program, texts)
    reaching = [name for name in program.sources if any(name in node.leaves for node in program.nodes)]
    parts = [
        _repeated_part(base, program, program.sources[name], tables) for name in reaching if kind[name] != "shared"
    ]
    return tuple(dict.fromkeys(parts)), tuple(name for name in reaching if kind[name] == "shared")


def _repeated_part(base: Baseline, program: Program, source: Source, tables: Collection[str]) -> str:
    """What must be measured again for a source to be drawn afresh."""
    if source.fit:
        return f"the {source.size} points of the fit {source.fit}"
    if source.averages is not None:
        return f"the {source.averages.sum():.0f} readings of {source.name}"
    entry = program.inputs[source.inputs[0]]
    if entry.reading.table in tables:
        return f"the runs of data.{entry.reading.table}"
    return f"the reading{'s' if source.size > 1 else ''} of {entry.reading.name}"


def with_narrowest(
    base: Baseline, program: Program, output: Output, rows: Sequence[int], ranked: Sequence[WhatIf]
) -> list[WhatIf]:
    """The rankings of these rows, each with the repeats that give a narrower interval than its floor, if any do."""
    kind = kinds(base.compiler, program, [output.name])
    is_floor_estimated = any(kind[name] == "shared" and program.sources[name].estimate for name in output.node.leaves)
    if not output.node.leaves or not (program.copulas or is_floor_estimated):
        return list(ranked)
    gained = _gained_by_source(base, program, kind, repeated_tables(base.compiler, program, [output.name]))
    tests = _tests(program, take(output.node, np.array(rows)), kind, gained, base.coverage)
    results = []
    for row, test in zip(ranked, tests, strict=True):
        best = test.best_repeats(test.half_width)
        if math.isfinite(best):
            row = replace(row, best_repeats=int(best), least_half_width=number(test.half_width(best)))
        results.append(row)
    return results


def _answer(test: DifferenceTest, difference: float, power: float) -> Repeats:
    best = test.best_repeats(partial(test.resolved, power))
    count = test.fewest_repeats(difference, power, best)
    return Repeats(
        difference=difference,
        power=power,
        present_power=number(test.power(difference, 1)),
        count=count,
        exact=None if count is None else number(test.normal_repeats(difference, power)),
        smallest=number(test.resolved(power, best)),
    )


def _tests(
    program: Program, node: Node, kind: Mapping[str, str], gained: Mapping[str, Array], coverage: float
) -> Iterator[DifferenceTest]:
    """The test of each row of a node. `gained` has the degrees of freedom that a repeat adds, by source and draw."""
    columns = program.linearisation.columns
    jacobian = columns.expanded(program.linearisation.jacobian([node]))  # (rows, draws)
    maps = columns.maps()
    fresh = columns.mask([name for name in kind if kind[name] != "shared"]) > 0
    gained_dof = np.zeros(len(maps.dof))
    draw_of_entry, estimate_of_entry = maps.to_estimate.nonzero()
    np.maximum.at(gained_dof, estimate_of_entry, columns.mask(gained)[draw_of_entry])
    for row in range(node.rows):
        slopes = jacobian[[row]]
        draws = slopes.indices
        to_estimate = maps.to_estimate[draws]
        estimates = np.unique(to_estimate.indices)
        yield DifferenceTest(
            slopes=slopes.data,
            fresh=fresh[draws],
            correlation=None if maps.correlation is None else maps.correlation[draws][:, draws],
            to_estimate=to_estimate[:, estimates],
            known=None if maps.known is None else maps.known[draws],
            dof=maps.dof[estimates],
            gained_dof=gained_dof[estimates],
            coverage=coverage,
            rule=program.settings.coverage_factor,
        )


def _gained_by_source(
    base: Baseline, program: Program, kind: Mapping[str, str], tables: Collection[str]
) -> dict[str, Array]:
    """The degrees of freedom that a repeat adds, for each fresh source whose u is an estimate."""
    return {
        name: _gained_dof(base, program, source, tables)
        for name, source in program.sources.items()
        if kind[name] != "shared" and source.estimate is not None
    }


def _gained_dof(base: Baseline, program: Program, source: Source, tables: Collection[str]) -> Array:
    """What one repeat of these tables adds to the degrees of freedom of each draw, in the run that follows.

    An estimate from the data gains one for each new reading. A `dof` that the study states stays as it is.
    """
    assert source.estimate is not None
    assert source.estimate_rows is not None
    if source.fit:
        # A repeat fits no further parameters. Its points are worth one each, or less if they are sparse counts.
        fit = program.fits[source.fit]
        return (fit.noise.dof + np.bincount(fit.noise.pools) * len(fit.form.names))[source.estimate_rows]
    if source.averages is not None:
        return source.dof + 1
    section = error_section(base.experiment.spec, program, source.name)
    pooled = repeats_of(section)
    if pooled is not None and section.dof is None:
        names = [pooled.repeats] if isinstance(pooled.repeats, str) else pooled.repeats
        read = [
            table for name, table in base.experiment.tables.items() if name in tables and pooled.data in (None, name)
        ]
        return np.full(source.size, sum(len(table) for table in read for column in names if table.has(column)))
    if has_estimate_for_each_row(source):  # so each new row brings one of its own
        return source.dof
    return np.zeros(source.size)
