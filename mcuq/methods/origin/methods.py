"""Choosing how the shares of each result are found, and saying why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.backends import evaluator_of
from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.lattice import REPLICATES
from mcuq.methods.origin.linear_model import MAX_ENUMERATED, LinearModel
from mcuq.methods.origin.pick_freeze import Estimates, PickFreeze
from mcuq.methods.origin.screening import Linearity, Pilot, Ranks, only_rounding
from mcuq.methods.trials.loop import run_blocks
from mcuq.methods.trials.request import Request
from mcuq.results.records import Row

TOLERANCE = 0.005  # of every index: the 95 % margin that sampling aims at, and what the linear model may be off by
_QUASI_TOLERANCE = 0.002  # where quasi-random points make precision cheap
_SLOW_TOLERANCE = 0.03
_ROUGH = 0.05  # a margin that draws a warning
_USELESS = 0.5  # a departure from the linear model at which its shares say nothing
_EFFORT = 0.3  # of the arithmetic of the Monte Carlo run
_LEAST_WORK = 5e7  # numbers that may be computed however few the trials: a fraction of a second
_ITERATIONS = 30  # what a number costs that a nonlinear fit or an implicit equation must search for
_FEWEST_PAIRS = 64
_FEWEST_PROBES = 8


@dataclass(frozen=True)
class Shares:
    """One result's first-order indices, total indices and Shapley effects, as (3, factors), with 95 % margins."""

    method: str
    note: str
    indices: Array | None = None
    margins: Array | None = None
    measure: str = "variance"
    samples: int = 0
    cautions: tuple[str, ...] = ()


class Analysis:
    """The shares of the results of some outputs. They may spend this `part` of the effort that the run allows."""

    def __init__(
        self, program: Program, outputs: Sequence[Output], rows: list[Row], request: Request, sample: bool, part: float
    ) -> None:
        self.program, self.outputs, self.rows, self.request, self.sample = program, outputs, rows, request, sample
        self.factors, self.model = Factors(program, outputs), evaluator_of([output.node for output in outputs])
        self.owners = [output for output in outputs for _ in range(output.node.rows)]
        figures = [row.monte_carlo for row in rows]
        self.trials = max((own.trials for own in figures if own), default=0)
        self.failed = np.array([own.failed if own else 0 for own in figures])
        self.heavy = np.array([bool(own and own.heavy_tail) for own in figures])
        self.u = np.array([own.u if own else row.linear.u for own, row in zip(figures, rows, strict=True)], dtype=float)
        self.u_error = np.nan_to_num(np.array([own and own.sampling_error.u for own in figures], dtype=float))
        trial = evaluator_of(program.nodes).work() + 3 * program.sampler.dimension + 10 * len(program.nominal)
        least = _LEAST_WORK / (_ITERATIONS if self.model.iterates else 1)
        self.work = part * max(_EFFORT * self.trials * trial, least)
        self.calls = part * self.trials  # of a slow model

    @cached_property
    def linear(self) -> LinearModel:
        return LinearModel(self.program, self.outputs, self.factors, as_drawn=self.sample)

    def shares(self) -> list[Shares]:
        found = [self._evident(i) for i in range(len(self.rows))]
        waiting = np.array([shares is None for shares in found])
        if waiting.any():
            for i, shares in self._computed(waiting).items():
                found[i] = shares
        return [shares for shares in found if shares is not None]

    @cached_property
    def _certain(self) -> Array:
        # Rounding can look like a heavy tail, which has an interval but no u.
        ends = [row.monte_carlo and row.monte_carlo.interval for row in self.rows]
        spread = np.where(self.heavy, [(own[1] - own[0]) / 4 or np.nan if own else np.nan for own in ends], self.u)
        return only_rounding(self.model, self.factors, spread, probe=self.sample or not self.model.slow)

    def _evident(self, i: int) -> Shares | None:
        """The answer, where it needs no computing."""
        leaves = self.owners[i].node.leaves
        if not leaves:
            return Shares("none", "No error reaches this result, so there is nothing to share out.")
        if self.sample and self.failed[i] == self.trials:
            return Shares("none", "Every trial of this result failed, so it has no shares.")
        if self._certain[i]:
            where = "beyond rounding" if self.sample else "in the linear model"
            return Shares("none", f"This result has no variance {where}, so there is nothing to share out.")
        if len(leaves) == 1:
            indices = np.tile([float(name in leaves) for name in self.factors.names], (3, 1))
            note = "Only one source reaches this result, so all of the uncertainty comes from it."
            return Shares("single_source", note, indices, measure="quantile" if self.heavy[i] else "variance")
        return None

    def _computed(self, waiting: Array) -> dict[int, Shares]:
        if not self.sample:
            why = "since no trials were run; they hold only as far as the model is linear"
            return {i: self._linear_shares(i, why) for i in np.flatnonzero(waiting).tolist()}
        self.heavy |= self.linear.unbounded
        plain = waiting & ~self.heavy & (self.failed == 0)
        linearity = self._linearity(plain)
        limit = _SLOW_TOLERANCE if self.model.slow else TOLERANCE
        # A small sample can miss a rare event that the Monte Carlo run met.
        with np.errstate(all="ignore"):
            complete = self.u - 3 * self.u_error <= np.sqrt(self.linear.variance * (1 + limit))
        holds = plain & complete & (linearity.departure <= limit)
        found = {}
        for i in np.flatnonzero(holds).tolist():
            bound = max(_rounded_up(linearity.departure[i]), TOLERANCE)
            why = f"since {linearity.samples} samples put them within about {bound:g} of the full model's"
            found[i] = self._linear_shares(i, why, linearity.samples)
        if (waiting & ~holds).any():
            found |= self._sampled(waiting & ~holds, linearity)
        return found

    def _linearity(self, wanted: Array) -> Linearity:
        samples = int(np.clip(self.work / (20 * self.model.work()), 64, 1024))
        if self.model.slow:
            samples = int(min(32, self.calls // 4 * 2))
        if samples < _FEWEST_PROBES or not (wanted & self.linear.usable).any():
            return Linearity(np.full(len(wanted), np.inf), np.zeros(len(wanted), dtype=bool), 0)
        return Pilot(self.model, self.factors, self.linear, self.request.seed, samples).measure(self.request)

    def _linear_shares(self, i: int, why: str, samples: int = 0, cautions: tuple[str, ...] = ()) -> Shares:
        linear = self.linear
        if not linear.usable[i]:
            note = "The linear model gives this result no finite variance to share out, and too few trials were run."
            return Shares("none", note, cautions=("origin_unknown",) if self.sample else ())
        names = self.owners[i].node.leaves
        tied = max((len(t.members) for t in self.factors.ties if self.factors.names[t.members[0]] in names), default=0)
        what = "Shapley effects of the linear model" if tied else "Linear shares"
        if tied > MAX_ENUMERATED:
            what += ", averaged over a sample of the orders of the correlated sources"
        if linear.widened[i]:
            what += ", with the full variance of each t-distributed error"
        indices = linear.effects[:, :, i] / linear.variance[i]
        return Shares("linear", f"{what}, {why}.", indices, samples=samples, cautions=cautions)

    def _sampled(self, wanted: Array, linearity: Linearity) -> dict[int, Shares]:
        """Only the outputs that hold a wanted result are evaluated."""
        names = {self.owners[i].name for i in np.flatnonzero(wanted).tolist()}
        outputs = [output for output in self.outputs if output.name in names]
        numbers = np.flatnonzero([owner.name in names for owner in self.owners])
        factors, model = Factors(self.program, outputs), evaluator_of([output.node for output in outputs])
        design = PickFreeze(model, factors, self.request.seed)
        pairs = max(self.work / design.work, _FEWEST_PAIRS)
        if model.slow:
            pairs = self.calls / design.evaluations
            if pairs < REPLICATES:
                return {i: self._unaffordable(i, linearity) for i in np.flatnonzero(wanted).tolist()}
        design.allow(pairs)
        wanted, heavy = wanted[numbers], self.heavy[numbers] & wanted[numbers]
        if (helped := wanted & ~heavy & linearity.helps[numbers]).any():
            whole = len(outputs) == len(self.outputs)
            design.control(self.linear if whole else LinearModel(self.program, outputs, factors, True), helped)
        if heavy.any():
            figures = (self.rows[i].monte_carlo for i in numbers[heavy].tolist())
            design.ranks = Ranks(np.flatnonzero(heavy), [own.quantiles for own in figures if own])
        tolerance = _SLOW_TOLERANCE if model.slow else _QUASI_TOLERANCE if design.quasi_random else TOLERANCE
        floor = np.where(heavy | (self.failed[numbers] > 0), 0, (self.u - 3 * self.u_error)[numbers])

        def incomplete(found: Estimates, allowed: float) -> Array:
            """Whether Monte Carlo met variance that these samples have not."""
            room = 2 if found.samples >= 1024 else 5  # a variance from few samples is skewed
            return (1 - allowed) * np.maximum(floor, 0) ** 2 > found.variance + room * found.variance_margin

        def enough(found: Estimates) -> bool:
            settled = (found.widest <= tolerance) & ~incomplete(found, TOLERANCE)
            return found.samples >= (32 if model.slow else 256) and bool(settled[wanted].all())

        design.forkable = self.program.worth_forking(int(pairs * design.evaluations) // 8)  # most runs stop early
        with run_blocks(design, self.request.workers, self.request.progress) as tasks:
            found = design.gather(tasks, enough)
        if self.request.progress:
            self.request.progress(design.title, design.blocks, design.blocks)
        places, short = [self.factors.names.index(name) for name in factors.names], incomplete(found, _ROUGH)
        return {
            int(numbers[j]): self._estimated(int(numbers[j]), found, j, places, bool(short[j]), linearity)
            for j in np.flatnonzero(wanted).tolist()
        }

    def _estimated(self, i: int, found: Estimates, j: int, places: list[int], short: bool, pilot: Linearity) -> Shares:
        """The shares of result i, which is result j of the estimates."""
        lost = found.samples - int(found.kept[j])
        if not np.isfinite(found.margins[:, :, j]).all():
            cause = f"{lost} of {found.samples} samples failed" if lost else f"{found.samples} samples show no variance"
            note = f"No shares could be estimated, since {cause}."
            return Shares("none", note, samples=found.samples, cautions=("origin_unknown",))
        indices, margins = np.zeros((2, 3, len(self.factors)))
        indices[:, places], margins[:, places] = found.indices[:, :, j], found.margins[:, :, j]
        what, why = "Shapley effects and Sobol indices", "the result is not linear in its errors"
        if self.heavy[i]:
            what, why = f"{what} of the result's rank", "its tails are too heavy for a variance"
        elif lost or self.failed[i]:
            why = "some trials fail"
        elif not self.linear.usable[i]:
            why = "the linear model gives the result no usable variance"
        elif pilot.departure[i] <= TOLERANCE:
            why = "the linear model misses a part of the variance"
        note = f"{what} from {found.samples} pick-freeze samples, since {why}"
        note += f"; {lost} samples with a failure are left out" if lost else ""
        note += "; they miss rare trials that add to the variance" if short else ""
        flags = {"origin_imprecise": margins.max() > _ROUGH, "origin_rare_events": short}
        flags["origin_failed_trials"] = bool(lost or self.failed[i])
        cautions = tuple(code for code, raised in flags.items() if raised)
        measure = "quantile" if self.heavy[i] else "variance"
        return Shares("pick_freeze", f"{note}.", indices, margins, measure, found.samples, cautions)

    def _unaffordable(self, i: int, linearity: Linearity) -> Shares:
        departure = linearity.departure[i]
        if _USELESS < departure < np.inf:
            note = f"The linear model does not hold, and {self.trials} trials of this slow model allow no sampling."
            return Shares("none", note, samples=linearity.samples, cautions=("origin_unknown",))
        doubt = "they were not checked against the full model"
        if self.heavy[i]:
            doubt = "the result has a heavy tail, which they ignore"
        elif self.failed[i]:
            doubt = "they ignore the trials that failed"
        elif math.isfinite(departure):
            doubt = f"they may be off by {_rounded_up(departure):g} or so"
        why = f"since {self.trials} trials allow too few calls of this slow model for sampling; {doubt}"
        return self._linear_shares(i, why, linearity.samples, ("origin_linear_only",))


def _rounded_up(value: float) -> float:
    return math.ceil(1000 * value) / 1000
