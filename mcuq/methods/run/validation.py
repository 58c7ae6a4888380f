"""Numerical tolerance, and the validation of the linear interval by Monte Carlo (JCGM 101, 7.9.2 and clause 8)."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.results.records import Linear, MonteCarlo, Verdict, number

FEWEST_OUTSIDE = 20  # trials outside the interval, below which its ends mean little
_TOO_FEW = "There are too few trials to judge the linear interval."
_SURE = 3  # sampling errors by which the gap must pass the tolerance
_RESOLVED = 0.01  # sampling error, as a fraction of the half-width, up to which agreement means something


def tolerance(u: Array, digits: int) -> Array:
    """Half a unit of the last digit, when u is written with so many."""
    with np.errstate(all="ignore"):
        last = np.floor(np.log10(u)) - digits + 1
        last = last + (np.round(u / 10**last) >= 10**digits)
        return np.where(u > 0, 0.5 * 10**last, 0.0)


def judge(
    program: Program, rounding: float, linear: Linear, sampled: MonteCarlo, limit: float, coverage: float
) -> tuple[bool | None, Verdict]:
    """Whether both ends of the linear interval lie within `limit` of Monte Carlo's, and if not, the likely reason.

    Sampling noise alone never fails a result. Where the noise is too large to pass it either, the answer is None.
    """
    if linear.interval is None or sampled.interval is None:
        reason = "The model or its derivative is not finite at the nominal inputs, so there is no linear interval."
        if sampled.interval is None:
            return False, Verdict(None, None, None, False, "failed_trials", "Every trial failed.")
        return False, Verdict(None, limit, None, False, "undefined", reason)
    low, high = (theirs - ours for theirs, ours in zip(sampled.interval, linear.interval, strict=True))
    gap, half = max(abs(low), abs(high)), (sampled.interval[1] - sampled.interval[0]) / 2
    limit = max(limit, rounding)
    noise = max(sampled.sampling_error.interval or (np.inf,))
    relative = number(gap / half) if half > rounding else None
    failing = sampled.failed > 0.1 * (1 - coverage) * sampled.trials
    if failing:
        reason = f"The model fails in {100 * sampled.failed / sampled.trials:.3g} % of the trials."
        return False, Verdict(gap, limit, relative, False, "failed_trials", reason)
    flat = not linear.u and (sampled.u is None or sampled.u > rounding)
    if not flat and (1 - coverage) * sampled.trials < FEWEST_OUTSIDE and relative is not None:
        return None, Verdict(gap, limit, relative, True, "", _TOO_FEW)
    if flat or gap > limit + _SURE * noise:
        cause, reason = _cause(program, linear, sampled, (low + high) / 2, (high - low) / 2)
        size = (
            ""
            if flat or relative is None
            else f"An end of the linear interval is off by {100 * relative:.1f} % of the half-width. "
        )
        return False, Verdict(gap, limit, relative, False, cause, size + reason)
    if gap + 2 * noise <= limit or relative is None:
        return True, Verdict(gap, limit, relative, False, "", "The linear interval agrees with Monte Carlo.")
    if noise <= _RESOLVED * half:
        reason = (
            "The linear interval agrees with Monte Carlo within the sampling error; more trials could tell them apart."
        )
        return True, Verdict(gap, limit, relative, True, "", reason)
    return None, Verdict(gap, limit, relative, True, "", _TOO_FEW)


def _cause(program: Program, linear: Linear, sampled: MonteCarlo, shift: float, widening: float) -> tuple[str, str]:
    if not linear.u:
        return "flat", "The result is flat at the nominal inputs, so the linear method sees none of its uncertainty."
    if sampled.heavy_tail:
        return "heavy_tail", "The result has a heavy tail, as from a divisor near zero or very few readings."
    # What a linear model would give, with its t draws.
    expected = 0.0
    for line in linear.budget:
        source = program.sources[line.source]
        inflated = line.dof is not None and line.dof > 2 and (source.is_scaled or source.shape.name == "t")
        expected += (line.share or 0) * (line.dof / (line.dof - 2) if inflated and line.dof else 1)
    ratio = (sampled.u or 0) / (linear.u * np.sqrt(max(expected, 1e-300)))
    leader = program.sources[linear.budget[0].source]
    if abs(shift) > abs(widening):
        side = "higher" if shift > 0 else "lower"
        lopsided = leader.shape.name == "lognormal" or hasattr(leader.shape, "frozen")
        why = f"{leader.name} is {leader.shape.name}" if lopsided else "the model bends within the uncertainty"
        return "skew", f"The result is skewed towards {side} values, most likely because {why}."
    narrow = "narrow" if widening > 0 else "wide"
    if (ratio - 1) * np.sign(widening) > max(
        0.5 * abs(widening) / (linear.u * (linear.k or 2)), 3 * (sampled.sampling_error.u or 0) / linear.u
    ):
        return (
            "curvature",
            f"It is too {narrow}: the model bends, or errors multiply each other, which first order misses.",
        )
    if linear.dof is not None and linear.dof < 50:
        return "dof", f"It is too {narrow}: a t with {linear.dof:.3g} effective degrees of freedom is only a rough fit."
    why = f"{leader.name}, which is {leader.shape.name}, leads" if leader.shape.name != "normal" else "its tails differ"
    return "shape", f"It is too {narrow}: u is right, but the result is not normal, as {why}."
