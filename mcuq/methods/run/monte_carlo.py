"""Propagation of distributions by Monte Carlo (JCGM 101), with its adaptive stopping rule."""

from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.run.blocks import REPLICATES, MonteCarloJob
from mcuq.methods.run.statistics import BODY, Totals, summarise
from mcuq.methods.run.tails import missing_moments, stated_tail_index
from mcuq.methods.run.validation import tolerance
from mcuq.methods.trials.failures import merge_failures
from mcuq.methods.trials.loop import run_blocks
from mcuq.methods.trials.request import Reporter
from mcuq.parallel.workers import Workers
from mcuq.results.records import Failure, Interval, Linear, MonteCarlo, Progress, SamplingError, interval, number

_HISTORY_RESULTS = 2000


@dataclass(frozen=True)
class Simulation:
    """The Monte Carlo figures of each result, and the numerical tolerance that goes with them."""

    results: list[MonteCarlo]
    tolerances: Array
    trials: int
    failures: list[Failure]
    covariance: Array | None


class _State:
    """What the totals say so far."""

    def __init__(self, totals: Totals, stated: Array, digits: int, rounding: Array) -> None:
        self.figures, self.errors = totals.figures, totals.errors
        self.no_mean, self.no_variance = missing_moments(totals, stated)
        body = totals.body
        quantile_u = (body[:, round(0.8413 * BODY - 0.5)] - body[:, round(0.1587 * BODY - 0.5)]) / 2
        self.tolerance = tolerance(np.where(self.no_variance, quantile_u, self.figures[1]), digits)
        self.limit = np.maximum(self.tolerance, rounding)
        stable = 2 * self.errors[:4] <= self.limit
        stable[0] |= self.no_variance
        stable[1] |= self.no_variance
        self.settled = np.asarray(stable.all(axis=0))

    def is_decided(self, ends: Array) -> Array:
        """Whether clause 8's verdict is clear of the sampling error, or that error is a fifth of the tolerance."""
        gap, noise = np.abs(self.figures[2:4] - ends).max(axis=0), self.errors[2:4].max(axis=0)
        return ~(np.abs(gap - self.limit) < 3 * noise) | (2 * noise <= self.limit / 5)


def simulate(
    job: MonteCarloJob, linear: list[Linear], digits: int, workers: Workers, progress: Reporter | None = None
) -> Simulation:
    """Run the job's blocks until they end or, in an adaptive run, until every result is settled."""
    layout, centre = job.layout, job.centre
    stated = stated_tail_index(job.program, linear)
    ends = np.array([result.interval or (np.nan, np.nan) for result in linear]).T - centre
    totals, kept, failures = Totals(len(centre)), [], list[Failure]()
    history: list[tuple[int, Array]] = []
    done, next_look = 0, 1
    with run_blocks(job, workers, progress) as blocks, np.errstate(all="ignore"):
        for count, block in enumerate(blocks, 1):
            done += layout.size(count - 1)
            failures = merge_failures([*failures, *block.failures])
            if block.summary is None:
                kept.append(block.values)
            else:
                totals.add(block.summary)
            if count < next_look and count < layout.blocks:
                continue
            next_look = 2 * count if kept else count + 1 + count // 8  # a look at a pooled run sorts it all
            totals = _pooled(kept, job) if kept else totals
            if len(centre) <= _HISTORY_RESULTS:
                history.append((done, totals.figures[:4] + np.outer([1, 0, 1, 1], centre)))
            if layout.adaptive and count >= (REPLICATES if kept else 10):
                state = _State(totals, stated, digits, job.program.rounding)
                if ((state.settled & state.is_decided(ends)) | (totals.count == 0)).all():
                    break
        state = _State(totals, stated, digits, job.program.rounding)
        records = _records(totals, state, centre, history)
    return Simulation(records, state.tolerance, totals.trials, failures, totals.covariance)


def _pooled(kept: list, job: MonteCarloJob) -> Totals:
    options = (job.coverage, True, job.sampler != "random")
    totals = Totals(len(kept[0]))
    for blocks in np.array_split(np.arange(len(kept)), min(REPLICATES, len(kept))):
        totals.add(summarise(np.hstack([kept[block] for block in blocks]), *options))
    totals.pool(summarise(np.hstack(kept), *options))
    return totals


def _records(totals: Totals, state: _State, centre: Array, history: list[tuple[int, Array]]) -> list[MonteCarlo]:
    figures, errors = state.figures + centre, state.errors.copy()
    figures[1] = state.figures[1]
    for part in (figures, errors):
        part[0, state.no_mean] = part[1, state.no_variance] = np.nan
    body = (totals.body + centre[:, None]).tolist()
    steps = [(trials, part.T.tolist()) for trials, part in history]
    records = []
    for i, (own, error) in enumerate(zip(figures.T.tolist(), errors.T.tolist(), strict=True)):
        records.append(
            MonteCarlo(
                *_six(own),
                totals.trials,
                totals.trials - int(totals.count[i]),
                number(body[i][BODY // 2]),
                SamplingError(*_six(error)),
                bool(state.settled[i]),
                bool(state.no_variance[i]),
                tuple(body[i]) if totals.count[i] else (),
                tuple(Progress(n, part[i][0], part[i][1], (part[i][2], part[i][3])) for n, part in steps),
            )
        )
    return records


def _six(figures: list[float]) -> tuple[float | None, float | None, Interval | None, Interval | None]:
    return number(figures[0]), number(figures[1]), interval(*figures[2:4]), interval(*figures[4:6])
