"""Warnings about a fit: its scatter, its outliers and its collinear parameters."""

from collections.abc import Iterator

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.fitting.estimator import balanced_inverse
from mcuq.fitting.fit import Fit
from mcuq.fitting.noise import RESIDUAL, estimate_noise
from mcuq.fitting.solution import Solution, solve
from mcuq.results.records import ChiSquare, FitRecord

LEVEL = 0.01  # of each tail of the chi-square test, and of the outlier test


_COLLINEAR = 0.99  # at this correlation, each parameter alone is 7 times less certain than with the other held
_NOTABLE_SHIFT = 0.5  # standard uncertainties; a bias of this size leaves a 95 % interval covering 92 %
_STRONG_EVIDENCE = 20.0  # a likelihood ratio (Kass and Raftery 1995)
_FEWEST_DOF = 3  # with no more than these, the other points say too little to call one an outlier
_ROUNDING = 1e-9  # of the largest y, for a residual; and of 1, for a leverage
_FARTHEST = 1e6  # standard deviations that a message names, where the other points fit exactly


def fit_warnings(fit: Fit, record: FitRecord) -> Iterator[tuple[str, str]]:
    """The code and the message of each."""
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
    if distance > _NOTABLE_SHIFT:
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
    if evidence > np.log(_STRONG_EVIDENCE):
        yield (
            "scatter_shape",
            "the excess scatter is taken to grow from point to point as the stated errors do, but the residuals look "
            f'more even than that (log-likelihood higher by {evidence:.1f}). Compare a variant with weights = "none".',
        )


def _collinear(record: FitRecord) -> Iterator[tuple[str, str]]:
    sizes = np.nan_to_num(np.abs(np.triu([group.correlation for group in record.groups], 1)))
    group, i, j = np.unravel_index(sizes.argmax(), sizes.shape)
    if sizes.max() > _COLLINEAR:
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
        rounding = np.abs(solution.residuals) < _ROUNDING * np.abs(points.values[0]).max()
        limit = -stdtrit(dof - 1, LEVEL / 2 / len(t))
    far = np.flatnonzero((t > limit) & (dof > _FEWEST_DOF) & (solution.leverage < 1 - _ROUNDING) & ~rounding)
    if len(far):
        yield (
            "outlier",
            f"{points.y.text} lies up to {min(t[far].max(), _FARTHEST):.3g} standard deviations from the curve "
            f"through the other points{points.index.where(far)}. It stays in the fit; check that reading.",
        )
