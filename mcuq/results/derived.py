"""Figures that follow from a result's recorded ones by a formula. Nothing here draws or formats."""

import math
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.results.comparison import SAMPLERS, ComparedRow, Stage
from mcuq.results.plan import SweepPoint, WhatIf
from mcuq.results.records import FitPlot

_NORMAL_DOF = 1e6  # above this, Student's t density is taken as the normal one
_LARGEST_Z = 1e100  # keeps z² finite; the density is negligible long before


def student_density(z: Array, dof: float | None) -> Array:
    """The density of Student's t at z, which is the normal one where `dof` is None."""
    z = np.clip(z, -_LARGEST_Z, _LARGEST_Z)
    if dof is None or dof > _NORMAL_DOF:
        return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    # Γ((ν + 1) / 2) / (Γ(ν / 2) √(ν π)) · (1 + z² / ν)^(−(ν + 1) / 2)
    scale = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)) / math.sqrt(dof * math.pi)
    return scale * (1 + z**2 / dof) ** (-(dof + 1) / 2)


def bin_probabilities(quantiles: Array, edges: Array) -> Array:
    """The share of the trials in each bin, (edges − 1,), from quantiles at evenly spaced probabilities."""
    below = np.interp(edges, quantiles, np.arange(quantiles.size))
    if edges[0] <= quantiles[0]:
        below[0] = 0  # the first bin takes all the trials that share the lowest value
    return np.diff(below) / quantiles.size


def residual_sd(plot: FitPlot, dof: int) -> float | None:
    """√(Σ (y − fitted)² / dof) in the unit of the plot, which must hold every point of its group."""
    return math.dist(plot.y, plot.fitted) / math.sqrt(dof) if dof > 0 else None


def reduction_of_u(row: WhatIf, u: float | None) -> float | None:
    """The fraction by which the result's standard uncertainty falls, if it becomes `u`."""
    return None if u is None or not row.u else 1 - u / row.u


def sampled_relative_half_width(point: SweepPoint) -> float | None:
    """The half-width of the Monte Carlo interval, relative to what the linear half-width is relative to."""
    if point.monte_carlo_interval is None or point.relative_half_width is None or not point.half_width:
        return None
    low, high = point.monte_carlo_interval
    return (high - low) / 2 * point.relative_half_width / point.half_width


class BestSampler(NamedTuple):
    """The sampler that knows u best. These compare by their relative error."""

    relative_error: float
    u: float
    name: str


def best_sampler(row: ComparedRow) -> BestSampler | None:
    """None where no sampler gives both u and its sampling error."""
    candidates = []
    for name in SAMPLERS:
        figures = row.methods[name]
        if figures.u and figures.u_error:
            candidates.append(BestSampler(figures.u_error / figures.u, figures.u, name))
    return min(candidates, default=None)


def relative_errors_of_u(row: ComparedRow, method: str, best_u: float) -> list[tuple[int, float]]:
    """A method's evaluations at each stage, with its error in u as a fraction of `best_u`.

    A sampler's error is its sampling error. That of any other method is its distance from `best_u`.
    """
    figures = row.methods[method]
    if figures.u is None:
        return []
    errors = []
    for stage in figures.convergence or (Stage(figures.evaluations, figures.u),):
        distance = None if stage.u is None else abs(stage.u - best_u)
        error = stage.u_error if method in SAMPLERS else distance
        if error is not None and stage.evaluations:
            errors.append((stage.evaluations, error / best_u))
    return errors
