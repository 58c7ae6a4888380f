"""One run of a compiled study: every method in turn, gathered into a Result."""

import math
import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcuq.base.messages import Notice, StudyError
from mcuq.compiler.program import Program
from mcuq.expressions.syntax import parse
from mcuq.graph.rows import take
from mcuq.methods.run.blocks import monte_carlo_job
from mcuq.methods.run.fit_diagnostics import describe_fit
from mcuq.methods.run.layout import lay_out
from mcuq.methods.run.linear import correlation_of, propagate_linear
from mcuq.methods.run.monte_carlo import Simulation, simulate
from mcuq.methods.run.notices import linear_notices, rounding_notices, sampling_notices
from mcuq.methods.run.recommendation import Evidence, linear_only, recommend
from mcuq.methods.run.statistics import MAX_CORRELATED
from mcuq.methods.run.tails import stated_tail_index
from mcuq.methods.run.validation import judge
from mcuq.methods.run.wrapped import as_wrapped, wrapped_coverage
from mcuq.methods.trials.request import Request
from mcuq.results.records import Correlations, FitRecord, Row, number


class Diagnosis(NamedTuple):
    fits: list[FitRecord]
    notices: list[Notice]


class Sampled(NamedTuple):
    rows: list[Row]
    simulation: Simulation
    notices: list[Notice]


def linear_rows(program: Program, coverage: float) -> list[Row]:
    """Each result with its linear uncertainty."""
    results = zip(program.results(), program.nominal.tolist(), propagate_linear(program, coverage), strict=True)
    return [
        Row(output.name, key, output.unit.text, number(value), linear, recommended=linear_only(number(value), linear))
        for (output, key), value, linear in results
    ]


def diagnose(program: Program, rows: list[Row], coverage: float, plots: bool) -> Diagnosis:
    """The fits, and every warning that needs no trial."""
    records = []
    fit_notices: list[Notice] = []
    for fit in program.fits.values():
        record, notices = describe_fit(program, fit, coverage, plots)
        records.append(record)
        fit_notices += notices
    of_rows = [*rounding_notices(program, rows), *linear_notices(rows, coverage)]
    return Diagnosis(records, [*program.notices, *fit_notices, *of_rows])


def sample(program: Program, rows: list[Row], request: Request) -> Sampled:
    """The rows with their Monte Carlo figures, their verdicts and what to quote."""
    settings = request.settings
    job = monte_carlo_job(program, request)
    simulation = simulate(job, [row.linear for row in rows], settings.digits, request.workers, request.progress)
    if all(figures.failed == figures.trials for figures in simulation.results):
        first = simulation.failures[0]
        raise StudyError(f"no trial gives a finite value here. {first.error}".rstrip(), first.step)
    judged = []
    findings = zip(
        simulation.results, simulation.tolerances.tolist(), _evidence(program, rows, simulation), strict=True
    )
    for row, (figures, tolerance, evidence) in zip(rows, findings, strict=True):
        valid, verdict = judge(program, evidence.rounding, row.linear, figures, tolerance, settings.coverage)
        if row.linear.interval and figures.interval:
            verdict = replace(verdict, linear_coverage=number(1 - evidence.below - evidence.above))
        checked = replace(row, monte_carlo=figures, linear_valid=valid, verdict=verdict)
        judged.append(replace(checked, recommended=recommend(program, checked, evidence, settings.coverage)))
    for place, inside in enumerate(wrapped_coverage(program, rows, simulation).tolist()):
        if not np.isnan(inside):
            judged[place] = as_wrapped(judged[place], inside, settings.coverage)
    return Sampled(judged, simulation, list(sampling_notices(program, judged, simulation.failures, settings)))


def check_memory(program: Program, request: Request) -> None:
    """Refuse so many results that a worker could not hold a block of their trials."""
    needed = lay_out(program, request.settings).size(0) * program.nominal.nbytes
    if needed > _machine_memory():
        raise StudyError(
            f"the trials of {len(program.nominal):,} results would take {needed / 1e9:.0f} GB for each worker. "
            "This machine has less. List fewer results, such as means by run, or run fewer trials.",
            "outputs",
        )


def _machine_memory() -> float:
    """In bytes. Where the system does not tell, as on Windows, no run is refused."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf


def _evidence(program: Program, rows: list[Row], simulation: Simulation) -> list[Evidence]:
    """For each row, the shares of the trials beyond its linear interval, and what else bears on the choice."""
    low, high = np.array([row.linear.interval or (np.nan, np.nan) for row in rows]).T
    # A trial on an end, or within rounding of it, is inside.
    below = simulation.probability_below(np.nextafter(low - program.rounding, -np.inf))
    above = 1 - simulation.probability_below(np.nextafter(high + program.rounding, np.inf))
    tail_index = stated_tail_index(program, [row.linear for row in rows])
    return [Evidence(*figures) for figures in np.column_stack([below, above, program.rounding, tail_index]).tolist()]


def correlations(program: Program, rows: list[Row], simulation: Simulation | None) -> Correlations:
    """The correlations between the first results, by each method."""
    rows = rows[:MAX_CORRELATED]
    nodes = []
    for node, span in zip(program.nodes, program.spans.values(), strict=True):
        wanted = min(span.stop, len(rows)) - span.start  # of this output's rows
        if span.start < len(rows):
            nodes.append(take(node, np.arange(wanted)))
    sampled = None
    if simulation is not None and simulation.covariance is not None:
        # A result without a variance has no correlation either.
        has_u = np.array([figures.u is not None for figures in simulation.results[: len(rows)]])
        sampled = correlation_of(np.where(has_u & has_u[:, None], simulation.covariance, np.nan))
    linear = correlation_of(program.linearisation.covariance(nodes))
    return Correlations(tuple(row.label for row in rows), linear, sampled)


def headline(program: Program, rows: list[Row]) -> int:
    """The result to lead with: the one that the settings name, or the least certain of the first output."""
    output, labels = _headline_choice(program)
    candidates = [
        i
        for i, row in enumerate(rows)
        if row.output == output and all(str(row.key.get(column)) == label for column, label in labels.items())
    ]
    if not candidates:
        raise StudyError("this names no result. Write an output, or at(output, key='label').", "settings.headline")
    return max(candidates, key=lambda i: _relative_u(rows[i]))


def _headline_choice(program: Program) -> tuple[str, dict[str, str]]:
    """The output that `settings.headline` names, and the labels that it asks for with at(output, key='label')."""
    text = program.settings.headline
    if text is None:
        return program.outputs[0].name, {}
    if text in program.spans:
        return text, {}
    tree = parse(text)
    if tree.kind == "call" and tree.value == "at" and len(tree.args) == 1:
        return tree.args[0].text, {column: str(program.scope.literal(label)) for column, label in tree.keywords}
    return text, {}


def _relative_u(row: Row) -> float:
    """It is 0 for a result whose value is zero or missing, so that such a result does not lead."""
    if not row.value:
        return 0.0
    return (row.linear.u or 0) / abs(row.value)
