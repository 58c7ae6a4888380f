"""Root sum of squares step by step, as in a spreadsheet: each cell is taken as independent of all the others."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.program import Program
from mcuq.graph.node import Node, ancestors
from mcuq.methods.compare.cells import Cell, compile_cells
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.compare.sheet import Column, Sheet
from mcuq.methods.run import linear
from mcuq.results.comparison import Figures, Loss
from mcuq.results.losses import severity
from mcuq.results.records import interval
from mcuq.sources.linearisation import Variances

_ROUNDING = 1e-13  # of the steps' errors: a smaller variance is what is left when they cancel


def stepwise_rss(recompile: Callable[[Hooks], Program], coverage: float, evaluations: int) -> Outcome:
    """The figures that a spreadsheet gives, and the steps at which it loses a covariance."""
    figures = []
    with np.errstate(all="ignore"):
        program, outputs = compile_cells(recompile)
        context = program.scope.context
        sheet = Sheet(context, program.uses)
        for node in ancestors(outputs):
            sheet.add(node)
        positions = _step_positions(context.graph.nodes)
        for node in outputs:
            zeros = np.zeros(node.rows)
            column = sheet.columns.get(node.id, Column("", zeros, zeros, {}, {}))  # an exact result has none
            k = _coverage_factors(column, coverage, program.settings.coverage_factor)
            for row, value in enumerate(node.value[:, 0].tolist()):
                figures.append(replace(_figures(column, row, value, k[row], positions), evaluations=evaluations))
    return Outcome(figures, steps=tuple(sheet.lossy_steps.values()))


def _step_positions(nodes: Sequence[Node]) -> dict[str, int]:
    """Where each step stands in the order of computing."""
    positions: dict[str, int] = {}
    for node in nodes:
        if isinstance(node.operation, Cell):
            positions.setdefault(node.operation.step, node.id)
    return positions


def _coverage_factors(column: Column, coverage: float, rule: str) -> Array:
    """The coverage factor of each row, by the linear method's rule.

    A cell hands on one variance and one effective dof. So "each", which needs the variance by dof, is "effective" here.
    """
    variance = column.variance[None]
    variances = Variances((column.name,), variance, variance, column.welch, {})
    return linear.factors(variances, coverage, "effective" if rule == "each" else rule)


def _figures(column: Column, row: int, value: float, k: float, positions: Mapping[str, int]) -> Figures:
    u = float(np.sqrt(column.variance[row]))
    if not np.isfinite(value + u):
        return Figures(reason="The model or its derivative is not finite at the nominal inputs.")
    return Figures(value, u, interval(value - k * u, value + k * u), losses=_losses(column, row, positions))


def _losses(column: Column, row: int, positions: Mapping[str, int]) -> tuple[Loss, ...]:
    """What each step does to the u of one row, worst first.

    From the true variance, RSS takes over one step at a time, from the last one back. A step's factor is the growth
    of u as it does so, and so the factors multiply to stepwise u over linear u.
    """
    errors = {step: float(error[row]) for step, error in column.errors.items() if error[row]}
    rounding = _ROUNDING * sum(map(abs, errors.values()))
    before = max(sum(float(variance[row]) for variance in column.true.values()), 0.0)
    losses = []
    for step in sorted(errors, key=lambda step: -positions[step]):
        after = max(before + errors[step], 0.0)
        losses.append(Loss(step, math.sqrt(after / before) if before > rounding else None, errors[step]))
        before = after
    return tuple(sorted(losses, key=lambda loss: -severity(loss.factor)))


def overall(losses: Sequence[Loss]) -> float | None:
    """Stepwise u over linear u; None where that is zero."""
    factors = [loss.factor for loss in losses if loss.factor is not None]
    return math.prod(factors) if len(factors) == len(losses) else None
