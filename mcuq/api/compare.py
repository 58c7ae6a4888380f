"""Every propagation method on one study, gathered into a Comparison."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from mcuq.api.study import Study
from mcuq.base.messages import StudyError, listing, located, suggest
from mcuq.compiler.compile import Compiler
from mcuq.methods.compare import judgement
from mcuq.methods.compare.chaos import FIRST_POINTS
from mcuq.methods.compare.runner import MethodRunner
from mcuq.methods.run import analysis
from mcuq.methods.trials.request import Reporter
from mcuq.parallel.workers import Workers
from mcuq.results.comparison import METHODS, SAMPLERS, ComparedRow, Comparison, Figures
from mcuq.results.records import number

_MOST_CHAOS_POINTS = 2**14  # the largest design that a user may ask for; its matrix has a row for each point


def compare_methods(
    study: Study,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | Workers | None = None,
    coverage: float | None = None,
    digits: int | None = None,
    methods: str | Iterable[str] | None = None,
    chaos_points: int | None = None,
    progress: Reporter | None = None,
    evaluator: str | None = None,
) -> Comparison:
    """Propagate by each of `methods`, or by all. Arguments override the study's settings.

    Monte Carlo runs `trials`; Sobol and Latin hypercube sampling run the largest power of two within it. The design
    of chaos has `chaos_points` at most. A method that does not apply says why, and the others still run.
    """
    chosen = _chosen(methods)
    if chaos_points is not None and chaos_points not in range(FIRST_POINTS, _MOST_CHAOS_POINTS + 1):
        limits = f"{FIRST_POINTS} to {_MOST_CHAOS_POINTS}"
        raise StudyError(f"must be a whole number from {limits}, but is {chaos_points!r}.", "chaos_points")
    request = study.request(workers, progress, evaluator, trials=trials, seed=seed, coverage=coverage, digits=digits)
    program = study.program
    settings = request.settings
    runner = MethodRunner(
        program, partial(Compiler(study.spec, study.book).compile, study.tables), request, chaos_points
    )
    with located(file=study.name):
        headline = 0
        notices = list(program.notices)
        if not (program.slow and chosen == ["chaos"]):  # chaos alone need not pay for a slow model's derivatives
            headline = analysis.headline(program, runner.rows)
            notices = analysis.diagnose(program, runner.rows, settings.coverage, plots=False).notices
        outcomes = {}
        costs = {}
        for method in chosen:
            outcomes[method], costs[method] = runner.timed(method)
            notices += outcomes[method].notices
    skipped = Figures(reason="Not asked for.")
    rows = [
        ComparedRow(
            output.name,
            key,
            output.unit.text,
            number(program.nominal[i]),
            {method: outcomes[method].figures[i] if method in outcomes else skipped for method in METHODS},
        )
        for i, (output, key) in enumerate(program.results())
    ]
    # The reference is the first sampling method that gave an interval.
    reference = next((name for name in SAMPLERS if any(row.methods[name].interval for row in rows)), None)
    if reference is not None:
        rows = judgement.judge(program, rows, reference, outcomes[reference].rows, settings.coverage)
    steps = tuple(step for outcome in outcomes.values() for step in outcome.steps)
    return Comparison(
        title=study.spec.title,
        description=study.spec.description,
        seed=request.seed,
        coverage=settings.coverage,
        digits=settings.digits,
        reference=reference,
        recommendation=judgement.recommend(rows, reference, costs, settings.digits),
        findings=tuple(judgement.findings(rows, headline, costs, steps)),
        results=tuple(rows),
        costs=costs,
        lossy_steps=steps,
        warnings=tuple(notices),
        headline=headline,
        provenance=replace(study.provenance, evaluator=request.backends.used),
        variant=study.variant_name,
        input_files=study.protected_files,
    )


def _chosen(methods: str | Iterable[str] | None) -> list[str]:
    """The methods that are named, in their standard order. One text may name several, with commas or spaces."""
    if methods is None:
        return list(METHODS)
    texts = [methods] if isinstance(methods, str) else methods
    names = [name for text in texts for name in str(text).replace("-", "_").replace(",", " ").split()]
    for name in names:
        if name not in METHODS:
            raise StudyError(f'there is no method "{name}".{suggest(name, METHODS)}', "methods")
    if not names:
        raise StudyError(f"name at least one of {listing(METHODS)}.", "methods")
    return [name for name in METHODS if name in names]
