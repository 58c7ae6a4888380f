"""What a fit says of itself: its record, the chi-square verdict, outliers and collinear parameters."""

from collections.abc import Iterator

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError
from mcuq.compiler.program import Program
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.estimator import balanced_inverse
from mcuq.fitting.fit import Fit
from mcuq.fitting.noise import RESIDUAL, estimate_noise
from mcuq.fitting.solution import Solution, solve
from mcuq.graph.index import build
from mcuq.methods.run.linear import correlation_of, half_widths
from mcuq.results.records import ChiSquare, FitGroup, FitPlot, FitRecord, Parameter, number

LEVEL = 0.01  # of each tail of the chi-square test, and of the outlier test
COLLINEAR = 0.99
_BAND_POINTS = 25
_MAX_PLOTTED = 200  # groups


def describe_fit(program: Program, fit: Fit, coverage: float, plots: bool = True) -> tuple[FitRecord, list[Notice]]:
    """The fit's record and its warnings."""
    points, groups = fit.points, fit.points.groups
    dof = groups.sizes - len(fit.form.names)
    with np.errstate(all="ignore"):
        chi = _chi_squares(fit)
        parameters, correlations = _parameters(program, fit), _correlations(fit)
        spread = np.sqrt(groups.total(fit.solution.residuals**2) / dof)
        drawn = _plots(program, fit, coverage) if plots and groups.count <= _MAX_PLOTTED else [None] * groups.count
    record = FitRecord(
        fit.name,
        fit.form.text,
        tuple(axis.text for axis in points.xs),
        points.y.text,
        points.xs[0].quantity.shown_unit().text,
        points.y.quantity.shown_unit().text,
        fit.form.log_y,
        fit.weights,
        fit.noise.mode.name,
        fit.section.pool,
        fit.section.band,
        fit.section.description,
        None if chi is None else _test(chi.sum(), dof.sum()),
        tuple(
            FitGroup(
                fit.by.key(g),
                int(groups.sizes[g]),
                int(dof[g]),
                parameters[g],
                correlations[g],
                number(spread[g]),
                None if chi is None else _test(chi[g], dof[g]),
                drawn[g],
            )
            for g in fit.by.shown.tolist()
        ),
    )
    outputs = tuple(out.name for out in program.outputs if f"fits.{fit.name}" in program.needs(f"outputs.{out.name}"))
    found = _warnings(fit, record) if outputs else ()
    return record, [Notice(code, f"fits.{fit.name}: {message}", outputs) for code, message in found]


def _chi_squares(fit: Fit) -> Array | None:
    """Each group's least chi-square against the per-point errors, whatever weights the fit itself has."""
    points, solution = fit.points, fit.solution
    if not points.has_errors:
        return None
    if fit.weights != "uncertainty":
        try:
            solution = solve(points, points.covariances, [solution.parameters])
        except StudyError:  # some points have no error
            return None
    return points.groups.total(solution.weights * solution.residuals**2)


def _test(value: float, dof: int) -> ChiSquare | None:
    from scipy.special import chdtr, chdtrc

    if dof < 1:
        return None
    above, below = float(chdtrc(dof, value)), float(chdtr(dof, value))
    verdict = "too_large" if above < LEVEL else "too_small" if below < LEVEL else "consistent"
    return ChiSquare(float(value), int(dof), above, below, float(np.sqrt(value / dof)), verdict)


def _parameters(program: Program, fit: Fit) -> list[tuple[Parameter, ...]]:
    columns = []
    for (name, quantity), known in zip(fit.parameters.items(), fit.units, strict=True):
        unit = quantity.shown_unit()
        values = (quantity.nominal - quantity.zero(unit)) / unit.factor
        us = np.broadcast_to(program.linearisation.uncertainty(quantity.node), values.shape) / unit.factor
        text = None if known is None else unit.text
        columns.append([Parameter(name, number(value), number(u), text) for value, u in zip(values, us, strict=True)])
    return list(zip(*columns, strict=True))


def _correlations(fit: Fit) -> list[tuple[tuple[float, ...], ...]]:
    own, inverse = fit.solution.parameters, fit.solution.inverse
    columns = []
    for k in range(len(own)):
        step = 1e-6 * (np.abs(own[k]) + np.sqrt(inverse[:, k, k]) * (own[k] == 0)) * np.eye(len(own))[k][:, None]
        up, down = (np.array(fit.form.public(list(own + sign * step), fit.points.frame)) for sign in (1, -1))
        columns.append((up - down) / (2 * step[k]))
    transform = np.array(columns).transpose(2, 1, 0)
    return [correlation_of(matrix) for matrix in transform @ inverse @ transform.transpose(0, 2, 1)]


def _plots(program: Program, fit: Fit, coverage: float) -> list[FitPlot | None]:
    points, context = fit.points, fit.context
    x_axis, y_axis = points.xs[0], points.y
    x_unit, y_unit = x_axis.quantity.shown_unit(), y_axis.quantity.shown_unit()
    columns = []
    for axis, unit in ((x_axis, x_unit), (y_axis, y_unit)):
        node = context.on(axis.quantity.with_node(axis.quantity.magnitude(unit)), points.index)
        u = np.sqrt(program.linearisation.row_covariance(node, node, points.per_point))
        columns += [np.broadcast_to(part, len(points.index)) for part in (node.value[:, 0], u)]
    fitted = points.values[0][:, 0] - fit.solution.residuals
    on_curve = y_axis.restore(context.graph.constant(np.exp(fitted) if fit.form.log_y else fitted), points.index)
    x, u_x, y, u_y, curve = (*columns, on_curve.magnitude(y_unit).value[:, 0])
    band = np.empty((3, len(fit.by), 0))
    if len(points.xs) == 1 and all(set(extra.index.keys) <= set(fit.by.keys) for extra in fit.form.extras):
        along = build(["band point"], {"band point": list(range(_BAND_POINTS))})[0]
        fraction = Quantity(context.graph.constant(np.linspace(0, 1, _BAND_POINTS)), along)
        index, (low, high, part) = context.align(fit.extent[0][0], fit.extent[1][0], fraction)
        grid = Quantity(low + (high - low) * part, index)
        node = y_axis.restore(fit.curve([grid]).node, index).magnitude(y_unit)
        parts = (x_axis.restore(grid.node, index).magnitude(x_unit).value[:, 0], node.value[:, 0])
        band = np.array(np.broadcast_arrays(*parts, half_widths(program, node, coverage))).reshape(3, len(fit.by), -1)
    plots: list[FitPlot | None] = []
    for group in range(len(fit.by)):
        rows = np.flatnonzero(points.groups.member == group)
        labels = tuple(points.index.name(row) for row in rows.tolist())
        series = [tuple(part[rows].tolist()) for part in (x, y, u_x, u_y, curve)]
        plots.append(FitPlot(labels, *series, *(tuple(part[group].tolist()) for part in band)))
    return plots


def _warnings(fit: Fit, record: FitRecord) -> Iterator[tuple[str, str]]:
    test = record.chi_square
    figures = "" if test is None else f"(χ² = {test.value:.4g} on {test.dof} degrees of freedom)"
    if test is not None and test.verdict == "too_large":
        carried = f"The source {fit.name}.scatter carries the rest."
        if not fit.noise.mode.is_estimated:
            carried = 'With scatter = "none" the intervals leave that out, and are too narrow.'
        yield (
            "excess_scatter",
            f"the points scatter {test.birge_ratio:.3g} times as much as their errors explain {figures}. {carried}",
        )
        yield from _direction(fit, test)
        yield from _shape(fit)
    elif test is not None and test.verdict == "too_small":
        yield (
            "low_scatter",
            f"the points scatter only {test.birge_ratio:.2g} times as much as their errors say {figures}. Either those "
            "are overstated, or part of them is shared between the points and does not average out, or the data are "
            "smoothed.",
        )
    if fit.depends_on_unit:
        unit = fit.points.y.fitted_unit
        yield (
            "unit_dependent",
            f"a units mistake makes the result change with the unit of {record.y}. The band is for a new reading of "
            f"weight {fit.section.new_weight:g}, a bare number, while the data's weights carry that unit (about "
            f"{np.median(fit.solution.weights):.2g} per {f'{unit.text}²' if unit else 'SI unit squared'}). "
            "Leave out new_weight, or use the confidence band.",
        )
    if fit.parameters_used or (fit.form.degree or 0) < 2:  # the powers of a polynomial always are
        yield from _collinear(record)
    yield from _outliers(fit, fit.solution)


def _direction(fit: Fit, test: ChiSquare) -> Iterator[tuple[str, str]]:
    """Whether it matters that the weights put part of the excess scatter down to x."""
    solution, ratio = fit.solution, test.birge_ratio**2
    covariances = solution.estimator.covariances
    if len(covariances) == 1:
        return
    try:
        on_y = covariances | {(0, 0): covariances[0, 0] + (ratio - 1) / solution.weights}
        shift = (solve(fit.points, on_y, [solution.parameters]).parameters - solution.parameters).T
    except StudyError:
        return
    distance = np.sqrt(np.einsum("gk,gkl,gl->g", shift, balanced_inverse(solution.inverse), shift) / ratio).max()
    if distance > 0.5:
        yield (
            "scatter_direction",
            "the weights share the excess scatter between x and y as their errors do. If it lies in "
            f"{fit.points.y.text} alone, the curve is off by up to {distance:.2g} of its standard uncertainty. "
            f'In that case give {fit.points.y.text} an error of that size, or set weights = "none".',
        )


def _shape(fit: Fit) -> Iterator[tuple[str, str]]:
    """Whether the residuals are far likelier with one spread for all points than with the spread of the weights."""
    points, weighted = fit.points, fit.solution
    if not fit.noise.has_pattern:
        return
    try:
        even = solve(points, {(0, 0): np.ones(len(points.index))}, [weighted.parameters])
    except StudyError:
        return

    def likelihood(solution: Solution) -> float:
        """Restricted, with the scale estimated as the fit does it."""
        scatter = estimate_noise(points, solution, RESIDUAL, fit.noise.pools)
        spread = (points.groups.sizes - len(fit.form.names)) @ np.log(scatter.total)
        return float(np.log(solution.weights).sum() + np.linalg.slogdet(solution.inverse)[1].sum() - spread) / 2

    with np.errstate(all="ignore"):
        evidence = likelihood(even) - likelihood(weighted)
    if evidence > np.log(20):
        yield (
            "scatter_shape",
            "the excess scatter is taken to grow from point to point as the stated errors do, but the residuals look "
            f'more even than that (log-likelihood higher by {evidence:.1f}). Compare a variant with weights = "none".',
        )


def _collinear(record: FitRecord) -> Iterator[tuple[str, str]]:
    sizes = np.nan_to_num(np.abs(np.triu([group.correlation for group in record.groups], 1)))
    group, i, j = np.unravel_index(sizes.argmax(), sizes.shape)
    if sizes.max() > COLLINEAR:
        worst = record.groups[group]
        yield (
            "collinear_parameters",
            f"{worst.parameters[i].name} and {worst.parameters[j].name} correlate at {worst.correlation[i][j]:.4f}, so "
            "each alone looks far less certain than the curve is. mcuq carries that correlation; do not quote or "
            "combine their uncertainties as if they were independent.",
        )


def _outliers(fit: Fit, solution: Solution) -> Iterator[tuple[str, str]]:
    """Externally studentised residuals, with Bonferroni's limit. One that its own errors explain is no outlier."""
    from scipy.special import stdtrit

    points = fit.points
    dof = fit.noise.dof[fit.noise.pools[points.groups.member]]
    with np.errstate(all="ignore"):
        squares = solution.weights * solution.residuals**2 / (1 - solution.leverage)
        rest = np.maximum(fit.noise.total[points.groups.member] * dof - squares, 0) / (dof - 1)
        t = np.sqrt(squares / np.maximum(rest, solution.weights * fit.noise.stated))
        rounding = np.abs(solution.residuals) < 1e-9 * np.abs(points.values[0]).max()
        limit = -stdtrit(dof - 1, LEVEL / 2 / len(t))
    far = np.flatnonzero((t > limit) & (dof > 3) & (solution.leverage < 1 - 1e-9) & ~rounding)
    if len(far):
        yield (
            "outlier",
            f"{points.y.text} lies up to {min(t[far].max(), 1e6):.3g} standard deviations from the curve through the "
            f"other points{points.index.where(far)}. It stays in the fit; check that reading.",
        )
