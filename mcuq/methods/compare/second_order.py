"""The law of propagation with its next terms (JCGM 100, note to 5.1.2).

In independent standard normal variables, u² = Σ f_i² + Σ Σ (f_ij² / 2 + f_i f_ijj). The derivatives are central
differences at two steps, which Richardson's rule combines and which must agree.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import listing
from mcuq.compiler.program import Program
from mcuq.methods.compare.dependence import colour, coordinates, dependence
from mcuq.methods.compare.evaluation import evaluate_points, failure_notices, width
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.run.linear import coverage_factor
from mcuq.methods.trials.request import Request
from mcuq.results.comparison import Figures
from mcuq.results.records import Failure, Row, interval
from mcuq.sources.copula import mix, square_root
from mcuq.sources.sampler import Draws, Sampler

STEP = 0.25  # standard uncertainties; the second step is half of it
MOST_ERRORS = 200  # of one result: n errors take 4 n (n + 1) evaluations
MOST_ERRORS_SLOW = 8
_MOST_WORK = 1e9  # numbers computed at all the points, which bounds the time
_MOST_VALUES = 4e7  # results kept at all the points, which bounds the memory
_SPARE_COLOURS = 1.5  # the colours of all the results may be this many times the errors allowed for one
_SMOOTH = 0.05  # of the variance: how far the two steps may disagree
_ROUNDING = 1e-12  # of a result's value: a smaller u is rounding


class _Moments(NamedTuple):
    """What the series gives at one step, each as (results,)."""

    variance: Array
    bias: Array  # the shift of the mean, Σ f_ii / 2


def second_order(program: Program, rows: list[Row], request: Request) -> Outcome:
    """The figures of each result. The estimate stays the nominal value, and the shift of the mean is given apart."""
    most = _most_errors(program, len(rows))
    needs = dependence(program, most, scales=False)
    colours = colour(needs, program.sampler.dimension)
    count = int(colours.max(initial=-1)) + 1
    if count > _SPARE_COLOURS * most:  # the results overlap so that few errors can move together
        needs = [None] * len(rows)
        count = 0
    points = 4 * count * (count + 1)
    values = np.empty((len(rows), 0))
    failures: list[Failure] = []
    if count:
        stencil = _Stencil(program.sampler, colours, *_moves(count))
        values, failures = evaluate_points(program, stencil, points, request, "Second order")
    with np.errstate(all="ignore"):
        values -= program.nominal[:, None]
        coarse = _moments(values[:, : points // 2], count, STEP)
        fine = _moments(values[:, points // 2 :], count, STEP / 2)
        variances = _richardson(coarse.variance, fine.variance).tolist()
        biases = _richardson(coarse.bias, fine.bias).tolist()
    normal_k = float(coverage_factor(np.inf, request.settings.coverage))
    notes = {output.name: _assumptions(program, output.node.leaves) for output in program.outputs}
    figures = []
    failed_outputs = []
    for i, row in enumerate(rows):
        if needs[i] is None:
            reason = (
                f"It depends on more than {most} errors, and the cost of second order grows as their square. "
                "Sampling does not."
            )
            figures.append(Figures(reason=reason))
            continue
        spent = Figures(evaluations=points + 1)
        if row.value is None or not math.isfinite(variances[i]):
            reason = "The model is not finite at the nominal inputs, or within half a standard uncertainty of them."
            figures.append(replace(spent, reason=reason))
            failed_outputs.append(row.output)
        elif reason := _objection(row.value, coarse.variance[i], fine.variance[i], variances[i]):
            figures.append(replace(spent, reason=reason))
        else:
            u = math.sqrt(max(variances[i], 0))
            half_width = (row.linear.k or normal_k) * u
            ends = interval(row.value - half_width, row.value + half_width)
            note = notes[row.output]
            figures.append(replace(spent, estimate=row.value, u=u, interval=ends, note=note, bias=biases[i]))
    return Outcome(figures, failure_notices("second order", failures, points, failed_outputs), tuple(failures))


def _most_errors(program: Program, results: int) -> int:
    """The errors that one result may have, given that n of them take about 4 n² points."""
    if program.slow:
        return MOST_ERRORS_SLOW
    points = min(_MOST_WORK / width(program), _MOST_VALUES / results)
    return min(MOST_ERRORS, math.isqrt(int(points / 4)))


def _richardson(coarse: Array, fine: Array) -> Array:
    """The limit of a figure whose error goes as the square of the step, from a step and its half."""
    return (4 * fine - coarse) / 3


def _objection(value: float, coarse: float, fine: float, variance: float) -> str:
    """Why the variance from these two steps cannot be used; empty if it can."""
    rounding = (_ROUNDING * value) ** 2
    if abs(fine - coarse) > _SMOOTH * abs(fine) + rounding:
        return (
            "Its derivatives change with the step: the model has a sharp bend, a corner or a jump near the nominal "
            "inputs, or numerical noise."
        )
    if variance < -rounding:
        return "The series gives a negative variance: the model bends too much within the uncertainty."
    return ""


def _assumptions(program: Program, names: frozenset[str]) -> str:
    """The note on those of these sources that are not normal."""
    sources = [program.sources[name] for name in sorted(names)]
    other = [
        f"{s.name} ({'t' if s.is_scaled else s.shape.name})" for s in sources if s.is_scaled or s.shape.name != "normal"
    ]
    if not other:
        return ""
    return (
        f"It takes {listing(other, 4)} as normal with the same u. That is exact for products of independent errors, "
        "but not for the square of one."
    )


def _moves(count: int) -> tuple[Array, Array]:
    """The two colours that each point moves, and by how much, both as (2, points). `_moments` reads this order."""
    singles = np.tile(np.arange(count), (2, 1))
    pairs = np.array(np.triu_indices(count, 1))
    moves = [(singles, (steps, 0)) for steps in (1, -1, 2, -2)]
    moves += [(pairs, steps) for steps in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    moved = np.hstack([colours for colours, _ in moves])
    sizes = np.hstack([np.outer(steps, np.ones(colours.shape[1])) for colours, steps in moves])
    return np.hstack([moved, moved]), STEP * np.hstack([sizes, sizes / 2])


@dataclass(frozen=True)
class _Stencil:
    """The draws at the points of `_moves`. Correlated errors are mixed from independent ones."""

    sampler: Sampler
    colours: Array
    moved: Array
    sizes: Array

    def __call__(self, block: int, span: slice) -> Draws:
        moves = zip(self.moved[:, span], self.sizes[:, span], strict=True)
        first, second = ((self.colours[:, None] == moved) * size for moved, size in moves)
        points = first + second  # (coordinates, points)
        draws = {name: points[rows] for name, rows in coordinates(self.sampler).of_source.items()}
        for copula in self.sampler.copulas:
            names = [source.name for source in copula.sources]
            mixed = mix(square_root(copula.correlation), [draws[name] for name in names])
            draws.update(zip(names, mixed, strict=True))
        return draws


def _moments(changes: Array, count: int, step: float) -> _Moments:
    """The variance of each result and the shift of its mean, from its changes at the points of one step.

    `changes` is (results, points). A derivative by one variable is (results, count), and by two (results, pairs).
    """
    up, down, far_up, far_down = np.split(changes[:, : 4 * count], 4, axis=1)
    both_up, up_down, down_up, both_down = np.split(changes[:, 4 * count :], 4, axis=1)
    i, j = np.triu_indices(count, 1)
    odd = up - down
    far_odd = far_up - far_down
    f_i = (8 * odd - far_odd) / (12 * step)
    f_ii = (up + down) / step**2
    f_iii = (far_odd - 2 * odd) / (2 * step**3)
    f_ij = (both_up - up_down - down_up + both_down) / (4 * step**2)
    f_ijj = (both_up + up_down - down_up - both_down - 2 * odd[:, i]) / (2 * step**3)
    f_jii = (both_up - up_down + down_up - both_down - 2 * odd[:, j]) / (2 * step**3)
    # The double sum of the law has each pair twice, as (i, j) and as (j, i).
    alone = f_i**2 + f_ii**2 / 2 + f_i * f_iii
    paired = f_ij**2 + f_i[:, i] * f_ijj + f_i[:, j] * f_jii
    return _Moments(variance=alone.sum(axis=1) + paired.sum(axis=1), bias=f_ii.sum(axis=1) / 2)
