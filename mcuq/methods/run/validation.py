"""Numerical tolerance, and the validation of the linear interval by Monte Carlo (JCGM 101, 7.9.2 and clause 8)."""

from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.results.advice import NOTABLE_GAP
from mcuq.results.records import Linear, MonteCarlo, Verdict, number

FEWEST_OUTSIDE = 20  # trials outside the interval, below which its ends mean little
NOISE_FACTOR = 2  # sampling errors that must fit within a tolerance, as in JCGM 101, 7.9.4
CLEAR_OF_NOISE = 3  # sampling errors that a difference must exceed; noise alone does so once in some hundreds
_RESOLVED = 0.01  # sampling error, as a fraction of the half-width, up to which agreement means something
_MOST_FAILED = 0.1  # of the trials outside the interval; more failures than that could move its ends
_EXPLAINED_BY_U = 0.5  # a wrong u is named as the cause where it explains more than half of a wrong width
_FEW_DOF = 50  # with more, t's 95 % factor is within 2.5 % of the normal one, and an unlikely cause
_USUAL_K = 2  # stands in for a coverage factor that is missing
_TINY = 1e-300  # keeps a divisor above zero

_AGREES = "The linear interval agrees with Monte Carlo."
_AGREES_WITHIN_NOISE = (
    "The linear interval agrees with Monte Carlo within the sampling error; more trials could tell them apart."
)
_TOO_FEW = "There are too few trials to judge the linear interval."
_FLAT = "The result is flat at the nominal inputs, so the linear method sees none of its uncertainty."
_UNDEFINED = "The model or its derivative is not finite at the nominal inputs, so there is no linear interval."


class _Cause(NamedTuple):
    """Why the linear interval fails, as a code of `Verdict.cause` and as a sentence."""

    code: str
    reason: str


def tolerance(u: Array, digits: int) -> Array:
    """Half a unit of the last digit, when u is written with so many (JCGM 101, 7.9.2)."""
    with np.errstate(all="ignore"):
        exponent = np.floor(np.log10(u)) - digits + 1  # of the last digit
        gains_a_digit = np.round(u / 10**exponent) >= 10**digits  # as 0.0996 does, which is written 0.10
        exponent = exponent + gains_a_digit
        return np.where(u > 0, 0.5 * 10**exponent, 0.0)


def has_enough_trials(trials: int, coverage: float) -> bool:
    """Whether so many trials fall outside the interval that its ends mean something."""
    return (1 - coverage) * trials >= FEWEST_OUTSIDE


def judge(
    program: Program, rounding: float, linear: Linear, sampled: MonteCarlo, limit: float, coverage: float
) -> tuple[bool | None, Verdict]:
    """Whether both ends of the linear interval lie within `limit` of Monte Carlo's, and if not, the likely reason.

    Sampling noise alone never fails a result. Where the noise is too large to pass it either, the answer is None.
    Differences within `rounding`, the floating-point error of the result, do not count.
    The limit comes from Monte Carlo's u, which a rare jump can make wider than the interval, so it is capped.
    """
    if sampled.interval is None:
        return False, Verdict(None, None, None, borderline=False, cause="failed_trials", reason="Every trial failed.")
    if linear.interval is None:
        return False, Verdict(None, limit, None, borderline=False, cause="undefined", reason=_UNDEFINED)

    low, high = sampled.interval
    linear_low, linear_high = linear.interval
    low_gap = low - linear_low  # d_low and d_high of JCGM 101, 8.2, with their signs
    high_gap = high - linear_high
    gap = max(abs(low_gap), abs(high_gap))
    half_width = (high - low) / 2
    relative_gap = number(gap / half_width) if half_width > rounding else None
    limit = max(min(limit, NOTABLE_GAP * half_width), rounding)
    noise = max(sampled.sampling_error.interval or (np.inf,))

    if sampled.failed > _MOST_FAILED * (1 - coverage) * sampled.trials:
        reason = f"The model fails in {100 * sampled.failed / sampled.trials:.3g} % of the trials."
        return False, Verdict(gap, limit, relative_gap, borderline=False, cause="failed_trials", reason=reason)
    if not linear.u and (sampled.u is None or sampled.u > rounding):
        return False, Verdict(gap, limit, relative_gap, borderline=False, cause="flat", reason=_FLAT)

    undecided = Verdict(gap, limit, relative_gap, borderline=True, cause="", reason=_TOO_FEW)
    if not has_enough_trials(sampled.trials, coverage) and relative_gap is not None:
        return None, undecided
    if gap > limit + CLEAR_OF_NOISE * noise:
        shift = (low_gap + high_gap) / 2
        widening = (high_gap - low_gap) / 2
        cause, reason = _cause(program, linear, sampled, shift, widening)
        if relative_gap is not None:
            reason = f"An end of the linear interval is off by {100 * relative_gap:.1f} % of the half-width. {reason}"
        return False, Verdict(gap, limit, relative_gap, borderline=False, cause=cause, reason=reason)
    if gap + NOISE_FACTOR * noise <= limit or relative_gap is None:
        return True, Verdict(gap, limit, relative_gap, borderline=False, cause="", reason=_AGREES)
    if noise <= _RESOLVED * half_width:
        return True, Verdict(gap, limit, relative_gap, borderline=True, cause="", reason=_AGREES_WITHIN_NOISE)
    return None, undecided


def _cause(program: Program, linear: Linear, sampled: MonteCarlo, shift: float, widening: float) -> _Cause:
    """The likeliest reason why Monte Carlo's interval has its middle `shift` higher and its half `widening` wider."""
    if not linear.u:
        return _Cause("flat", _FLAT)
    if sampled.heavy_tail:
        return _Cause("heavy_tail", "The result has a heavy tail, as from a divisor near zero or very few readings.")

    leader = program.sources[linear.budget[0].source]  # the source that contributes most
    if abs(shift) > abs(widening):
        side = "higher" if shift > 0 else "lower"
        may_be_skewed = leader.shape.name in ("lognormal", "asymmetric") or hasattr(leader.shape, "frozen")  # SciPy's
        why = f"{leader.name} is {leader.shape.name}" if may_be_skewed else "the model bends within the uncertainty"
        return _Cause("skew", f"The result is skewed towards {side} values, most likely because {why}.")

    fault = "It is too narrow" if widening > 0 else "It is too wide"
    # These three are relative to the linear figures.
    u_excess = (sampled.u or 0) / (linear.u * np.sqrt(variance_inflation(program, linear))) - 1
    u_noise = (sampled.sampling_error.u or 0) / linear.u
    width_error = abs(widening) / (linear.u * (linear.k or _USUAL_K))
    if u_excess * np.sign(widening) > max(_EXPLAINED_BY_U * width_error, CLEAR_OF_NOISE * u_noise):
        why = "the model bends, or errors multiply each other, which first order misses"
        return _Cause("curvature", f"{fault}: {why}.")
    if linear.dof is not None and linear.dof < _FEW_DOF:
        return _Cause("dof", f"{fault}: a t with {linear.dof:.3g} effective degrees of freedom is only a rough fit.")
    why = "its tails differ" if leader.shape.name == "normal" else f"{leader.name}, which is {leader.shape.name}, leads"
    return _Cause("shape", f"{fault}: u is right, but the result is not normal, as {why}.")


def variance_inflation(program: Program, linear: Linear) -> float:
    """Monte Carlo's variance over the linear one, were the model linear.

    A source that is drawn from a t has ν / (ν - 2) times the variance that the budget gives it (JCGM 101, 6.4.9).
    """
    inflation = 0.0
    for line in linear.budget:
        drawn = float(program.sources[line.source].drawn_variance.max())
        inflation += (line.share or 0) * (drawn if np.isfinite(drawn) else 1.0)
    return max(inflation, _TINY)
