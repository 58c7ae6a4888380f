"""Evaluating the program at chosen points, on the workers."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice
from mcuq.compiler.program import Program
from mcuq.graph.node import ancestors
from mcuq.methods.trials.failures import FailureTracer, merge_failures
from mcuq.methods.trials.loop import run_blocks
from mcuq.methods.trials.request import Request
from mcuq.methods.trials.values import DrawBlock, ValuesJob
from mcuq.results.records import Failure, labelled

_SLOW_CHUNK = 4  # points in a task, where each calls Python
_CHUNK_VALUES = 2**18  # numbers in the widest array of any other task, which bounds its memory
_FEWEST_IN_CHUNK = 16


def width(program: Program) -> int:
    """The numbers in the widest array of one trial: a measure of its cost."""
    return max(program.sampler.dimension, len(program.nominal), *(node.rows for node in ancestors(program.nodes)))


def evaluate_points(
    program: Program, draw: DrawBlock, count: int, request: Request, title: str
) -> tuple[Array, list[Failure]]:
    """The results at `count` points, as (results, points)."""
    chunk = _SLOW_CHUNK if program.slow else max(_FEWEST_IN_CHUNK, _CHUNK_VALUES // width(program))
    evaluator = request.backends.for_given_draws(program.nodes, count)
    job = ValuesJob(title, evaluator, draw, count, chunk, FailureTracer(program))
    values = np.empty((len(program.nominal), count))
    failures: list[Failure] = []
    with run_blocks(job, request.workers, request.progress) as blocks:
        for start, block in zip(range(0, count, chunk), blocks, strict=True):
            values[:, start : start + chunk] = block.results
            failures += block.failures
    return values, merge_failures(failures)


def failure_notices(method: str, failures: list[Failure], count: int, outputs: list[str]) -> tuple[Notice, ...]:
    """The warnings of a method that cannot do without any of its points."""
    notices = []
    for failure in failures:
        values = ", ".join(f"{name} = {x:.6g} {failure.units[name]}".rstrip() for name, x in failure.values.items())
        example = "; ".join(filter(None, [labelled("", failure.row).strip(" []"), values, failure.error]))
        message = f"{method}: {failure.step}: no finite value at {failure.trials} of {count} points"
        message += f", as for {example}." if example else "."
        notices.append(Notice("failed_points", message, tuple(dict.fromkeys(outputs))))
    return tuple(notices)
