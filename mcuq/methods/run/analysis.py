"""One run of a compiled study: every method in turn, gathered into a Result."""

from dataclasses import replace

import numpy as np

from mcuq.base.messages import Notice, StudyError
from mcuq.compiler.program import Program
from mcuq.expressions.syntax import parse
from mcuq.graph.rows import take
from mcuq.methods.run.blocks import monte_carlo_job
from mcuq.methods.run.fit_diagnostics import describe_fit
from mcuq.methods.run.linear import correlation_of, propagate_linear
from mcuq.methods.run.monte_carlo import Simulation, simulate
from mcuq.methods.run.notices import linear_notices, sampling_notices
from mcuq.methods.run.statistics import MAX_CORRELATED
from mcuq.methods.run.validation import judge
from mcuq.methods.trials.request import Request
from mcuq.results.records import Correlations, FitRecord, Row, number


def linear_rows(program: Program, coverage: float) -> list[Row]:
    """Each result with its linear uncertainty."""
    parts = zip(program.results(), program.nominal.tolist(), propagate_linear(program, coverage), strict=True)
    return [Row(output.name, key, output.unit.text, number(value), linear) for (output, key), value, linear in parts]


def diagnose(program: Program, rows: list[Row], coverage: float, plots: bool) -> tuple[list[FitRecord], list[Notice]]:
    """The fits, and every warning that needs no trial."""
    described = [describe_fit(program, fit, coverage, plots) for fit in program.fits.values()]
    notices = [*program.notices, *(notice for _, found in described for notice in found)]
    return [record for record, _ in described], [*notices, *linear_notices(rows, coverage)]


def sample(program: Program, rows: list[Row], request: Request) -> tuple[list[Row], Simulation, list[Notice]]:
    """The rows with their Monte Carlo figures and verdicts."""
    settings, job = request.settings, monte_carlo_job(program, request)
    simulation = simulate(job, [row.linear for row in rows], settings.digits, request.workers, request.progress)
    if all(figures.failed == figures.trials for figures in simulation.results):
        first = simulation.failures[0]
        raise StudyError(f"no trial gives a finite value here. {first.error}".rstrip(), first.step)
    judged = []
    limits = zip(simulation.tolerances.tolist(), program.rounding.tolist(), strict=True)
    for row, figures, (limit, rounding) in zip(rows, simulation.results, limits, strict=True):
        valid, verdict = judge(program, rounding, row.linear, figures, limit, settings.coverage)
        judged.append(replace(row, monte_carlo=figures, linear_valid=valid, verdict=verdict))
    notices = sampling_notices(judged, simulation.failures, settings)
    return judged, simulation, list(notices)


def correlations(program: Program, rows: list[Row], simulation: Simulation | None) -> Correlations:
    rows = rows[:MAX_CORRELATED]
    spans = zip(program.nodes, program.spans.values(), strict=True)
    nodes = [
        take(node, np.arange(min(span.stop, len(rows)) - span.start)) for node, span in spans if span.start < len(rows)
    ]
    sampled = None
    if simulation is not None and simulation.covariance is not None:
        usable = np.array([1 if figures.u is not None else np.nan for figures in simulation.results[: len(rows)]])
        sampled = correlation_of(simulation.covariance * usable * usable[:, None])
    linear = correlation_of(program.linearisation.covariance(nodes))
    return Correlations(tuple(row.label for row in rows), linear, sampled)


def headline(program: Program, rows: list[Row]) -> int:
    """The result to lead with: the one that the settings name, or the least certain of the first output."""
    text = program.settings.headline
    name, wanted = program.outputs[0].name, {}
    if text is not None:
        tree = None if text in program.spans else parse(text)
        is_choice = tree is not None and tree.kind == "call" and tree.value == "at" and len(tree.args) == 1
        name = tree.args[0].text if tree and is_choice else text
        wanted = {key: str(program.scope.literal(label)) for key, label in tree.keywords} if tree and is_choice else {}
    chosen = [
        i
        for i, row in enumerate(rows)
        if row.output == name and all(str(row.key.get(k)) == v for k, v in wanted.items())
    ]
    if not chosen:
        raise StudyError("this names no result. Write an output, or at(output, key='label').", "settings.headline")
    return max(chosen, key=lambda i: (rows[i].linear.u or 0) / (abs(rows[i].value or 0) or np.inf))
