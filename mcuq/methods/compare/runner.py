"""Running one method of a comparison, and counting what it costs."""

import time
from collections.abc import Callable
from functools import cached_property
from importlib import import_module

from mcuq.base.messages import StudyError
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.program import Program
from mcuq.graph.node import ancestors
from mcuq.graph.opaque import Call, GroupCall
from mcuq.methods.compare import sampling
from mcuq.methods.compare.chaos import chaos
from mcuq.methods.compare.germs import load_chaospy
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.compare.second_order import second_order
from mcuq.methods.compare.stepwise import stepwise_rss
from mcuq.methods.run import analysis
from mcuq.methods.trials.request import Request
from mcuq.results.comparison import SAMPLERS, Cost, Figures
from mcuq.results.records import Row


class MethodRunner:
    """`recompile` gives the same program under other hooks, for stepwise RSS."""

    def __init__(
        self, program: Program, recompile: Callable[[Hooks], Program], request: Request, chaos_points: int | None
    ) -> None:
        self.program = program
        self.recompile = recompile
        self.request = request
        self.chaos_points = chaos_points
        self._linear_seconds = 0.0

    @cached_property
    def rows(self) -> list[Row]:
        """The linear results, which several methods start from."""
        began = time.perf_counter()
        rows = analysis.linear_rows(self.program, self.request.settings.coverage)
        self._linear_seconds = time.perf_counter() - began
        return rows

    def timed(self, method: str) -> tuple[Outcome, Cost]:
        """Run a method. One that does not apply gives its reason in place of every figure."""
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
        program = self.program
        request = self.request
        if method == "stepwise_rss":
            return stepwise_rss(self.recompile, request.settings.coverage, self._linear_cost)
        if method == "linear":
            return Outcome([self._linear(row) for row in self.rows])
        if method == "second_order":
            return second_order(program, self.rows, request)
        if method == "chaos":
            return chaos(program, request, self.chaos_points)
        return sampling.sample(program, self.rows, request, method)

    def _linear(self, row: Row) -> Figures:
        reason = "The model or its derivative is not finite at the nominal inputs." if row.linear.u is None else ""
        return Figures(row.value, row.linear.u, row.linear.interval, reason, evaluations=self._linear_cost)

    @cached_property
    def _linear_cost(self) -> int:
        """One evaluation carries exact derivatives; a function that cannot be traced takes four more an argument."""
        extra = [0]
        for node in ancestors(self.program.nodes):
            call = node.operation
            if isinstance(call, Call):
                points = int(call.groups.sizes.max()) if isinstance(call, GroupCall) else 1
                extra.append(4 * points * sum(bool(arg.leaves) for arg in node.args))
        return 1 + max(extra)
