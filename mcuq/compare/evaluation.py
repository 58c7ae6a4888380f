"""Evaluating the program at chosen points, on the workers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcuq.analysis import Request
from mcuq.errors.sampler import Draws
from mcuq.messages import Notice
from mcuq.program.executor import evaluate
from mcuq.program.graph import ancestors
from mcuq.program.program import Program
from mcuq.propagate.failures import FailureTracer, merge_failures
from mcuq.records import Failure, labelled
from mcuq.registry import Array

_SLOW_CHUNK = 4  # points in a task, where each calls Python


def width(program: Program) -> int:
    """The numbers in the widest array of one trial: a measure of its cost."""
    return max(program.sampler.dimension, len(program.nominal), *(node.rows for node in ancestors(program.nodes)))


@dataclass(frozen=True)
class _Task:
    program: Program
    draws: Callable[[slice], Draws]
    count: int
    chunk: int

    def __call__(self, start: int) -> tuple[Array, list[Failure]]:
        stop, nodes = min(start + self.chunk, self.count), self.program.nodes
        draws = self.draws(slice(start, stop))
        known = evaluate(nodes, draws)
        values = np.concatenate([np.broadcast_to(known[node.id], (node.rows, stop - start)) for node in nodes])
        return values, [] if np.isfinite(values).all() else FailureTracer(self.program).trace(draws, known)


def evaluate_points(
    program: Program, draws: Callable[[slice], Draws], count: int, request: Request, task: str
) -> tuple[Array, list[Failure]]:
    """The results at `count` points, as (results, points). `draws` gives a span of them, and must pickle."""
    chunk = _SLOW_CHUNK if program.slow else max(16, 2**18 // width(program))
    values, failures = np.empty((len(program.nominal), count)), list[Failure]()
    starts = range(0, count, chunk)
    with request.workers.map(_Task(program, draws, count, chunk), starts, slow=program.slow) as parts:
        for start, (part, failed) in zip(starts, parts, strict=True):
            values[:, start : start + chunk] = part
            failures += failed
            if request.progress:
                request.progress(task, start + part.shape[1], count)
    return values, merge_failures(failures)


def failure_notices(method: str, failures: list[Failure], count: int, outputs: list[str]) -> tuple[Notice, ...]:
    """For a method that cannot do without any of its points."""
    notices = []
    for failure in failures:
        values = ", ".join(f"{name} = {x:.6g} {failure.units[name]}".rstrip() for name, x in failure.values.items())
        example = "; ".join(filter(None, [labelled("", failure.row).strip(" []"), values, failure.error]))
        message = f"{method}: {failure.step}: no finite value at {failure.trials} of {count} points"
        notices.append(
            Notice("failed_points", message + (f", as for {example}." if example else "."), (*dict.fromkeys(outputs),))
        )
    return tuple(notices)
