"""Confirming a plan: whole campaigns are simulated, and each is analysed as the real one will be."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from mcuq.backends import evaluator_of
from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.program import Program
from mcuq.graph.index import Index
from mcuq.methods.plan.batch import KEY, batched, batched_runs
from mcuq.methods.plan.campaign import Campaign, axis_texts
from mcuq.methods.plan.compiling import Changes
from mcuq.methods.plan.readings import Adjustment, read_columns, y_adjustment
from mcuq.methods.run.linear import half_widths
from mcuq.methods.trials.loop import Job, run_blocks
from mcuq.methods.trials.request import Request
from mcuq.parallel.workers import Workers
from mcuq.registry import Model
from mcuq.results.plan import Confirmation
from mcuq.results.records import number
from mcuq.sources.feeds import RandomFeed
from mcuq.sources.sampler import Sampler
from mcuq.sources.streams import Streams

_ROWS = 8000  # in a batch of campaigns
_APART = 25  # campaigns a task, where they are compiled one by one
_WORTH_PROCESSES = 8.0  # seconds of work


@dataclass(frozen=True)
class _Lever:
    """Turns a fit's scatter into readings, so that weights which follow the readings follow the scatter too."""

    adjustment: Adjustment
    rows: Array  # the run of each point
    slope: Array  # of the fitted y by a turn, for each point


def _lever(campaign: Campaign, name: str) -> _Lever | None:
    """None where y has no readings of its own, or is too far from linear in them. The scatter then goes on y."""
    compiler, runs, curve = campaign.compiler, campaign.runs, campaign.curves[name]
    rows = None if runs is None else runs.rows_of(curve.index)
    if runs is None or rows is None or not curve.deviation.any():
        return None
    axes = {other: axis_texts(compiler.spec.fits[other]) for other in campaign.curves}
    others = [text for other, (xs, y) in axes.items() for text in (*xs, *([] if other == name else [y]))]
    text = axes[name][1]
    if any(key.startswith("fits.") for key in compiler.needed([text])):
        return None
    adjustment = y_adjustment(compiler, runs, text, read_columns(compiler, runs, *others), curve.log_y)
    if adjustment is None:
        return None
    unit = curve.unit
    zero = compiler.compile([text], runs, outputs=False).scope.read(text).zero(unit) if unit else 0.0

    def fitted(turns: Array | float) -> Array:
        by_run = np.empty(len(runs))
        by_run[rows] = turns
        y = (compiler.read([text], adjustment.apply(runs, by_run))[0, rows] - zero) / (unit.factor if unit else 1)
        return np.log(y) if curve.log_y else y

    with np.errstate(all="ignore"):
        start = fitted(0.0)
        slope = (fitted(1e-6) - start) / 1e-6
        steps = (2 * curve.deviation, -2 * curve.deviation)
        misses = np.abs([fitted(np.nan_to_num(step / slope)) - start - step for step in steps])
    return _Lever(adjustment, rows, slope) if slope.all() and (misses <= 0.1 * curve.deviation).all() else None


@dataclass(frozen=True)
class _Outcomes:
    """What befalls some campaigns. Every array has a row a campaign."""

    shifts: Mapping[str, tuple[Index, Array]]
    scatter: Mapping[str, Array]
    truth: Array

    def one(self, number: int) -> "_Outcomes":
        at = slice(number, number + 1)
        shifts = {name: (index, own[at]) for name, (index, own) in self.shifts.items()}
        return _Outcomes(shifts, {name: own[at] for name, own in self.scatter.items()}, self.truth[at])


@dataclass
class _CampaignJob(Job[tuple[Array, str]]):
    campaign: Campaign
    changes: Changes
    levers: Mapping[str, _Lever]
    seed: int
    coverage: float
    count: int
    block: int  # campaigns a task
    together: bool = False

    title = "Simulated campaigns"
    slow = True

    def __post_init__(self) -> None:
        self.blocks = math.ceil(self.count / self.block)

    def done_after(self, blocks: int) -> int:
        return min(blocks * self.block, self.count)

    def draw(self, block: int, size: int) -> _Outcomes:
        program, streams = self.campaign.predict(self.changes), Streams(self.seed, block)
        feed = RandomFeed(self.seed, block)
        scatters = {f"{name}.scatter" for name in program.fits}
        replaced = {name for fit in program.fits.values() for name in fit.replaced_sources}
        drawn = Sampler(program.sources, program.copulas, set(program.sources) - scatters).draw(feed, size)
        draws = {name: own for name, own in drawn.items() if name not in replaced}
        inputs = {name: entry.quantity for name, entry in program.inputs.items() if entry.quantity.node.leaves}
        values = evaluator_of([own.node for own in inputs.values()]).evaluate(draws).values if inputs else {}
        shifts = {  # an error is what must be added to a reading to get the truth
            name: (own.index, np.broadcast_to(own.node.value - values[own.node.id], (len(own.index), size)).T)
            for name, own in inputs.items()
        }
        scatter = {
            name: own.deviation * streams[f"{name} campaign"].standard_normal((size, len(own.deviation)))
            for name, own in self.campaign.curves.items()
        }
        readings = (source for source in program.sources.values() if source.fit and source.name not in scatters)
        new_readings = {own.name: streams[own.name].standard_normal((own.size, size)) for own in readings}
        truth = evaluator_of(program.nodes).evaluate(new_readings).results
        return _Outcomes(shifts, scatter, np.broadcast_to(truth, (len(truth), size)).T)

    def analyse(self, outcomes: _Outcomes, together: bool) -> Array:
        """The errors and the half-widths, as (2, campaigns, results)."""
        size, runs, scatter = len(outcomes.truth), self.campaign.runs, dict(outcomes.scatter)
        batch = size * together
        if runs is not None:
            runs = batched_runs(runs, batch)
            for name, lever in self.levers.items():
                turns = np.empty(scatter[name].shape)
                turns[:, lever.rows] = scatter.pop(name) / lever.slope
                runs = lever.adjustment.apply(runs, turns.ravel())
        shifts = {name: (batched(index, batch), own) for name, (index, own) in outcomes.shifts.items()}
        made = self.campaign.analyse(runs, replace(self.changes, shifts=shifts), scatter, batch)
        figures, parts = np.array([made.nominal, widths(made, self.coverage)]), []
        for output in made.outputs:
            own, index = figures[:, made.spans[output.name]], output.index
            if together and KEY not in index.columns:
                raise StudyError(f"{output.name} mixes the campaigns of a batch.")
            order = np.argsort(np.array(index.columns[KEY])[index.shown], kind="stable") if together else slice(None)
            parts.append(own[:, order].reshape(2, size, -1))
        estimates, stated = np.concatenate(parts, axis=2)
        return np.array([estimates - outcomes.truth, stated])

    def can_batch(self) -> bool:
        """Whether a batch gives what its campaigns give one by one. It does not where a mean runs over all rows."""
        outcomes = self.draw(-1, 3)
        try:
            batch = self.analyse(outcomes, True)
            apart = np.concatenate([self.analyse(outcomes.one(at), False) for at in (0, 2)], axis=1)
            return bool((np.abs(batch[:, ::2] - apart) <= 1e-4 * apart[1] + 1e-11 * np.abs(outcomes.truth[0])).all())
        except ValueError:
            return False

    def run(self, block: int) -> tuple[Array, str]:
        """One block of campaigns, and why one of them failed."""
        outcomes = self.draw(block, min(self.block, self.count - block * self.block))
        if self.together:
            with suppress(StudyError):
                return self.analyse(outcomes, True), ""
        found, failure = np.full((2, *outcomes.truth.shape), np.nan), ""
        for at in range(len(outcomes.truth)):
            try:
                found[:, at : at + 1] = self.analyse(outcomes.one(at), False)
            except StudyError as error:
                failure = failure or str(error)
        return found, failure


def widths(program: Program, coverage: float) -> Array:
    """The linear half-width of each result."""
    with np.errstate(all="ignore"):
        return np.concatenate([half_widths(program, node, coverage) for node in program.nodes])


def confirm(
    campaign: Campaign, changes: Changes, request: Request, count: int, targets: Array | None = None
) -> tuple[list[Confirmation], str]:
    """What so many simulated campaigns show of each result, and why one failed if any did."""
    coverage = request.settings.coverage
    levers = {name: lever for name in campaign.curves if (lever := _lever(campaign, name))}
    planned = campaign.predict(changes)
    rows = max([len(campaign.runs or ()), *(len(own.index) for own in planned.quantities.values()), 1])
    job = _CampaignJob(campaign, changes, levers, request.seed, coverage, count, int(np.clip(_ROWS // rows, 5, 250)))
    job = replace(job, together=True) if job.can_batch() else replace(job, block=_APART)
    began = time.perf_counter()
    parts = [job.run(0)]
    # Compiling holds the interpreter's lock, so only processes help; and they know only the installed models.
    models = [
        entry.function.__module__ if isinstance(entry, Model) else "" for entry in campaign.compiler.models.values()
    ]
    portable = all(module.startswith("mcuq_models") for module in models)
    long = (time.perf_counter() - began) * (job.blocks - 1) > _WORTH_PROCESSES
    workers = request.workers if portable and long else Workers(1)
    with run_blocks(job, workers, request.progress, first=1) as rest:
        parts += rest
    errors, stated = np.concatenate([found for found, _ in parts], axis=1).swapaxes(1, 2)
    rounding = 1e-9 * np.abs(planned.nominal)
    wanted = np.full(len(errors), np.nan) if targets is None else targets
    figures = zip(errors, stated, widths(planned, coverage), rounding, wanted, strict=True)
    return [_summary(*row, coverage) for row in figures], next(filter(None, (why for _, why in parts)), "")


def _summary(
    errors: Array, stated: Array, planned: float, rounding: float, target: float, coverage: float
) -> Confirmation:
    """A campaign that cannot be analysed covers nothing."""
    count, good = len(errors), np.isfinite(errors) & np.isfinite(stated)
    errors, stated = errors[good], stated[good]
    covered = [float((np.abs(errors) <= width + rounding).sum() / count) for width in (planned, stated)]
    margin = NormalDist().inv_cdf(0.999) * np.sqrt(coverage * (1 - coverage) / count)
    exact = planned <= rounding
    wide = max(covered) > coverage + margin and not exact
    enough = len(errors) > 1
    return Confirmation(
        campaigns=count,
        failed=count - len(errors),
        bias=number(errors.mean()) if enough else None,
        u=number(errors.std(ddof=1)) if enough else None,
        half_width=number(np.quantile(np.abs(errors), coverage)) if enough else None,
        reported_half_width=number(np.median(stated)) if enough else None,
        coverage_planned=covered[0],
        coverage_reported=covered[1],
        margin=float(margin),
        within_target=float((stated <= target).sum() / count) if np.isfinite(target) else None,
        verdict="too_narrow" if min(covered) < coverage - margin else "too_wide" if wide else "confirmed",
    )
