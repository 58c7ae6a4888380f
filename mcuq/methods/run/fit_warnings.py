"""Warnings about a fit: its curve, its bias, its parameters and its outliers."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import listing
from mcuq.compiler.program import Program
from mcuq.fitting.covariance import group_totals
from mcuq.fitting.excess import SIGNIFICANT
from mcuq.fitting.fit import Fit
from mcuq.fitting.formula import Formula
from mcuq.methods.run.scatter_warnings import FitWarning, scatter_warnings
from mcuq.results.records import FitRecord

_COLLINEAR = 0.99  # at this correlation, each parameter alone is 7 times less certain than with the other held
_ATTENUATED = 0.3  # standard uncertainties; a bias of this size leaves a 95 % interval covering 94 %
_POORLY_EXPLAINED = 0.5  # of the variance of y
_CONTRADICTED = 2.33  # standard uncertainties: 1 % of sound fits lie further beyond a bound on which the truth rests
_ROOT_OF_COUNT = 0.02  # relative: how closely a printed u follows √N
_FEWEST_DOF = 3  # with no more than these, the other points say too little to call one an outlier
_ROUNDING = 1e-9  # of the largest y, for a residual; and of 1, for a leverage
_FARTHEST = 1e6  # standard deviations that a message names, where the other points fit exactly


def fit_warnings(
    program: Program, fit: Fit, record: FitRecord, outputs: Sequence[str], coverage: float
) -> Iterator[FitWarning]:
    yield from _poor_fit(fit, record)
    yield from scatter_warnings(program, fit, record.chi_square, outputs, coverage)
    yield from _bias(fit)
    yield from _counts_as_errors(fit)
    yield from _negative_counts(fit)
    yield from _on_bounds(fit)
    if fit.depends_on_unit:
        unit = fit.points.y.fitted_unit
        yield (
            "unit_dependent",
            f"a units mistake makes the result change with the unit of {record.y}. The band is for a new reading of "
            f"weight {fit.section.new_weight:g}, a bare number, while the data's weights carry that unit (about "
            f"{np.median(fit.noise.weights):.2g} per {f'{unit.text}²' if unit else 'SI unit squared'}). "
            "Leave out new_weight, or use the confidence band.",
        )
    if fit.parameters_used or (fit.form.degree or 0) < 2:  # the powers of a polynomial always are
        yield from _collinear(record)
    yield from _outliers(fit)


def _poor_fit(fit: Fit, record: FitRecord) -> Iterator[FitWarning]:
    """A nonlinear curve that explains little of y, unless the stated errors account for the rest."""
    solution, groups = fit.solution, fit.points.groups
    is_explained = record.chi_square is not None and record.chi_square.verdict != "too_large"
    if not isinstance(fit.form, Formula) or solution.estimator.is_linear or is_explained:
        return
    y, weights = solution.values[0][:, 0], solution.weights
    centred = y - (groups.total(weights * y) / groups.total(weights))[groups.member]
    with np.errstate(all="ignore"):
        explained = 1 - groups.total(weights * solution.residuals**2) / groups.total(weights * centred**2)
    if len(poor := np.flatnonzero(explained < _POORLY_EXPLAINED)):
        yield (
            "poor_fit",
            f"the curve explains only {max(explained[poor].min(), 0):.0%} of the variance of {record.y}"
            f"{fit.by.where(poor)}. It may rest in a local minimum: look at its picture, and try another start.",
        )


def _bias(fit: Fit) -> Iterator[FitWarning]:
    bias, corrected = fit.refit.bias, fit.refit.corrected
    if bias is None:
        return
    if corrected is not None:
        if corrected.any():
            yield (
                "bias_corrected",
                f"errors this large would bias the fit by up to {bias.of_adjusted.size.max():.2g} of its standard "
                f"uncertainty{fit.by.where(np.flatnonzero(corrected))}, through a logarithm or another bend. That is "
                "taken off, so the parameters differ from those of plain least squares, "
                'which estimator = "classic" gives.',
            )
        return
    group = int(bias.from_x.size.argmax())
    if bias.from_x.size[group] > _ATTENUATED:
        yield (
            "attenuation",
            f"the weights ignore the errors in {fit.points.xs[0].text}, which flattens the curve. This attenuation "
            f"{_effect(fit, bias.from_x.parameters, group)}, or {bias.from_x.size[group]:.2g} of its standard "
            f'uncertainty{fit.by.where([group])}, and the intervals do not allow for it. Set weights = "uncertainty", '
            "unless x is the value that was set and not one that was read.",
        )


def _effect(fit: Fit, shift: Array, group: int) -> str:
    """Words for what a bias of the working parameters does to the last named one, which for a line is its slope."""
    estimate = fit.solution.parameters
    biased, unbiased = (
        np.broadcast_to(fit.form.public(list(values), fit.points.frame)[-1], len(fit.by))[group]
        for values in (estimate, estimate - shift)
    )
    change = abs(biased / unbiased) - 1
    direction = "large" if change > 0 else "small"
    return f"makes {fit.name}.{fit.form.names[-1]} about {100 * abs(change):.2g} % too {direction}"


def _counts_as_errors(fit: Fit) -> Iterator[FitWarning]:
    """Errors that were worked out as √N from the counts themselves."""
    points = fit.points
    y = points.y_values
    is_count = any(
        term.is_count and term.source in points.per_point for entry in fit.context.measured for term in entry.terms
    )
    if fit.weights != "uncertainty" or is_count or not (y == np.rint(y)).all() or not np.ptp(y):
        return
    variances = points.covariances[0, 0] * (y**2 if fit.form.log_y else 1)
    if np.allclose(np.sqrt(variances), np.sqrt(np.maximum(y, 1)), _ROOT_OF_COUNT):
        yield (
            "counts_as_errors",
            f"the errors of {points.y.text} are the square roots of its values. As weights, these pull the curve down "
            "by about one count. Write counts = true on that input in place of its u.",
        )


def _negative_counts(fit: Fit) -> Iterator[FitWarning]:
    points, solution = fit.points, fit.solution
    if not fit.refit.is_poisson or fit.form.log_y or (points.y_values < 0).any():  # a background was taken off
        return
    fitted = solution.values[0][:, 0] - solution.residuals
    if len(bad := np.flatnonzero(fitted < -_ROUNDING * points.y_values.max())):
        yield (
            "poor_fit",
            f"the curve is below zero{points.index.where(bad)}, which no count can be, so the fit is not that of "
            "greatest likelihood. Write a formula that stays positive, or give its parameters bounds.",
        )


def _on_bounds(fit: Fit) -> Iterator[FitWarning]:
    solution = fit.solution
    resting = solution.on_bound
    if not resting.any():
        return
    names = listing([name for name, groups in zip(fit.form.names, resting, strict=True) if groups.any()])
    yield (
        "on_bound",
        f"the fit rests on a bound of {names}{fit.by.where(np.flatnonzero(resting.any(axis=0)))}. The "
        "linear uncertainties are those of a fit without bounds; Monte Carlo keeps every trial within them.",
    )
    # The part of the residuals that free parameters would take up, in standard deviations of a point.
    groups = fit.points.groups
    pulls = np.linalg.norm(group_totals(groups, solution.basis.columns * solution.standardised[:, None]), axis=1)
    variances = groups.total(solution.weights * fit.noise.variance) / groups.sizes
    if len(
        against := np.flatnonzero(resting.any(axis=0) & (pulls > _CONTRADICTED * np.sqrt(variances)) & (variances > 0))
    ):
        yield (
            "poor_fit",
            f"the points contradict the bound of {names}{fit.by.where(against)}: a fit without it would lie "
            f"{(pulls / np.sqrt(variances))[against].max():.2g} standard uncertainties beyond. Check the bound, the "
            "formula and the errors.",
        )


def _collinear(record: FitRecord) -> Iterator[FitWarning]:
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


def _outliers(fit: Fit) -> Iterator[FitWarning]:
    """Externally studentised residuals, with Bonferroni's limit. One that its own errors explain is no outlier."""
    from scipy.special import stdtrit

    points, solution, noise = fit.points, fit.solution, fit.noise
    pool = noise.pools[points.groups.member]
    dof = noise.dof[pool]
    with np.errstate(all="ignore"):
        squares = solution.standardised**2
        if fit.refit.residuals is not None:  # a stray count in a bin that is nearly always empty is no outlier
            squares *= fit.refit.residuals.parts
        studentised = squares / (1 - solution.leverage)
        of_others = np.maximum(np.bincount(pool, squares)[pool] - studentised, 0) / (dof - 1)
        t = np.sqrt(studentised / np.maximum(of_others, solution.weights * noise.stated))
        rounding = np.abs(solution.residuals) < _ROUNDING * np.abs(points.values[0]).max()
        limit = -stdtrit(dof - 1, SIGNIFICANT / 2 / len(t))
    far = np.flatnonzero((t > limit) & (dof > _FEWEST_DOF) & (solution.leverage < 1 - _ROUNDING) & ~rounding)
    if len(far):
        yield (
            "outlier",
            f"{points.y.text} lies up to {min(t[far].max(), _FARTHEST):.3g} standard deviations from the curve "
            f"through the other points{points.index.where(far)}. It stays in the fit; check that reading.",
        )
