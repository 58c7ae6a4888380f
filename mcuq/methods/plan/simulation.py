"""Confirming a plan: whole campaigns are simulated, and each is analysed as the real one will be."""

import math
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from mcuq.backends import reference_evaluator
from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.program import Output, Program
from mcuq.graph.index import Index
from mcuq.methods.plan.batch import KEY, batched, batched_runs
from mcuq.methods.plan.campaign import Campaign
from mcuq.methods.plan.compiling import Changes
from mcuq.methods.plan.counting import count_sources, draw_counts
from mcuq.methods.plan.fresh_estimates import draw_deviations, estimated_afresh, sampler_of_errors
from mcuq.methods.plan.scatter_in_readings import ScatterInReadings, scatter_in_readings
from mcuq.methods.run.linear import half_widths
from mcuq.methods.trials.loop import Job, run_blocks
from mcuq.methods.trials.request import Request
from mcuq.parallel.workers import Workers
from mcuq.registry import Model
from mcuq.results.plan import Confirmation
from mcuq.results.records import number
from mcuq.sources.feeds import RandomFeed
from mcuq.sources.streams import Streams

ROUNDING = 1e-9  # of a result: an error or an uncertainty below this is rounding

_BATCH_ROWS = 8000  # the rows that a batch of campaigns aims at, within the next two limits
_SMALLEST_BATCH = 5
_LARGEST_BATCH = 250
_UNBATCHED_BLOCK = 25  # campaigns in a task, where they are compiled one by one
_WORTH_PROCESSES = 8.0  # seconds of work, from which it is shared among processes

# A batch agrees with its campaigns one by one to this part of the half-width, plus this part of the result.
_BATCH_TOLERANCE = 1e-4
_BATCH_ROUNDING = 1e-11
_TEST_BLOCK = -1  # its random streams are those of no real block

_CONFIDENCE = 0.999  # one-sided, with which a simulated coverage is said to differ from the stated one


@dataclass(frozen=True)
class _Outcomes:
    """What befalls some campaigns."""

    shifts: Mapping[str, tuple[Index, Array]]  # by input, (campaigns, rows): each reading less the truth
    moves: Mapping[
        str, tuple[Index, Array]
    ]  # by input, (campaigns, rows): a count or a true reading, less the planned one
    deviations: Mapping[str, tuple[Index, Array]]  # by source, (campaigns, rows): its own s over the true σ
    scatter: Mapping[str, Array]  # by fit, (campaigns, points)
    truth: Array  # (campaigns, results)

    def one(self, campaign: int) -> "_Outcomes":
        at = slice(campaign, campaign + 1)
        shifts = {name: (index, shift[at]) for name, (index, shift) in self.shifts.items()}
        moves = {name: (index, steps[at]) for name, (index, steps) in self.moves.items()}
        deviations = {name: (index, ratio[at]) for name, (index, ratio) in self.deviations.items()}
        scatters = {name: scatter[at] for name, scatter in self.scatter.items()}
        return _Outcomes(shifts, moves, deviations, scatters, self.truth[at])


@dataclass(frozen=True)
class _Analyses:
    """What some campaigns report. Arrays are (campaigns, results), and NaN for a campaign that cannot be analysed."""

    errors: Array  # the estimate less the truth
    half_widths: Array
    failure: str = ""  # why the first of those campaigns cannot be analysed

    @classmethod
    def joined(cls, blocks: Sequence["_Analyses"]) -> "_Analyses":
        return cls(
            np.concatenate([block.errors for block in blocks]),
            np.concatenate([block.half_widths for block in blocks]),
            next((block.failure for block in blocks if block.failure), ""),
        )


@dataclass
class _CampaignJob(Job[_Analyses]):
    campaign: Campaign
    changes: Changes
    in_readings: Mapping[str, ScatterInReadings]  # by fit, for those whose scatter goes into the readings
    seed: int
    coverage: float
    count: int
    block_size: int  # campaigns in a task
    together: bool = False  # whether a block is compiled as one batch

    title = "Simulated campaigns"
    slow = True

    def __post_init__(self) -> None:
        self.blocks = math.ceil(self.count / self.block_size)

    def done_after(self, blocks: int) -> int:
        return min(blocks * self.block_size, self.count)

    def draw(self, block: int, size: int) -> _Outcomes:
        """The errors, the scatter and the true results of so many campaigns."""
        program = self.campaign.predict(self.changes)
        streams = Streams(self.seed, block)
        estimated = estimated_afresh(self.campaign.compiler.experiment, program, self.changes)
        shifts = _draw_shifts(program, estimated, RandomFeed(self.seed, block), size)
        moves = draw_counts(program, set(program.sources) - _replaced(program), streams, size)
        for name, (index, steps) in self.campaign.to_curve.items():
            _, drawn = moves.get(name, (index, np.zeros((size, len(index)))))
            moves[name] = (index, drawn + steps)
        deviations = draw_deviations(program, estimated, RandomFeed(self.seed, block, "campaign"), size)
        scatter = {
            name: curve.deviation * streams[f"{name} campaign"].standard_normal((size, len(curve.deviation)))
            for name, curve in self.campaign.curves.items()
        }
        return _Outcomes(shifts, moves, deviations, scatter, _draw_truth(program, streams, size))

    def analyse(self, outcomes: _Outcomes, together: bool) -> _Analyses:
        """Analyse a single campaign, or several `together` in one batch."""
        size = len(outcomes.truth)
        batch = size if together else 0
        runs = self.campaign.runs
        scatter = dict(outcomes.scatter)
        if runs is not None:
            runs = batched_runs(runs, batch)
            for name, in_readings in self.in_readings.items():
                runs = in_readings.apply(runs, scatter.pop(name))
        shifts = {name: (batched(index, batch), shift) for name, (index, shift) in outcomes.shifts.items()}
        deviations = {name: (batched(index, batch), ratio) for name, (index, ratio) in outcomes.deviations.items()}
        moves = {name: (batched(index, batch), steps) for name, (index, steps) in outcomes.moves.items()}
        changes = replace(self.changes, shifts=shifts, moves=moves, deviations=deviations)
        program = self.campaign.analyse(runs, changes, scatter, batch)
        half_widths = widths(program, self.coverage)
        results = np.concatenate([_by_campaign(program, output, batch) for output in program.outputs], axis=1)
        return _Analyses(program.nominal[results] - outcomes.truth, half_widths[results])

    def can_batch(self) -> bool:
        """Whether a batch gives what its campaigns give one by one. It does not where a mean runs over all rows."""
        outcomes = self.draw(_TEST_BLOCK, 3)
        compared = [0, 2]
        try:
            batch = self.analyse(outcomes, together=True)
            apart = _Analyses.joined([self.analyse(outcomes.one(at), together=False) for at in compared])
            tolerance = _BATCH_TOLERANCE * apart.half_widths + _BATCH_ROUNDING * np.abs(outcomes.truth[0])
            errors_agree = np.abs(batch.errors[compared] - apart.errors) <= tolerance
            widths_agree = np.abs(batch.half_widths[compared] - apart.half_widths) <= tolerance
        except ValueError:
            return False
        return bool(errors_agree.all() and widths_agree.all())

    def run(self, block: int) -> _Analyses:
        """One block of campaigns. If its batch fails they are analysed one by one, so that only the bad are lost."""
        outcomes = self.draw(block, min(self.block_size, self.count - block * self.block_size))
        if self.together:
            with suppress(StudyError):
                return self.analyse(outcomes, together=True)
        analyses = []
        for at in range(len(outcomes.truth)):
            campaign = outcomes.one(at)
            try:
                analyses.append(self.analyse(campaign, together=False))
            except StudyError as error:
                nothing = np.full(campaign.truth.shape, np.nan)
                analyses.append(_Analyses(nothing, nothing, str(error)))
        return _Analyses.joined(analyses)


def _replaced(program: Program) -> set[str]:
    """The sources that the scatter of a fit stands in for."""
    return {name for fit in program.fits.values() for name in fit.replaced_sources}


def _draw_shifts(
    program: Program, estimated: Collection[str], feed: RandomFeed, size: int
) -> dict[str, tuple[Index, Array]]:
    """How far the readings of each uncertain input lie from the truth in so many campaigns, but for counting."""
    scatters = {fit.scatter_source for fit in program.fits.values()}
    left_out = {*_replaced(program), *count_sources(program)}
    drawn = sampler_of_errors(program, set(program.sources) - scatters, estimated).draw(feed, size)
    draws = {name: errors for name, errors in drawn.items() if name not in left_out}
    inputs = {name: entry.quantity for name, entry in program.inputs.items() if entry.quantity.node.leaves}
    if not inputs:
        return {}
    values = reference_evaluator([quantity.node for quantity in inputs.values()]).evaluate(draws).values
    shifts = {}
    for name, quantity in inputs.items():
        # A drawn error is what must be added to a reading to get the truth, so the reading lies the other way.
        shift = quantity.node.value - values[quantity.node.id]
        shifts[name] = (quantity.index, np.broadcast_to(shift, (len(quantity.index), size)).T)
    return shifts


def _draw_truth(program: Program, streams: Streams, size: int) -> Array:
    """The true results, as (campaigns, results). They are the nominal ones, unless they predict a new reading."""
    scatters = {fit.scatter_source for fit in program.fits.values()}
    new_readings = {
        source.name: streams[source.name].standard_normal((source.size, size))
        for source in program.sources.values()
        if source.fit and source.name not in scatters
    }
    truth = reference_evaluator(program.nodes).evaluate(new_readings).results
    return np.broadcast_to(truth, (len(truth), size)).T


def _by_campaign(program: Program, output: Output, batch: int) -> Array:
    """The positions of an output's rows among the program's results, as (campaigns, rows)."""
    span = program.spans[output.name]
    positions = np.arange(span.start, span.stop)
    if not batch:
        return positions[None]
    if KEY not in output.index.columns:
        raise StudyError(f"{output.name} mixes the campaigns of a batch.")
    campaign = np.array(output.index.columns[KEY])[output.index.shown]
    return positions[np.argsort(campaign, kind="stable")].reshape(batch, -1)


def widths(program: Program, coverage: float) -> Array:
    """The linear half-width of each result."""
    with np.errstate(all="ignore"):
        return np.concatenate([half_widths(program, node, coverage) for node in program.nodes])


def confirm(
    campaign: Campaign, changes: Changes, request: Request, count: int, targets: Array | None = None
) -> tuple[list[Confirmation], str]:
    """What so many simulated campaigns show of each result, and why one failed if any did."""
    coverage = request.settings.coverage
    in_readings = {name: way for name in campaign.curves if (way := scatter_in_readings(campaign, name))}
    planned = campaign.predict(changes)
    workbook = campaign.compiler.spec.workbook
    if workbook and workbook.scatter and any(source.is_of_type_a for source in planned.sources.values()):
        raise StudyError(
            "a plan is confirmed by simulated campaigns, which cannot draw the scatter that workbook.scatter takes in. "
            "Set campaigns = 0 in [plan], or state the scatter as an error of the readings."
        )
    rows = max([len(campaign.runs or ()), *(len(quantity.index) for quantity in planned.quantities.values()), 1])
    batch_size = int(np.clip(_BATCH_ROWS // rows, _SMALLEST_BATCH, _LARGEST_BATCH))
    job = _CampaignJob(campaign, changes, in_readings, request.seed, coverage, count, batch_size)
    job = replace(job, together=True) if job.can_batch() else replace(job, block_size=_UNBATCHED_BLOCK)
    analyses = _simulate(job, request)
    planned_u = np.concatenate([planned.linearisation.uncertainty(node) for node in planned.nodes])
    confirmations = [
        _summary(
            analyses.errors[:, at],
            analyses.half_widths[:, at],
            planned=planned_width,
            planned_u=planned_u[at],
            rounding=ROUNDING * abs(planned.nominal[at]),
            target=np.nan if targets is None else targets[at],
            coverage=coverage,
        )
        for at, planned_width in enumerate(widths(planned, coverage))
    ]
    return confirmations, analyses.failure


def _simulate(job: _CampaignJob, request: Request) -> _Analyses:
    """All the campaigns. The time of the first block says whether the rest are worth sharing out."""
    began = time.perf_counter()
    blocks = [job.run(0)]
    is_long = (time.perf_counter() - began) * (job.blocks - 1) > _WORTH_PROCESSES
    # Compiling holds the interpreter's lock, so only processes help; and they know only the installed models.
    is_portable = all(
        isinstance(entry, Model) and entry.function.__module__.startswith("mcuq_models")
        for entry in job.campaign.compiler.models.values()
    )
    workers = request.workers if is_portable and is_long else Workers(1)
    with run_blocks(job, workers, request.progress, first=1) as rest:
        blocks += rest
    return _Analyses.joined(blocks)


def _summary(
    errors: Array, reported: Array, *, planned: float, planned_u: float, rounding: float, target: float, coverage: float
) -> Confirmation:
    """The verdict on one result, from the error and the `reported` half-width of each campaign.

    A campaign that cannot be analysed covers nothing.
    """
    count = len(errors)
    good = np.isfinite(errors) & np.isfinite(reported)
    errors = errors[good]
    reported = reported[good]
    coverage_planned = float((np.abs(errors) <= planned + rounding).sum() / count)
    coverage_reported = float((np.abs(errors) <= reported + rounding).sum() / count)
    # The share of n campaigns that cover the truth is binomial, with the standard deviation √(p (1 - p) / n).
    margin = NormalDist().inv_cdf(_CONFIDENCE) * np.sqrt(coverage * (1 - coverage) / count)
    is_exact = planned <= rounding
    # The predicted ± has the t factor of an estimated u, while the campaigns take that u as the true σ. So it rightly
    # covers as much as the same factor does of a normal error.
    due_planned = coverage if is_exact else max(coverage, 2 * NormalDist().cdf(planned / planned_u) - 1)
    is_over = coverage_planned > due_planned + margin or coverage_reported > coverage + margin
    if min(coverage_planned, coverage_reported) < coverage - margin:
        verdict = "too_narrow"
    elif is_over and not is_exact:
        verdict = "too_wide"
    else:
        verdict = "confirmed"
    enough = len(errors) > 1
    return Confirmation(
        campaigns=count,
        failed=count - len(errors),
        bias=number(errors.mean()) if enough else None,
        u=number(errors.std(ddof=1)) if enough else None,
        half_width=number(np.quantile(np.abs(errors), coverage)) if enough else None,
        reported_half_width=number(np.median(reported)) if enough else None,
        coverage_planned=coverage_planned,
        coverage_reported=coverage_reported,
        margin=float(margin),
        within_target=float((reported <= target).sum() / count) if np.isfinite(target) else None,
        verdict=verdict,
    )
