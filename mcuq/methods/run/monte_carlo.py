"""Propagation of distributions by Monte Carlo (JCGM 101), with its adaptive stopping rule.

Until the records are made, every value is a deviation from the job's centre, which is the nominal result.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.run.blocks import MonteCarloJob
from mcuq.methods.run.distribution import Distribution
from mcuq.methods.run.layout import REPLICATES
from mcuq.methods.run.quantiles import MEDIAN, body_place
from mcuq.methods.run.statistics import Statistics, Totals, summarise
from mcuq.methods.run.tails import MissingMoments, missing_moments, stated_tail_index
from mcuq.methods.run.validation import CLEAR_OF_NOISE, NOISE_FACTOR, tolerance
from mcuq.methods.trials.failures import merge_failures
from mcuq.methods.trials.loop import run_blocks
from mcuq.methods.trials.request import Reporter
from mcuq.parallel.workers import Workers
from mcuq.results.records import Failure, Linear, MonteCarlo, Progress, SamplingError, interval, number

_HISTORY_RESULTS = 2000  # a run with more results keeps no history, which only the convergence plots need
_FEWEST_BLOCKS = 10  # before a run may stop; the scatter of fewer is too often small by chance
_LOOK_DIVISOR = 8  # the totals are looked at whenever the run has grown by an eighth
_VALIDATION_DIVISOR = 5  # a run that validates the linear method needs a fifth of the tolerance (JCGM 101, 8.2)
_BELOW_ONE_SIGMA = 0.1587  # the probability below mean - u in a normal distribution


@dataclass(frozen=True)
class Simulation:
    """The Monte Carlo figures of each result, and the numerical tolerance that goes with them."""

    results: list[MonteCarlo]
    tolerances: Array  # (results,)
    trials: int
    failures: list[Failure]
    covariance: Array | None
    distribution: Distribution

    def probability_below(self, values: Array) -> Array:
        """For one value a result (results,), the share of that result's good trials that are less than it."""
        return self.distribution.probability_below(values)


class _Look(NamedTuple):
    """The statistics after some of the trials."""

    trials: int
    statistics: Statistics


@dataclass(frozen=True)
class _Assessment:
    """What the totals say so far. Each array is (results,)."""

    statistics: Statistics
    errors: Statistics
    missing: MissingMoments
    tolerance: Array  # the numerical tolerance (JCGM 101, 7.9.2)
    limit: Array  # that tolerance, or the rounding error of the model where that is larger

    @property
    def settled(self) -> Array:
        """The test of JCGM 101, 7.9.4. A result without a variance is judged by its interval alone."""
        moments = self._is_stable(self.errors.mean) & self._is_stable(self.errors.u)
        ends = self._is_stable(self.errors.low) & self._is_stable(self.errors.high)
        return ends & (moments | self.missing.variance)

    def _is_stable(self, error: Array) -> Array:
        return NOISE_FACTOR * error <= self.limit

    def is_decided(self, linear_low: Array, linear_high: Array) -> Array:
        """Whether clause 8's verdict is clear of the sampling error, or that error is as small as the clause asks."""
        gap = np.maximum(np.abs(self.statistics.low - linear_low), np.abs(self.statistics.high - linear_high))
        noise = np.maximum(self.errors.low, self.errors.high)
        is_close = np.abs(gap - self.limit) < CLEAR_OF_NOISE * noise  # false where there is no linear interval
        return ~is_close | (NOISE_FACTOR * noise <= self.limit / _VALIDATION_DIVISOR)


def _assess(totals: Totals, stated_index: Array, digits: int, rounding: Array) -> _Assessment:
    statistics = totals.statistics
    missing = missing_moments(totals, stated_index)
    # Without a variance, the digits are those of half the central 68 % interval, which is u for a normal result.
    body = totals.body
    quantile_u = (body[:, body_place(1 - _BELOW_ONE_SIGMA)] - body[:, body_place(_BELOW_ONE_SIGMA)]) / 2
    delta = tolerance(np.where(missing.variance, quantile_u, statistics.u), digits)
    return _Assessment(statistics, totals.errors, missing, tolerance=delta, limit=np.maximum(delta, rounding))


def simulate(
    job: MonteCarloJob, linear: list[Linear], digits: int, workers: Workers, progress: Reporter | None = None
) -> Simulation:
    """Run the job's blocks until they end or, in an adaptive run, until every result is settled."""
    layout = job.layout
    stated_index = stated_tail_index(job.program, linear)
    linear_low, linear_high = np.array([result.interval or (np.nan, np.nan) for result in linear]).T - job.centre
    fewest_blocks = REPLICATES if layout.pooled else _FEWEST_BLOCKS
    totals = Totals(len(job.centre), job.coverage, job.sorter)
    pooled_values: list[Array] = []
    failures: list[Failure] = []
    history: list[_Look] = []
    next_look = 1
    with run_blocks(job, workers, progress) as blocks, np.errstate(all="ignore"):
        for done, block in enumerate(blocks, 1):
            failures = merge_failures([*failures, *block.failures])
            if block.summary is not None:
                totals.add(block.summary)
            if block.values is not None:
                pooled_values.append(block.values)
            if done < next_look and done < layout.blocks:
                continue

            if layout.pooled:
                totals = _pooled_totals(pooled_values, job)
                next_look = 2 * done  # a look at a pooled run sorts all of it, so looks are rare
            else:
                next_look = done + 1 + done // _LOOK_DIVISOR
            if len(job.centre) <= _HISTORY_RESULTS:
                history.append(_Look(layout.start(done), totals.statistics.shifted(job.centre)))
            if layout.adaptive and done >= fewest_blocks:
                assessment = _assess(totals, stated_index, digits, job.program.rounding)
                finished = assessment.settled & assessment.is_decided(linear_low, linear_high)
                always_fails = totals.count == 0
                if (finished | always_fails).all():
                    break
        assessment = _assess(totals, stated_index, digits, job.program.rounding)
        records = _records(totals, assessment, job.centre, history)
    distribution = Distribution(job.centre, job.coverage, totals.count, totals.extremes, totals.tails, totals.body)
    return Simulation(records, assessment.tolerance, totals.trials, failures, totals.covariance, distribution)


def _pooled_totals(blocks: list[Array], job: MonteCarloJob) -> Totals:
    """The totals of blocks of values (results, trials): quantiles from them all, sampling errors from replicates."""
    totals = Totals(len(job.centre), job.coverage, job.sorter)
    for replicate in np.array_split(np.arange(len(blocks)), min(REPLICATES, len(blocks))):
        values = np.hstack([blocks[block] for block in replicate])
        totals.add(summarise(values, job.coverage, stratified=job.stratified, sorter=job.sorter))
    totals.pool(summarise(np.hstack(blocks), job.coverage, stratified=job.stratified, sorter=job.sorter))
    return totals


def _without(statistics: Statistics, missing: MissingMoments) -> Statistics:
    """The statistics with NaN for each moment that does not exist."""
    mean = np.where(missing.mean, np.nan, statistics.mean)
    u = np.where(missing.variance, np.nan, statistics.u)
    return statistics._replace(mean=mean, u=u)


def _records(totals: Totals, assessment: _Assessment, centre: Array, history: list[_Look]) -> list[MonteCarlo]:
    statistics = _without(assessment.statistics.shifted(centre), assessment.missing)
    errors = _without(assessment.errors, assessment.missing)
    settled = assessment.settled
    body = (totals.body + centre[:, None]).tolist()
    progress = [_progress(look) for look in history]
    return [
        MonteCarlo(
            mean=number(statistics.mean[i]),
            u=number(statistics.u[i]),
            interval=interval(statistics.low[i], statistics.high[i]),
            shortest=interval(statistics.shortest_low[i], statistics.shortest_high[i]),
            trials=totals.trials,
            failed=totals.trials - int(totals.count[i]),
            median=number(body[i][MEDIAN]),
            sampling_error=SamplingError(
                mean=number(errors.mean[i]),
                u=number(errors.u[i]),
                interval=interval(errors.low[i], errors.high[i]),
                shortest=interval(errors.shortest_low[i], errors.shortest_high[i]),
            ),
            settled=bool(settled[i]),
            heavy_tail=bool(assessment.missing.variance[i]),
            quantiles=tuple(body[i]) if totals.count[i] else (),
            history=tuple(at_look[i] for at_look in progress),
        )
        for i in range(len(centre))
    ]


def _progress(look: _Look) -> list[Progress]:
    """One record for each result."""
    statistics = look.statistics
    rows = np.column_stack([statistics.mean, statistics.u, statistics.low, statistics.high]).tolist()
    return [Progress(look.trials, mean, u, (low, high)) for mean, u, low, high in rows]
