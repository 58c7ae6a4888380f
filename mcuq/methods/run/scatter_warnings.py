"""Warnings about the scatter of a fit's points: its size, its shape, its direction and its order."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.base.rounding import rounding
from mcuq.compiler.program import Program
from mcuq.fitting.excess import FEW_DOF, STRONG_EVIDENCE, shared_factor
from mcuq.fitting.fit import Fit
from mcuq.fitting.noise import EXCESS, RESIDUAL, estimate_noise
from mcuq.fitting.solution import Solution
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.records import ChiSquare, labelled

FitWarning = tuple[str, str]  # a code and a message

_NOTABLE_SHIFT = 0.5  # standard uncertainties; a bias of this size leaves a 95 % interval covering 92 %
_SHOWN_RESULTS = 3
_SERIES_POINTS = 10  # in a group: the residuals of fewer say next to nothing of their order
_SERIES_LIMIT = 2.58  # standard errors of a lag-1 correlation: 0.5 % of sound fits pass it in either order
_LEAST_LAG_ONE = 0.2  # a smaller correlation widens an interval by under a quarter
_MOST_LAG_ONE = 0.99
_ROUNDING = 1e-9  # of the largest y


def scatter_warnings(
    program: Program, fit: Fit, test: ChiSquare | None, outputs: Sequence[str], coverage: float
) -> Iterator[FitWarning]:
    if test is not None:
        figures = f"(χ² = {test.value:.4g} on {test.dof} degrees of freedom)"
        if test.verdict == "too_large":
            carried = f"The source {fit.scatter_source} carries the rest."
            if not fit.noise.mode.is_estimated:
                carried = 'With scatter = "none" the intervals leave that out, and are too narrow.'
            yield (
                "excess_scatter",
                f"the points scatter {test.birge_ratio:.3g} times as much as their errors explain {figures}. {carried}",
            )
            if fit.refit.residuals is not None and (factor := shared_factor(fit.refit.residuals, fit.noise.scatter)):
                yield (
                    "shared_scatter",
                    f"the errors that several points share look about {factor:.2g} times as large as stated. The fit "
                    "can only take the excess as noise on each point, which biases it and leaves its intervals too "
                    "narrow. State the shared errors at their true size.",
                )
                return  # the other signs would follow from this
            yield from _direction(fit, test)
            yield from _shape(fit)
        elif test.verdict == "too_small":
            yield (
                "low_scatter",
                f"the points scatter only {test.birge_ratio:.2g} times as much as their errors say {figures}. Either "
                "those are overstated, or part of them is shared between the points and does not average out, or the "
                "data are smoothed.",
            )
        yield from _few_points(program, fit, test, outputs, coverage)
    yield from _serial_correlation(fit)


def _few_points(
    program: Program, fit: Fit, test: ChiSquare, outputs: Sequence[str], coverage: float
) -> Iterator[FitWarning]:
    """Where stated errors stand though the points are too few to check them: the intervals from the scatter alone."""
    noise = fit.noise
    scatter_by_pool = np.bincount(noise.pools, fit.points.groups.total(noise.scatter))
    unchecked = np.isin(noise.dof, list(FEW_DOF)) & (scatter_by_pool == 0)
    if noise.mode is not EXCESS or fit.section.estimator == "classic" or not unchecked.any():
        return
    dof = int(noise.dof[unchecked].min())
    alone = 'Compare a variant with scatter = "residual", which takes the scatter alone, or set pool = true.'
    if len(noise.dof) == 1:
        intervals = _from_scatter_alone(
            program, fit, test.birge_ratio * coverage_factor(dof, coverage), outputs, coverage
        )
        alone = f'The scatter alone, which scatter = "residual" takes, would give {listing(intervals, _SHOWN_RESULTS)}.'
    if fit.matrices:  # which scatter = "residual" cannot take
        alone = "Measure more points to check them."
    degrees = "1 degree" if dof == 1 else f"{dof} degrees"
    yield (
        "few_points",
        f"with {degrees} of freedom, so few points cannot check the stated errors: errors twice as large could pass. "
        f"The intervals take them as stated. {alone}",
    )


def _from_scatter_alone(
    program: Program, fit: Fit, factor: Array, outputs: Sequence[str], coverage: float
) -> list[str]:
    """Each result with its half-width, when the per-point errors are expanded by this factor."""
    linearisation = program.linearisation
    texts = []
    for output in (output for output in program.outputs if output.name in outputs):
        node = output.node
        per_point = linearisation.row_covariance(node, node, fit.points.per_point)
        others = np.maximum(linearisation.uncertainty(node) ** 2 - per_point, 0)
        half_widths = np.sqrt(factor**2 * per_point + coverage_factor(np.inf, coverage) ** 2 * others)
        for row, value, half_width in zip(output.index.shown.tolist(), node.value[:, 0], half_widths, strict=True):
            write = rounding(half_width, value, digits=3)
            label = labelled(output.name, output.index.key(row))
            texts.append(f"{label} = {write(value)} ± {write(half_width)} {output.unit.text}".rstrip())
    return texts


def _direction(fit: Fit, test: ChiSquare) -> Iterator[FitWarning]:
    """Whether it matters how the excess scatter is shared between x and y."""
    points, solver, start = fit.points, fit.solver, fit.solution.parameters
    if len(points.covariances) == 1 or fit.weights != "uncertainty" or fit.solution.estimator.modes:
        return
    ratio = test.birge_ratio**2
    try:
        shared = solver.solve(points.covariances, start)
        in_y = points.covariances[0, 0] + (ratio - 1) / shared.weights
        shift = solver.solve({**points.covariances, (0, 0): in_y}, start).parameters - shared.parameters
    except StudyError:
        return
    moved = (shared.slopes * shift.T[points.groups.member]).sum(axis=1)
    distance = np.sqrt(points.groups.total(shared.weights * moved**2) / ratio).max()
    if distance <= _NOTABLE_SHIFT:
        return
    y, off = points.y.text, f"the curve is off by up to {distance:.2g} of its standard uncertainty"
    if fit.noise.moves[1:].any() or not fit.noise.scatter.any():
        yield (
            "scatter_direction",
            f"the weights share the excess scatter between x and y as their errors do. If it lies in {y} alone, {off}. "
            f'In that case give {y} an error of that size, or set weights = "none".',
        )
    else:
        yield (
            "scatter_direction",
            f"the excess scatter is taken to lie in {y}. If the errors of x are understated too, {off}. "
            'In that case state larger ones, or set scatter_shape = "errors".',
        )


def _shape(fit: Fit) -> Iterator[FitWarning]:
    """Whether the excess scatter has another shape than the weights."""
    noise = fit.noise
    if noise.of_errors is not None and fit.weights == "uncertainty":
        is_other = noise.has_pattern or (noise.multiples.constant.any() and noise.multiples.relative.any())
        if fit.section.scatter_shape == "auto" and is_other and (noise.of_errors < 1 / 2).any():
            is_constant = noise.multiples.constant.sum() > noise.multiples.relative.sum() * np.mean(
                fit.points.y_values**2
            )
            shape = "the same at every point" if is_constant else "like a constant fraction of y"
            yield (
                "scatter_shape",
                f"the excess scatter looks {shape}, unlike the stated errors, and the "
                "weights follow that. If you know its shape, state it with scatter_shape.",
            )
    elif (
        noise.has_pattern
        and fit.section.scatter_shape == "auto"
        and (evidence := _evidence_of_even(fit)) > np.log(STRONG_EVIDENCE)
    ):
        yield (
            "scatter_shape",
            "the excess scatter is taken to grow from point to point as the weights imply, but the residuals look "
            f'more even than that (log-likelihood higher by {evidence:.1f}). Compare a variant with weights = "none".',
        )


def _evidence_of_even(fit: Fit) -> float:
    """The restricted log-likelihood of one spread for all points, less that of the spread of the weights."""
    points = fit.points
    try:
        even = fit.solver.solve({(0, 0): np.ones(len(points.index))}, fit.solution.parameters)
    except StudyError:
        return 0.0

    def likelihood(solution: Solution) -> float:
        total = estimate_noise(points, solution, fit.noise.stated, RESIDUAL, fit.noise.pools).total
        spread = (points.groups.sizes - len(fit.form.names)) @ np.log(total)
        return float(np.log(solution.weights).sum() + np.linalg.slogdet(solution.inverse)[1].sum() - spread) / 2

    with np.errstate(all="ignore"):
        return likelihood(even) - likelihood(fit.solution)


def _serial_correlation(fit: Fit) -> Iterator[FitWarning]:
    """The lag-1 correlation of the residuals, in the order written and in that of x (Durbin and Watson 1950)."""
    points, solution = fit.points, fit.solution
    groups = points.groups
    rows = np.flatnonzero(groups.sizes[groups.member] >= _SERIES_POINTS)
    if not len(rows) or np.abs(solution.residuals).max() <= _ROUNDING * np.abs(points.values[0]).max():
        return
    member, written = groups.member[rows], points.index.position[rows]
    residuals = solution.standardised[rows]
    with np.errstate(all="ignore"):
        residuals = np.nan_to_num(residuals / np.sqrt(np.bincount(member, residuals**2) / np.bincount(member))[member])
    orders = {
        "in the order written": np.lexsort((written, member)),
        f"in the order of {points.xs[0].text}": np.lexsort((written, points.x_values[0][rows], member)),
    }
    # Fitting p parameters to n independent points leaves a correlation of about -p / n.
    expected = -len(fit.form.names) * len(np.unique(member)) / len(rows)
    correlations = {}
    for name, order in orders.items():
        neighbours = (residuals[order][1:] * residuals[order][:-1])[np.diff(member[order]) == 0]
        correlations[name] = neighbours.sum() / len(rows) - expected
    name, correlation = max(correlations.items(), key=lambda item: item[1])
    if correlation > max(_SERIES_LIMIT / np.sqrt(len(rows)), _LEAST_LAG_ONE):
        correlation = min(correlation, _MOST_LAG_ONE)
        widening = np.sqrt((1 + correlation) / (1 - correlation))  # of a mean, for first-order autoregression
        yield (
            "serial_correlation",
            f"neighbouring residuals are alike {name} (lag-1 correlation {correlation:.2f}), but the fit takes them as "
            f"independent. Its uncertainty may be {widening:.2g} times too small. Look for drift, a slow sensor, or a "
            "curve of the wrong form; or fit the means of blocks of readings.",
        )
