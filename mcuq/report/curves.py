"""The shapes that the saved figures and the page's script both draw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.results.derived import bin_probabilities, student_density
from mcuq.results.records import Interval, Row
from mcuq.results.rounding import row_rounding

_BINS = 32
_POINTS = 97  # of the curve
# The axis goes at most this far beyond each end of the coverage interval, in widths of that interval.
_REACH = 1.0
_HEAVY_TAIL_REACH = 0.5
# It then adds a margin, in the same widths. Without a histogram, the margin is what shows the curve's tails.
_MARGIN = 0.1
_CURVE_MARGIN = 0.4
_TALLEST_CURVE = 2  # in heights of the histogram; a linear curve that is far too narrow runs off the top
_LEAST_STEPS = 3  # of a history that is worth drawing


@dataclass(frozen=True)
class Density:
    """A result's distribution from `low` to `high`, on evenly spaced bins and points, scaled to a peak of 1."""

    low: float
    high: float
    binned: Interval  # what the bars cover: they stop where the trials do
    bars: Array  # (bins,): Monte Carlo; empty without it
    curve: Array  # (points,): the normal or t curve of the linear method; empty without it
    cut: bool  # the tails go on well beyond the ends


class Drift(NamedTuple):
    """How a result's figures settled as the trials grew."""

    trials: list[int]
    lines: dict[str, Array]  # (steps,) for each figure: how far it then was from its last value


def density(row: Row) -> Density | None:
    """None for a result that does not vary."""
    quantiles = np.array(row.monte_carlo.quantiles if row.monte_carlo else ())
    axis = _axis(row, quantiles)
    if axis is None:
        return None
    low, high = axis
    start, stop = axis

    # Bars and curve are both densities times the length of the axis.
    bars = curve = np.empty(0)
    if quantiles.size:
        if max(low, quantiles[0]) < min(high, quantiles[-1]):
            start = max(low, quantiles[0])
            stop = min(high, quantiles[-1])
        bars = bin_probabilities(quantiles, np.linspace(start, stop, _BINS + 1)) * _BINS * (high - low) / (stop - start)
    if row.linear.u and row.value is not None:
        z = (np.linspace(low, high, _POINTS) - row.value) / row.linear.u
        curve = student_density(z, row.linear.dof) * (high - low) / row.linear.u

    peak = _peak(bars, curve)
    return Density(
        low=float(low),
        high=float(high),
        binned=(float(start), float(stop)),
        bars=bars / peak,
        curve=np.minimum(curve / peak, _TALLEST_CURVE),
        cut=bool(quantiles.size and (quantiles[0] < low or quantiles[-1] > high)),
    )


def _axis(row: Row, quantiles: Array) -> Interval | None:
    """The range to draw: every interval and the outermost quantiles, as far as they are within reach."""
    sampled = row.monte_carlo
    ends = (sampled and sampled.interval) or row.linear.interval
    if ends is None or row_rounding(row).place is None:
        return None
    low, high = ends
    width = high - low
    if not width and quantiles.size:
        width = float(np.ptp(quantiles))
    if not width > 0:
        return None
    marks = [end for interval in intervals(row).values() for end in interval] + [*quantiles[:1], *quantiles[-1:]]
    reach = (_HEAVY_TAIL_REACH if sampled and sampled.heavy_tail else _REACH) * width
    margin = (_MARGIN if quantiles.size else _CURVE_MARGIN) * width
    return max(min(marks), low - reach) - margin, min(max(marks), high + reach) + margin


def _peak(bars: Array, curve: Array) -> float:
    """The height that is drawn as 1."""
    tallest_bar = bars.max(initial=0)
    curve_top = curve.max(initial=0)
    if tallest_bar:
        return max(tallest_bar, min(curve_top, _TALLEST_CURVE * tallest_bar))
    return curve_top or 1


def intervals(row: Row) -> dict[str, Interval]:
    """Those that exist, of "symmetric", "shortest" and "linear"."""
    sampled = row.monte_carlo
    named = {
        "symmetric": sampled and sampled.interval,
        "shortest": sampled and sampled.shortest,
        "linear": row.linear.interval,
    }
    return {name: ends for name, ends in named.items() if ends}


def drift(row: Row) -> Drift | None:
    """None where there is nothing to show."""
    sampled = row.monte_carlo
    if sampled is None or len(sampled.history) < _LEAST_STEPS or row_rounding(row).place is None:
        return None
    ends = np.array([step.interval for step in sampled.history])  # (steps, 2)
    if not np.isfinite(ends).all():
        return None
    series = {"low end": ends[:, 0], "high end": ends[:, 1]}
    if not sampled.heavy_tail:  # under a heavy tail, the mean and u need not settle
        series["mean"] = np.array([step.mean for step in sampled.history])
        series["u"] = np.array([step.u for step in sampled.history])
    lines = {name: line - line[-1] for name, line in series.items() if np.isfinite(line).all()}
    return Drift([step.trials for step in sampled.history], lines)
