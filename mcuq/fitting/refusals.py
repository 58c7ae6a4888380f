"""Why a fit cannot be made, and what to change."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.fitting.covariance import Basis
from mcuq.fitting.estimator import Estimator
from mcuq.fitting.points import Points

_INVOLVED = 0.1  # of a combination of unit length: a parameter with a smaller part in it is not named
_FAR_FROM_ZERO = 1e3  # the mean of x over its range, from which powers of x are nearly proportional
_LIKE_COUNTS = 1.5  # the spread of variance / y that roots of counts keep, even when they are rounded


def no_error(points: Points, rows: Array) -> StudyError:
    hint = "" if points.y_values[rows].any() else _zero_reading_hint(points)
    return StudyError(
        f'weights = "uncertainty" needs an error on every point, but has none{points.index.where(rows)}.{hint}'
    )


def _zero_reading_hint(points: Points) -> str:
    """Counts are told by a variance that is in proportion to y."""
    read = points.y_values != 0
    ratios = points.covariances[0, 0][read] / points.y_values[read]
    if read.any() and 0 < ratios.max() <= _LIKE_COUNTS * ratios.min():
        return " For counts with empty bins, write counts = true on the input."
    return (
        " A percentage of a reading of 0 is 0. Add an absolute error, such as the resolution, or leave out such points "
        "with where."
    )


def no_minimum(
    points: Points, estimator: Estimator, args: list[Array], guess: Array, ended: Array, groups: Array
) -> StudyError:
    """For groups in which the search from the `guess` failed. It `ended` at these parameters, or at NaN."""
    names, where = points.form.names, points.by.where(groups)
    at_start = estimator.at_points(np.broadcast_to(guess, ended.shape), args)
    in_groups = np.isin(points.groups.member, groups)
    if len(bad := np.flatnonzero(in_groups & ~np.isfinite(at_start.residuals))):
        return StudyError(
            f"the formula is not a finite number at the values in start{points.index.where(bad)}. Give a start at "
            f"which it is, and check its units.{_origin_hint(points, groups[0])}"
        )
    if len(bad := np.flatnonzero(in_groups & ~np.isfinite(at_start.slopes).all(axis=1))):
        steep = [
            name for name, slopes in zip(names, at_start.slopes[bad].T, strict=True) if not np.isfinite(slopes).all()
        ]
        remedy = ""
        if not all(x[bad].all() for x in points.x_values):
            remedy = " If the curve has a limit at x = 0, state it, as in where(x > 0, formula, limit)."
        return StudyError(
            f"the formula has no finite slope by {listing(steep)} at the values in start{points.index.where(bad)}. "
            f"Start from other values, or leave out such points with where.{remedy}"
        )
    first, last = np.broadcast_to(guess, ended.shape)[:, groups[0]], ended[:, groups[0]]
    furthest = int(np.nan_to_num(np.abs(last - first) / np.where(first == 0, 1, np.abs(first))).argmax())
    return StudyError(
        f"the fit finds no single minimum{where}: the sum of squares goes on falling as {names[furthest]} runs away. "
        f"The points do not show that feature of the curve. Give {names[furthest]} bounds or a nearer start, or take a "
        f"simpler formula.{_origin_hint(points, groups[0])}"
    )


def undetermined(points: Points, is_linear: bool, slopes: Array, basis: Basis, groups: Array) -> StudyError:
    """For groups in which some combination of the parameters does not move the curve."""
    group, names, where = groups[0], points.form.names, points.by.where(groups)
    rows = points.groups.member == group
    opening = "the points do not determine the parameters" if is_linear else "the fit finds no single minimum"
    distinct = len(np.unique(np.array([values[rows, 0] for values in points.values[1:]]), axis=1).T)
    idle = [name for name, column in zip(names, slopes[rows].T, strict=True) if not np.nan_to_num(column).any()]
    if distinct < len(names):
        cause = f"{len(names)} parameters need as many different x, but there are only {distinct}. Measure at further x"
    elif steps := [name for name in names if name in points.form.steps]:
        cause = (
            f"{steps[0]} only places a step, which fits equally well anywhere between two points, so no start or bound "
            f"helps. Make {steps[0]} an input that spans that gap, or smooth the step, as "
            f"tanh((x - {steps[0]}) / width) does"
        )
    elif idle:
        cause = (
            f"{listing(idle)} has no effect on the curve where the search ended. Give a start at which it has one. "
            f"To keep a parameter from going negative, write it plainly, with bounds = {{ {idle[0]} = [0, inf] }}"
        )
    else:
        involved = [name for name, part in zip(names, basis.weakest[group], strict=True) if abs(part) > _INVOLVED]
        cause = f"{listing(involved)} can make up for each other, so only a combination of them is determined. "
        cause += "Leave one out, or make it an input"
        if not is_linear:
            cause += ". If none is redundant, the search has gone astray: give a nearer start, or bounds"
    return StudyError(f"{opening}{where}: {cause}.{_origin_hint(points, group)}")


def _origin_hint(points: Points, group: int) -> str:
    """A sentence on an x that lies far from zero, if there is one."""
    rows = points.groups.member == group
    for axis, x in zip(points.xs, points.x_values, strict=True):
        if 0 < np.ptp(x[rows]) * _FAR_FROM_ZERO < abs(x[rows].mean()):
            return f" {axis.text} lies far from zero beside its range: subtract an origin from it."
    return ""
