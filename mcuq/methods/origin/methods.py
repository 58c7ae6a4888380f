"""Choosing how the shares of each result are found, and saying why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.backends import reference_evaluator
from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.methods.origin.estimators import Estimates
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.lattice import REPLICATES
from mcuq.methods.origin.linear_model import MAX_ENUMERATED, LinearModel
from mcuq.methods.origin.pairs import Control
from mcuq.methods.origin.pick_freeze import PickFreeze
from mcuq.methods.origin.screening import Linearity, Pilot, Ranks, only_rounding
from mcuq.methods.origin.shares import Shares
from mcuq.methods.trials.loop import run_blocks
from mcuq.methods.trials.request import Request
from mcuq.results.records import Row

TOLERANCE = 0.005  # of every index: the 95 % margin that sampling aims at, and what the linear model may be off by
_QUASI_TOLERANCE = 0.002  # where quasi-random points make precision cheap
_SLOW_TOLERANCE = 0.03  # where every evaluation is a call to Python
_ROUGH = 0.05  # a margin, or a missing fraction of the variance, that draws a warning
_USELESS = 0.5  # a departure from the linear model at which its shares say nothing
_U_ERRORS = 3  # standard errors below Monte Carlo's u, where the true u is all but sure not to lie

# Work is counted in numbers computed.
_EFFORT = 0.3  # of the arithmetic of the Monte Carlo run
_LEAST_WORK = 5e7  # numbers that may be computed however few the trials: a fraction of a second
_ITERATIONS = 30  # what a number costs that a nonlinear fit or an implicit equation must search for
_DRAW_WORK = 3  # what a trial spends on each random number
_STATISTICS_WORK = 10  # and on the statistics of each result
_EARLY_STOP = 8  # most designs stop early, so compiling must repay itself on an eighth of the allowed evaluations

_PILOT_DIVISOR = 20  # the pilot takes a twentieth of the work, within the next two bounds
_FEWEST_PILOT = 64
_MOST_PILOT = 1024
_MOST_PILOT_SLOW = 32
_FEWEST_PROBES = 8  # a slow model that can afford fewer has no pilot
_FEWEST_PAIRS = 64  # that are allowed, whatever they cost


@dataclass(frozen=True)
class _StoppingRule:
    """When the pick-freeze samples are enough. The arrays are (results,)."""

    wanted: Array
    least_u: Array  # what Monte Carlo shows the standard deviation to be at least; 0 where it cannot be compared
    tolerance: float
    fewest: int

    # The margins of a small sample can be narrow by chance, so sampling goes on to this many pairs.
    FEWEST = 256
    FEWEST_SLOW = 128  # and the next look must agree
    # A variance from few samples is skewed, so it may fall short by more of its margins.
    MANY_SAMPLES = 1024
    MARGINS_OF_MANY = 2
    MARGINS_OF_FEW = 5

    def incomplete(self, estimates: Estimates, allowed: float) -> Array:
        """Whether these samples miss more than the `allowed` fraction of the variance that Monte Carlo met."""
        margins = self.MARGINS_OF_MANY if estimates.samples >= self.MANY_SAMPLES else self.MARGINS_OF_FEW
        most_variance = estimates.variance + margins * estimates.variance_margin
        return (1 - allowed) * np.maximum(self.least_u, 0) ** 2 > most_variance

    def enough(self, estimates: Estimates) -> bool:
        settled = (estimates.widest <= self.tolerance) & ~self.incomplete(estimates, TOLERANCE)
        return estimates.samples >= self.fewest and bool(settled[self.wanted].all())


class Analysis:
    """The shares of the results of some outputs. They may spend this `fraction` of the effort that the run allows.

    Each result takes the cheapest method that is valid for it: none, the linear model, or pick-freeze sampling.
    Masks and figures are (results,), and `i` numbers the results.
    """

    def __init__(
        self,
        program: Program,
        outputs: Sequence[Output],
        rows: list[Row],
        request: Request,
        sample: bool,
        fraction: float,
    ) -> None:
        self.program = program
        self.outputs = outputs
        self.rows = rows
        self.request = request
        self.sample = sample
        self.factors = Factors(program, outputs)
        self.model = reference_evaluator([output.node for output in outputs])
        self.owners = [output for output in outputs for _ in range(output.node.rows)]

        runs = [row.monte_carlo for row in rows]
        self.trials = max((run.trials for run in runs if run), default=0)
        self.failed = np.array([run.failed if run else 0 for run in runs])
        self.heavy = np.array([bool(run and run.heavy_tail) for run in runs])
        self.u = np.array([(row.monte_carlo or row.linear).u for row in rows], dtype=float)
        u_error = np.nan_to_num(np.array([run.sampling_error.u if run else None for run in runs], dtype=float))
        self.least_u = self.u - _U_ERRORS * u_error

        drawing = _DRAW_WORK * program.sampler.dimension
        trial_work = reference_evaluator(program.nodes).work() + drawing + _STATISTICS_WORK * len(program.nominal)
        least_work = _LEAST_WORK / (_ITERATIONS if self.model.iterates else 1)
        self.work = fraction * max(_EFFORT * self.trials * trial_work, least_work)
        self.calls = fraction * self.trials  # of a slow model

    @cached_property
    def linear(self) -> LinearModel:
        return LinearModel(self.program, self.outputs, self.factors, as_drawn=self.sample)

    def shares(self) -> list[Shares]:
        """The shares of each result."""
        evident = [self._evident(i) for i in range(len(self.rows))]
        waiting = np.array([shares is None for shares in evident])
        computed = self._computed(waiting) if waiting.any() else {}
        return [shares or computed[i] for i, shares in enumerate(evident)]

    @cached_property
    def _certain(self) -> Array:
        # Rounding can look like a heavy tail, which has an interval but no u.
        spread = np.where(self.heavy, [_spread_from_interval(row) for row in self.rows], self.u)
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
        """Linear shares where a pilot sample shows that they hold, and sampled ones elsewhere."""
        if not self.sample:
            why = "since no trials were run; they hold only as far as the model is linear"
            return {i: self._linear_shares(i, why) for i in np.flatnonzero(waiting).tolist()}
        self.heavy |= self.linear.unbounded
        plain = waiting & ~self.heavy & (self.failed == 0)
        linearity = self._linearity(plain)
        limit = _SLOW_TOLERANCE if self.model.slow else TOLERANCE
        # A small sample can miss a rare event that the Monte Carlo run met.
        with np.errstate(all="ignore"):
            complete = self.least_u <= np.sqrt(self.linear.variance * (1 + limit))
        holds = plain & complete & (linearity.departure <= limit)
        shares = {}
        for i in np.flatnonzero(holds).tolist():
            bound = max(_rounded_up(linearity.departure[i]), TOLERANCE)
            why = f"since {linearity.samples} samples put them within about {bound:g} of the full model's"
            shares[i] = self._linear_shares(i, why, linearity.samples)
        if (waiting & ~holds).any():
            shares |= self._sampled(waiting & ~holds, linearity)
        return shares

    def _linearity(self, wanted: Array) -> Linearity:
        """Run the pilot, unless it is unaffordable or no wanted result has a linear model."""
        if self.model.slow:
            samples = int(min(_MOST_PILOT_SLOW, self.calls // 4 * 2))  # an even number, within half of the calls
        else:
            samples = int(np.clip(self.work / (_PILOT_DIVISOR * self.model.work()), _FEWEST_PILOT, _MOST_PILOT))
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
        factors = Factors(self.program, outputs)
        model = reference_evaluator([output.node for output in outputs])
        design = PickFreeze(model, factors, self.request.seed)
        pairs = max(self.work / design.work, _FEWEST_PAIRS)
        if model.slow:
            pairs = self.calls / design.evaluations
            if pairs < REPLICATES:
                return {i: self._unaffordable(i, linearity) for i in np.flatnonzero(wanted).tolist()}
        design.allow(pairs)
        design.model = self.request.backends.for_given_draws(model.nodes, pairs * design.evaluations / _EARLY_STOP)
        heavy = self.heavy[numbers] & wanted[numbers]
        controlled = wanted[numbers] & ~heavy & linearity.helps[numbers]
        if controlled.any():
            whole = len(outputs) == len(self.outputs)
            linear = self.linear if whole else LinearModel(self.program, outputs, factors, as_drawn=True)
            design.control = Control(linear, np.flatnonzero(controlled))
        if heavy.any():
            runs = (self.rows[i].monte_carlo for i in numbers[heavy].tolist())
            design.ranks = Ranks(np.flatnonzero(heavy), [run.quantiles for run in runs if run])
        rule = _StoppingRule(
            wanted=wanted[numbers],
            least_u=np.where(heavy | (self.failed[numbers] > 0), 0, self.least_u[numbers]),
            tolerance=_tolerance(design),
            fewest=_StoppingRule.FEWEST_SLOW if model.slow else _StoppingRule.FEWEST,
        )
        with run_blocks(design, self.request.workers, self.request.progress) as blocks:
            estimates = design.gather(blocks, rule.enough)
        if self.request.progress:
            self.request.progress(design.title, design.blocks, design.blocks)
        places = [self.factors.names.index(name) for name in factors.names]
        incomplete = rule.incomplete(estimates, _ROUGH)
        return {
            i: self._estimated(i, estimates, j, places, bool(incomplete[j]), linearity)
            for j, i in enumerate(numbers.tolist())
            if wanted[i]
        }

    def _estimated(
        self, i: int, estimates: Estimates, j: int, places: list[int], incomplete: bool, pilot: Linearity
    ) -> Shares:
        """The shares of result i, which is result j of the estimates. `places` puts their factors among all."""
        samples = estimates.samples
        lost = samples - int(estimates.kept[j])
        if not np.isfinite(estimates.margins[:, :, j]).all():
            cause = f"{lost} of {samples} samples failed" if lost else f"{samples} samples show no variance"
            note = f"No shares could be estimated, since {cause}."
            return Shares("none", note, samples=samples, cautions=("origin_unknown",))
        indices = np.zeros((3, len(self.factors)))
        margins = np.zeros_like(indices)
        indices[:, places] = estimates.indices[:, :, j]
        margins[:, places] = estimates.margins[:, :, j]
        failing = bool(lost or self.failed[i])
        note = "Shapley effects and Sobol indices"
        if self.heavy[i]:
            note += " of the result's rank"
        note += f" from {samples} pick-freeze samples, since {self._why_sampled(i, failing, pilot)}"
        if lost:
            note += f"; {lost} samples with a failure are left out"
        if incomplete:
            note += "; they miss rare trials that add to the variance"
        flags = {
            "origin_imprecise": margins.max() > _ROUGH,
            "origin_rare_events": incomplete,
            "origin_failed_trials": failing,
        }
        cautions = tuple(code for code, raised in flags.items() if raised)
        measure = "quantile" if self.heavy[i] else "variance"
        return Shares("pick_freeze", f"{note}.", indices, margins, measure, samples, cautions)

    def _why_sampled(self, i: int, failing: bool, pilot: Linearity) -> str:
        if self.heavy[i]:
            return "its tails are too heavy for a variance"
        if failing:
            return "some trials fail"
        if not self.linear.usable[i]:
            return "the linear model gives the result no usable variance"
        if pilot.departure[i] <= TOLERANCE:
            return "the linear model misses a part of the variance"
        return "the result is not linear in its errors"

    def _unaffordable(self, i: int, linearity: Linearity) -> Shares:
        """What can be said of a slow model that has too few trials for sampling."""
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


def _tolerance(design: PickFreeze) -> float:
    if design.slow:
        return _SLOW_TOLERANCE
    return _QUASI_TOLERANCE if design.quasi_random else TOLERANCE


def _spread_from_interval(row: Row) -> float:
    """A quarter of the Monte Carlo interval, which is about u for a normal result at 95 %. NaN if it has no width."""
    if row.monte_carlo is None or row.monte_carlo.interval is None:
        return np.nan
    low, high = row.monte_carlo.interval
    return (high - low) / 4 or np.nan


def _rounded_up(value: float) -> float:
    """To three decimals."""
    return math.ceil(1000 * value) / 1000
