"""Which figures of a result to quote: the linear ones, Monte Carlo's, or neither.

The linear result stands until the trials show that it is notably wrong, since it has no sampling error. Monte Carlo
takes its place only where the trials are enough to give an interval, and few of them failed.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.rounding import percent, significant
from mcuq.compiler.program import Program
from mcuq.methods.run.validation import NOISE_FACTOR, has_enough_trials, variance_inflation
from mcuq.results.advice import NOTABLE_GAP, U_TOO_SMALL
from mcuq.results.records import Linear, MonteCarlo, Recommended, Row, Verdict

# A study may have hundreds of results, so either test of a gap lets noise pass only a few times in ten thousand.
_SURPRISING_COUNT = 16  # a likelihood-ratio statistic; it is the square of four standard deviations
_SURPRISING_GAP = 6  # sampling errors, which are themselves estimated from as few as ten blocks

# Rare, large errors can raise u far above the linear one and leave the interval as it is.
_U_NOISE = 4  # standard errors of a sampled u that are allowed on top of U_TOO_SMALL
_ERRATIC_TAIL_INDEX = 5  # a t with so few dof can raise a sampled u by half through one far draw,
_U_TOO_SMALL_IF_ERRATIC = 10  # but tenfold only about once in 10^5 runs of 1000 trials, at 3 dof

_NORMAL = NormalDist()


class Evidence(NamedTuple):
    """What a run knows of one result besides its row."""

    below: float  # the share of the trials below the linear interval
    above: float
    rounding: float  # the floating-point error of the result
    tail_index: float  # the lowest among its sources: the dof of a t, or infinity


def linear_only(value: float | None, linear: Linear) -> Recommended | None:
    """What to quote where no trial was run."""
    return _linear(value, linear, "No trials were run, so the linear result is unchecked.")


def recommend(program: Program, row: Row, evidence: Evidence, coverage: float) -> Recommended | None:
    """What to quote for a row that has its Monte Carlo figures and its verdict."""
    sampled = row.monte_carlo
    verdict = row.verdict
    assert sampled is not None
    assert verdict is not None
    if verdict.cause == "failed_trials" or _failures_could_move_an_end(sampled, coverage):
        return None
    fault = _fault_of_linear(program, row, sampled, verdict, evidence, coverage)
    if fault is None:
        return _linear(row.value, row.linear, _how_far_checked(sampled, verdict, coverage))
    if not has_enough_trials(sampled.trials, coverage):
        return None
    return _monte_carlo(sampled, fault)


def _linear(value: float | None, linear: Linear, reason: str) -> Recommended | None:
    if value is None or linear.interval is None:
        return None
    return Recommended("linear", value, linear.u, linear.interval, reason)


def _monte_carlo(sampled: MonteCarlo, fault: str) -> Recommended:
    """The mean and the standard deviation of the trials (JCGM 101, 7.6), with the symmetric interval."""
    assert sampled.interval is not None
    assert sampled.median is not None
    low, high = sampled.interval
    value = sampled.mean
    reason = fault
    if value is None or sampled.u is None:  # without a variance, even a mean that exists does not settle
        value = sampled.median
        reason += " There is no standard deviation, so the value is the median."
    elif not low <= value <= high:
        value = sampled.median
        reason += " Rare trials pull the mean outside the interval, so the value is the median."
    return Recommended("monte_carlo", value, sampled.u, sampled.interval, reason)


def _fault_of_linear(
    program: Program, row: Row, sampled: MonteCarlo, verdict: Verdict, evidence: Evidence, coverage: float
) -> str | None:
    """Why the linear result should not be quoted, or None where the trials show no such reason."""
    if verdict.cause in ("undefined", "flat"):
        return verdict.reason
    faults = []
    if _has_notable_gap(row.linear, sampled, evidence, coverage):
        faults.append(_gap_in_words(row, verdict))
    if _misses_much_of_u(program, row.linear, sampled, evidence):
        if sampled.u is not None and row.linear.u:
            times = significant(sampled.u / row.linear.u, 2)
            faults.append(f"Monte Carlo's u is {times} times the linear one.")
        elif verdict.cause != "heavy_tail" or not faults:
            faults.append("The result has a heavy tail, which the linear u leaves out.")
    return " ".join(faults) or None


def _gap_in_words(row: Row, verdict: Verdict) -> str:
    text = verdict.reason
    if row.linear_valid is not False:  # clause 8 holds both ends against the noise of the noisier one
        size = "" if verdict.relative_gap is None else f" by {percent(verdict.relative_gap)} of the half-width"
        text = f"An end of the linear interval is off{size}."
    return f"{text} The linear interval covers {100 * (verdict.linear_coverage or 0):.1f} % of the trials."


def _has_notable_gap(linear: Linear, sampled: MonteCarlo, evidence: Evidence, coverage: float) -> bool:
    """Whether an end of the linear interval is off by enough to matter, and by more than noise explains.

    The count of the trials beyond an end can show that with very few of them. The sampling error of the end does
    better for stratified trials, whose counts vary less than binomial ones.
    """
    assert linear.interval is not None
    assert sampled.interval is not None
    low, high = sampled.interval
    notable = max(NOTABLE_GAP * (high - low) / 2, evidence.rounding)
    noises = (math.inf, math.inf)
    if sampled.sampling_error.interval and has_enough_trials(sampled.trials, coverage):
        noises = sampled.sampling_error.interval
    ends = zip(linear.interval, sampled.interval, noises, (evidence.below, evidence.above), strict=True)
    for linear_end, sampled_end, noise, beyond in ends:
        gap = abs(sampled_end - linear_end)
        surprise = _likelihood_ratio(beyond, (1 - coverage) / 2, sampled.trials - sampled.failed)
        if gap > notable and (surprise > _SURPRISING_COUNT or gap > _SURPRISING_GAP * noise):
            return True
    return False


def _likelihood_ratio(seen: float, expected: float, trials: int) -> float:
    """G = 2 n Σ seen · ln(seen / expected) for a binomial share. By chance alone it is nearly χ² with one dof."""
    shares = ((seen, expected), (1 - seen, 1 - expected))
    return 2 * trials * sum(share * math.log(share / chance) for share, chance in shares if share > 0)


def _misses_much_of_u(program: Program, linear: Linear, sampled: MonteCarlo, evidence: Evidence) -> bool:
    """Whether the trials spread far more than the linear u says, beyond what sources drawn from a t explain."""
    is_erratic = evidence.tail_index <= _ERRATIC_TAIL_INDEX
    if sampled.u is None:
        return sampled.heavy_tail and not is_erratic
    if not linear.u or sampled.u <= evidence.rounding:
        return False
    expected = linear.u * math.sqrt(variance_inflation(program, linear))
    relative_noise = 1 / math.sqrt(2 * sampled.trials)  # of the standard deviation of normal trials
    limit = _U_TOO_SMALL_IF_ERRATIC if is_erratic else U_TOO_SMALL
    return sampled.u / expected > limit + _U_NOISE * relative_noise


def _failures_could_move_an_end(sampled: MonteCarlo, coverage: float) -> bool:
    """Whether an end would move notably, had all the failed trials lain beyond it.

    With a share f of failures there, a tail of probability p holds only (p - f) / (1 - f) of the other trials.
    """
    if not sampled.failed:
        return False
    tail = (1 - coverage) / 2
    failed = sampled.failed / sampled.trials
    if sampled.interval is None or failed >= tail:
        return True
    low, high = sampled.interval
    quantiles = np.array(sampled.quantiles)
    further_out = (tail - failed) / (1 - failed)
    low_move = _outward_move(quantiles, low, tail, further_out)
    high_move = _outward_move(-quantiles[::-1], -high, tail, further_out)
    return max(low_move, high_move) > NOTABLE_GAP * (high - low) / 2


def _outward_move(quantiles: Array, end: float, tail: float, further_out: float) -> float:
    """How far the low `end` falls as the probability below it goes from `tail` to `further_out`.

    The quantiles, at the probabilities (i + 1/2) / n, are nearly straight against the normal score. Their slope is
    taken from the end to the quantile that has about three times as much below it.
    """
    inner = min(int(3 * tail * len(quantiles)) + 1, len(quantiles) // 2)
    score = _NORMAL.inv_cdf(tail)
    slope = (quantiles[inner] - end) / (_NORMAL.inv_cdf((inner + 0.5) / len(quantiles)) - score)
    return float(slope * (score - _NORMAL.inv_cdf(further_out)))


def _how_far_checked(sampled: MonteCarlo, verdict: Verdict, coverage: float) -> str:
    """The reason for a linear result that the trials found no fault with."""
    assert sampled.interval is not None
    errors = sampled.sampling_error.interval
    if verdict.relative_gap is None and sampled.trials > 1:
        return "No trial moves the result beyond its rounding error."
    if verdict.relative_gap is None or errors is None or not has_enough_trials(sampled.trials, coverage):
        return f"The trials show no fault in the linear interval, but {sampled.trials:,} are too few to check it."
    low, high = sampled.interval
    bound = verdict.relative_gap + NOISE_FACTOR * max(errors) / ((high - low) / 2)
    if bound <= NOTABLE_GAP:
        text = f"Monte Carlo confirms the ends of the linear interval to {percent(bound)} of the half-width."
    else:
        text = (
            f"The trials show no notable fault in the linear interval, but {sampled.trials:,} check its ends "
            f"only to {percent(bound)} of the half-width."
        )
    if sampled.heavy_tail:
        text += " The tails are too heavy for a standard deviation, so u only sets the scale of the interval."
    return text
