"""Results whose trials fall in two clusters a whole turn apart, as those of an angle do that straddles its cut.

The mean, the u and the interval of such trials describe the cut and not the angle.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.methods.run.monte_carlo import Simulation
from mcuq.methods.run.quantiles import EXTREMES
from mcuq.results.records import Recommended, Row
from mcuq.units.rotation import Measure, rotation_of
from mcuq.units.unit import Unit

_REACH = 3  # half-widths of the linear interval that a cluster spans on each side; at 95 % that is about 6 u
_LEAST_REACH = 1.5  # half-widths; about 3 u, which still holds nearly all of a cluster
_WIDEST_REACH = 0.4  # of a turn; it leaves a fifth of the turn between the clusters
_STRAY = 0.1  # trials between or beyond the clusters, as a part of the far one; a heavy tail leaves many more
_GRID_STEP = 0.005  # of probability: the kept quantiles are so far apart, and spread that much over a gap
_COVERAGE_SLACK = 0.012  # what a notable gap at both ends takes from a 95 % interval
_COVERAGE_NOISE = 4  # binomial standard deviations


@np.errstate(over="ignore", invalid="ignore")  # a result near the largest float is no angle
def wrapped_coverage(program: Program, rows: Sequence[Row], simulation: Simulation) -> Array:
    """The share of each row's trials in its linear interval, give or take a turn. It is NaN unless they wrap."""
    coverage = np.full(len(rows), np.nan)
    low, high = np.array([row.linear.interval or (np.nan, np.nan) for row in rows]).T
    centre = (low + high) / 2
    half_width = (high - low) / 2
    trials = np.array([max(figures.trials - figures.failed, 1) for figures in simulation.results])

    def share_within(middle: Array, reach: Array) -> Array:
        return simulation.probability_below(middle + reach) - simulation.probability_below(middle - reach)

    for turn in np.array([_turns(output.unit) for output, _ in program.results()]).T:
        # A NaN leaves a row out: it has no such turn, or is too uncertain for two clusters to be told apart.
        reach = np.minimum(_REACH * half_width, _WIDEST_REACH * turn)
        reach = np.where((half_width > 0) & (reach > _LEAST_REACH * half_width), reach, np.nan)
        near = share_within(centre, reach)
        for shift in (turn, -turn):
            far = share_within(centre + shift, reach)
            stray = 1 - near - far
            is_counted = far * trials < EXTREMES  # the outermost trials are kept, so nothing is interpolated
            wraps = (far > 0) & (near > 0) & (stray <= _STRAY * far + np.where(is_counted, 0, _GRID_STEP))
            if wraps.any():
                inside = share_within(centre, half_width) + share_within(centre + shift, half_width)
                coverage[wraps] = inside[wraps]
    return coverage


def as_wrapped(row: Row, inside: float, coverage: float) -> Row:
    """The row of a result that wraps. Its linear figures are recommended if their interval holds enough trials."""
    assert row.monte_carlo is not None
    assert row.verdict is not None
    if row.recommended is None and row.monte_carlo.failed:
        return row
    reason = "The trials fall in two clusters a whole turn apart, so Monte Carlo's figures do not describe the angle."
    noise = math.sqrt(coverage * (1 - coverage) / row.monte_carlo.trials)
    recommended = None
    if abs(inside - coverage) <= _COVERAGE_SLACK + _COVERAGE_NOISE * noise:
        assert row.value is not None
        assert row.linear.interval is not None
        checked = f"{reason} Give or take a turn, the linear interval covers {100 * inside:.1f} % of them."
        recommended = Recommended("linear", row.value, row.linear.u, row.linear.interval, checked)
    return replace(row, verdict=replace(row.verdict, cause="angle_cut", reason=reason), recommended=recommended)


def _turns(unit: Unit) -> tuple[float, float]:
    """The sizes that a whole turn may have in a result's unit. A pure number may be in degrees or in radians."""
    if not unit.terms:
        return 360.0, math.tau
    rotation = rotation_of(unit.terms)
    if unit.is_pure and rotation.measure in (Measure.RADIANS, Measure.ANGLE) and rotation.power == 1:
        return math.tau / unit.factor, math.nan
    return math.nan, math.nan
