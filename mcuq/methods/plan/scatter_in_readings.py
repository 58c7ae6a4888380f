"""Putting a fit's simulated scatter into the readings, so that weights which follow the readings follow it too."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.section import resolve, x_texts
from mcuq.methods.plan.campaign import Campaign, TrueCurve
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.plan.readings import STEP, Adjustment, read_columns, y_adjustment
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import names_in

# y must be linear in its readings: so many standard deviations to either side, it may miss by this part of one.
_TESTED_AT = 2
_ALLOWED_MISS = 0.1


@dataclass(frozen=True)
class ScatterInReadings:
    """The adjustment of readings that moves the y of one fit, and nothing else that is fitted."""

    adjustment: Adjustment
    rows: Array  # (points,): the run of each point
    slope: Array  # (points,): the derivative of the fitted y by the amount of the adjustment

    def apply(self, runs: Runs, scatter: Array) -> Runs:
        """The runs of one campaign after another, with this scatter (campaigns, points) in their readings."""
        amounts = np.empty(scatter.shape)
        amounts[:, self.rows] = scatter / self.slope
        return self.adjustment.apply(runs, amounts.ravel())


def scatter_in_readings(campaign: Campaign, name: str) -> ScatterInReadings | None:
    """None where y has no readings of its own, or is too far from linear in them. The scatter then goes on y."""
    compiler = campaign.compiler
    runs = campaign.runs
    curve = campaign.curves[name]
    rows = None if runs is None else runs.rows_of(curve.index)
    if runs is None or rows is None or not curve.deviation.any():
        return None
    text = compiler.spec.fits[name].y
    if names_in("fits", compiler.needed([text])):
        return None
    fixed = read_columns(compiler, runs, *_other_axes(campaign, name))
    adjustment = y_adjustment(compiler, runs, text, fixed, curve.log_y)
    if adjustment is None:
        return None
    zero = compiler.compile([text], runs, outputs=False).scope.read(text).zero(curve.unit) if curve.unit else 0.0
    fitted_y = partial(_fitted_y, compiler, text, curve, zero, runs, rows, adjustment)
    with np.errstate(all="ignore"):
        start = fitted_y(0.0)
        slope = (fitted_y(STEP) - start) / STEP
        steps = (_TESTED_AT * curve.deviation, -_TESTED_AT * curve.deviation)
        misses = np.abs([fitted_y(np.nan_to_num(step / slope)) - start - step for step in steps])
    is_linear = slope.all() and (misses <= _ALLOWED_MISS * curve.deviation).all()
    return ScatterInReadings(adjustment, rows, slope) if is_linear else None


def _other_axes(campaign: Campaign, name: str) -> list[str]:
    """The expressions of every x and y in the campaign's fits, but for the y of this one."""
    texts = []
    for fit in campaign.curves:
        section = campaign.compiler.spec.fits[fit]
        texts += x_texts(resolve(section)[0])
        if fit != name:
            texts.append(section.y)
    return texts


def _fitted_y(
    compiler: PlanCompiler,
    text: str,
    curve: TrueCurve,
    zero: float,
    runs: Runs,
    rows: Array,
    adjustment: Adjustment,
    amounts: Array | float,
) -> Array:
    """The y of each point after an adjustment, in the numbers that the fit works on. `zero` is its unit's, in SI."""
    by_run = np.empty(len(runs))
    by_run[rows] = amounts
    in_si = compiler.read([text], adjustment.apply(runs, by_run))[0, rows]
    y = (in_si - zero) / (curve.unit.factor if curve.unit else 1)
    return np.log(y) if curve.log_y else y
