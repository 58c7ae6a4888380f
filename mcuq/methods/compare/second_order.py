"""The law of propagation with its next terms (JCGM 100, note to 5.1.2).

In independent standard normal variables, u² = Σ f_i² + Σ Σ (f_ij² / 2 + f_i f_ijj). The derivatives are central
differences at two steps, which Richardson's rule combines and which must agree.
"""

import math
from dataclasses import dataclass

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
from mcuq.results.records import Row, interval
from mcuq.sources.copula import mix, square_root
from mcuq.sources.sampler import Draws, Sampler

STEP = 0.25  # standard uncertainties; the second step is half of it
MOST_ERRORS, MOST_ERRORS_SLOW = 200, 8  # of one result: n errors take 4 n (n + 1) evaluations
_SMOOTH = 0.05  # of the variance: how far the two steps may disagree


def second_order(program: Program, rows: list[Row], request: Request) -> Outcome:
    affordable = math.isqrt(int(min(1e9 / width(program), 4e7 / len(rows)) / 4))
    most = MOST_ERRORS_SLOW if program.slow else min(MOST_ERRORS, affordable)
    needs = dependence(program, most, scales=False)
    colours = colour(needs, program.sampler.dimension)
    count = int(colours.max(initial=-1)) + 1
    if count > 1.5 * most:  # the results overlap so that few errors can move together
        needs, count = [None] * len(rows), 0
    stencil = _Stencil(program.sampler, colours, *_moves(count))
    points = 4 * count * (count + 1)
    values, failures = evaluate_points(program, stencil, points, request, "Second order") if count else (None, [])
    variances, biases = np.zeros((2, 2, len(rows)))
    if values is not None:
        with np.errstate(all="ignore"):
            values -= program.nominal[:, None]
            for i, part in enumerate(np.split(values, 2, axis=1)):
                variances[i], biases[i] = _moments(part, count, STEP / 2**i)
    normal = float(coverage_factor(np.inf, request.settings.coverage))
    notes = {output.name: _assumptions(program, output.node.leaves) for output in program.outputs}
    figures, struck = [], []
    for row, need, (coarse, fine), bias in zip(rows, needs, variances.T.tolist(), biases.T.tolist(), strict=True):
        variance, rounding = (4 * fine - coarse) / 3, (1e-12 * (row.value or 0)) ** 2
        if need is None:
            reason = (
                f"It depends on more than {most} errors, and the cost of second order grows as their square. "
                "Sampling does not."
            )
            figures.append(Figures(reason=reason))
            continue
        if row.value is None or not math.isfinite(variance):
            reason = "The model is not finite at the nominal inputs, or within half a standard uncertainty of them."
            struck.append(row.output)
        elif abs(fine - coarse) > _SMOOTH * abs(fine) + rounding:
            reason = (
                "Its derivatives change with the step: the model has a sharp bend, a corner or a jump near the nominal "
                "inputs, or numerical noise."
            )
        elif variance < -rounding:
            reason = "The series gives a negative variance: the model bends too much within the uncertainty."
        else:
            u = math.sqrt(max(variance, 0))
            half = (row.linear.k or normal) * u
            ends, shift = interval(row.value - half, row.value + half), (4 * bias[1] - bias[0]) / 3
            figures.append(Figures(row.value, u, ends, note=notes[row.output], evaluations=points + 1, bias=shift))
            continue
        figures.append(Figures(reason=reason, evaluations=points + 1))
    return Outcome(figures, failure_notices("second order", failures, points, struck), tuple(failures))


def _assumptions(program: Program, names: frozenset[str]) -> str:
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
    single, pairs = np.tile(np.arange(count), (2, 1)), np.array(np.triu_indices(count, 1))
    parts = [(single, (size, 0)) for size in (1, -1, 2, -2)]
    parts += [(pairs, signs) for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    moved = np.hstack([which for which, _ in parts])
    sizes = np.hstack([np.outer(size, np.ones(which.shape[1])) for which, size in parts])
    return np.hstack([moved, moved]), STEP * np.hstack([sizes, sizes / 2])


@dataclass(frozen=True)
class _Stencil:
    sampler: Sampler
    colours: Array
    moved: Array
    sizes: Array

    def __call__(self, block: int, span: slice) -> Draws:
        moves = zip(self.moved[:, span], self.sizes[:, span], strict=True)
        first, second = ((self.colours[:, None] == own) * size for own, size in moves)
        points = first + second
        draws = {name: points[own] for name, own in coordinates(self.sampler)[0].items()}
        for copula in self.sampler.copulas:
            names = [source.name for source in copula.sources]
            mixed = mix(square_root(copula.correlation), [draws[name] for name in names])
            draws.update(zip(names, mixed, strict=True))
        return draws


def _moments(changes: Array, count: int, step: float) -> tuple[Array, Array]:
    """The variance of each result and the shift of its mean, from its changes at the points of one step."""
    up, down, far_up, far_down = np.split(changes[:, : 4 * count], 4, axis=1)
    both_up, up_down, down_up, both_down = np.split(changes[:, 4 * count :], 4, axis=1)
    i, j = np.triu_indices(count, 1)
    odd, far_odd = up - down, far_up - far_down
    f_i = (8 * odd - far_odd) / (12 * step)
    f_ii = (up + down) / step**2
    f_iii = (far_odd - 2 * odd) / (2 * step**3)
    f_ij = (both_up - up_down - down_up + both_down) / (4 * step**2)
    f_ijj = (both_up + up_down - down_up - both_down - 2 * odd[:, i]) / (2 * step**3)
    f_jii = (both_up - up_down + down_up - both_down - 2 * odd[:, j]) / (2 * step**3)
    alone = f_i**2 + f_ii**2 / 2 + f_i * f_iii
    paired = f_ij**2 + f_i[:, i] * f_ijj + f_i[:, j] * f_jii
    return alone.sum(axis=1) + paired.sum(axis=1), f_ii.sum(axis=1) / 2
