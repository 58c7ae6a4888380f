"""Running the methods in turn, and gathering a Comparison."""

import time
from collections.abc import Iterable
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

from mcuq import analysis
from mcuq.compare import judgement, sampling
from mcuq.compare.chaos import FIRST_POINTS, chaos
from mcuq.compare.germs import load_chaospy
from mcuq.compare.records import METHODS, SAMPLERS, ComparedRow, Comparison, Cost, Figures, Outcome
from mcuq.compare.second_order import second_order
from mcuq.compare.stepwise import stepwise_rss
from mcuq.messages import StudyError, listing, located, suggest
from mcuq.program.graph import ancestors
from mcuq.program.opaque import Call, GroupCall
from mcuq.propagate.monte_carlo import Reporter
from mcuq.propagate.workers import Workers
from mcuq.records import Row, number

if TYPE_CHECKING:
    from mcuq.api import Study

_MOST_CHAOS_POINTS = 2**14


def compare_methods(
    study: "Study",
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | Workers | None = None,
    coverage: float | None = None,
    digits: int | None = None,
    methods: str | Iterable[str] | None = None,
    chaos_points: int | None = None,
    progress: Reporter | None = None,
) -> Comparison:
    """Propagate by each of `methods`, or by all. Arguments override the study's settings.

    Monte Carlo runs `trials`; Sobol and Latin hypercube sampling run the largest power of two within it. The design
    of chaos has `chaos_points` at most. A method that does not apply says why, and the others still run.
    """
    chosen = _chosen(methods)
    if chaos_points is not None and chaos_points not in range(FIRST_POINTS, _MOST_CHAOS_POINTS + 1):
        limits = f"{FIRST_POINTS} to {_MOST_CHAOS_POINTS}"
        raise StudyError(f"must be a whole number from {limits}, but is {chaos_points!r}.", "chaos_points")
    request = study.request(workers, progress, trials=trials, seed=seed, coverage=coverage, digits=digits)
    program, settings, runner = study.program, request.settings, _Runner(study, request, chaos_points)
    with located(file=study.name):
        headline, notices = 0, list(program.notices)
        if not (program.slow and chosen == ["chaos"]):  # chaos alone need not pay for a slow model's derivatives
            headline = analysis.headline(program, runner.rows)
            notices = analysis.diagnose(program, runner.rows, settings.coverage, plots=False)[1]
        outcomes, costs = {}, {}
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
        provenance=study.provenance,
        variant=study.variant_name,
        input_files=study.protected_files,
    )


def _chosen(methods: str | Iterable[str] | None) -> list[str]:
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


class _Runner:
    def __init__(self, study: "Study", request: analysis.Request, chaos_points: int | None) -> None:
        self.study, self.program, self.request, self.chaos_points = study, study.program, request, chaos_points
        self._linear_seconds = 0.0

    @cached_property
    def rows(self) -> list[Row]:
        began = time.perf_counter()
        rows = analysis.linear_rows(self.program, self.request.settings.coverage)
        self._linear_seconds = time.perf_counter() - began
        return rows

    def timed(self, method: str) -> tuple[Outcome, Cost]:
        began = time.perf_counter()
        try:
            if method in ("sobol", "lhs", "chaos"):  # a first import takes seconds, which are not the method's
                import_module("scipy.stats")
                if method == "chaos":
                    load_chaospy()
                began = time.perf_counter()
            outcome = self._run(method)
        except StudyError as error:
            reason = f"{error.key}: {error.problem}" if error.key else error.problem
            outcome = Outcome([Figures(reason=reason)] * len(self.program.nominal))
        seconds = self._linear_seconds if method == "linear" else time.perf_counter() - began
        if method in SAMPLERS and outcome.replicates:
            outcome = sampling.with_convergence(self.program, self.rows, self.request, method, outcome)
        evaluations = max(figures.evaluations for figures in outcome.figures)
        return outcome, Cost(evaluations, seconds, outcome.replicates, outcome.failures)

    def _run(self, method: str) -> Outcome:
        program, request = self.program, self.request
        if method == "stepwise_rss":
            return stepwise_rss(self.study.spec, self.study.tables, request.settings.coverage, self._linear_cost)
        if method == "linear":
            return Outcome([self._linear(row) for row in self.rows])
        if method == "second_order":
            return second_order(program, self.rows, request)
        if method == "chaos":
            return chaos(program, request, self.chaos_points)
        return sampling.sample(program, self.rows, request, method)

    def _linear(self, row: Row) -> Figures:
        reason = "The model or its derivative is not finite at the nominal inputs." * (row.linear.u is None)
        return Figures(row.value, row.linear.u, row.linear.interval, reason, evaluations=self._linear_cost)

    @cached_property
    def _linear_cost(self) -> int:
        """One evaluation carries exact derivatives; a function that cannot be traced takes four more an argument."""
        extra = [0]
        for node in ancestors(self.program.nodes):
            if isinstance(call := node.operation, Call):
                points = int(call.groups.sizes.max()) if isinstance(call, GroupCall) else 1
                extra.append(4 * points * sum(bool(arg.leaves) for arg in node.args))
        return 1 + max(extra)
