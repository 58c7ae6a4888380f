"""The shapes that the saved figures and the page's script both draw."""

import math
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.results.records import Interval, Row
from mcuq.results.rounding import row_rounding

_BINS, _POINTS = 32, 97


@dataclass(frozen=True)
class Density:
    """A result's distribution from `low` to `high`, on evenly spaced bins and points, scaled to a peak of 1."""

    low: float
    high: float
    binned: Interval  # what the bars cover: they stop where the trials do
    bars: Array  # Monte Carlo; empty without it
    curve: Array  # the normal or t curve of the linear method; empty without it
    cut: bool  # the tails go on well beyond the ends


def density(row: Row) -> Density | None:
    """None for a result that does not vary."""
    sampled, linear = row.monte_carlo, row.linear
    ends = (sampled and sampled.interval) or linear.interval
    if ends is None or row_rounding(row).place is None:
        return None
    quantiles = np.array(sampled.quantiles if sampled else ())
    width = ends[1] - ends[0] or (float(np.ptp(quantiles)) if quantiles.size else 0)
    if not width > 0:
        return None
    marks = [*ends, *((sampled and sampled.shortest) or ()), *(linear.interval or ()), *quantiles[:1], *quantiles[-1:]]
    reach = 0.5 if sampled and sampled.heavy_tail else 1
    margin = (0.1 if quantiles.size else 0.4) * width
    low, high = max(min(marks), ends[0] - reach * width) - margin, min(max(marks), ends[1] + reach * width) + margin
    bars = curve = np.empty(0)
    start, stop = low, high
    if quantiles.size:
        if max(low, quantiles[0]) < min(high, quantiles[-1]):
            start, stop = max(low, quantiles[0]), min(high, quantiles[-1])
        below = np.interp(np.linspace(start, stop, _BINS + 1), quantiles, np.arange(quantiles.size))
        below[0] *= start > quantiles[0]  # the first bar takes all the trials that share the lowest value
        bars = np.diff(below) / quantiles.size * _BINS * (high - low) / (stop - start)
    if linear.u and row.value is not None:
        z = (np.linspace(low, high, _POINTS) - row.value) / linear.u
        curve = _student(z, linear.dof) * (high - low) / linear.u
    # A linear curve that is far too narrow runs off the top, and leaves the histogram readable.
    peak = max(bars.max(initial=0), min(curve.max(initial=0), 2 * bars.max(initial=0) or np.inf)) or 1
    cut = bool(quantiles.size and (quantiles[0] < low or quantiles[-1] > high))
    return Density(float(low), float(high), (float(start), float(stop)), bars / peak, np.minimum(curve / peak, 2), cut)


def _student(z: Array, dof: float | None) -> Array:
    z = np.clip(z, -1e100, 1e100)
    if dof is None or dof > 1e6:
        return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    scale = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)) / math.sqrt(dof * math.pi)
    return scale * (1 + z**2 / dof) ** (-(dof + 1) / 2)


def intervals(row: Row) -> dict[str, Interval]:
    """Those that exist, of "symmetric", "shortest" and "linear"."""
    sampled = row.monte_carlo
    named = {
        "symmetric": sampled and sampled.interval,
        "shortest": sampled and sampled.shortest,
        "linear": row.linear.interval,
    }
    return {name: ends for name, ends in named.items() if ends}


def drift(row: Row) -> tuple[list[int], dict[str, Array]] | None:
    """The trial counts, and how far each figure then was from its last value. None where there is no way to show."""
    sampled = row.monte_carlo
    if sampled is None or len(sampled.history) < 3 or row_rounding(row).place is None:
        return None
    values = np.array([(*step.interval, step.mean, step.u) for step in sampled.history]).T
    if not np.isfinite(values[:2]).all():
        return None
    wanted = {"low end": True, "high end": True, "mean": not sampled.heavy_tail, "u": not sampled.heavy_tail}
    lines = {
        name: line - line[-1]
        for (name, exists), line in zip(wanted.items(), values, strict=True)
        if exists and np.isfinite(line).all()
    }
    return [step.trials for step in sampled.history], lines
