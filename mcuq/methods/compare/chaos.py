"""Polynomial chaos by sparse regression on a Sobol design, which doubles until the surrogates are good.

Each result has its own expansion, in the errors that reach it. Moments and Sobol indices are sums of its squared
coefficients: chaospy's `Std` and `Sens_m` take minutes for the same.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from mcuq.base.arrays import Array
from mcuq.base.messages import listing
from mcuq.compiler.program import Program
from mcuq.methods.compare.dependence import colour, dependence
from mcuq.methods.compare.evaluation import evaluate_points, failure_notices
from mcuq.methods.compare.germs import MAX_ORDER, Germ, Germs, load_chaospy, rank_germ
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.compare.regression import Expansion, fit_expansion
from mcuq.methods.compare.sampling import power_of_two
from mcuq.methods.trials.failures import merge_failures
from mcuq.methods.trials.request import Request
from mcuq.results.comparison import Figures, SobolIndex, Stage, Surrogate
from mcuq.results.records import Failure, interval
from mcuq.sources.cube import CubePoints
from mcuq.sources.sampler import Draws, Sampler
from mcuq.sources.streams import stream

MOST_ERRORS = 20  # of one result
MANY_RESULTS, MOST_RESULTS = 20, 200
FIRST_POINTS, MOST_POINTS, MOST_POINTS_MANY, MOST_POINTS_SLOW = 32, 2048, 512, 256
TARGET, TARGET_SLOW = 1e-6, 1e-4  # leave-one-out errors at which the design stops growing
POOR = 1e-3  # and above which no figure is given
_PROBE, _TAIL = 2.3e-4, 1.35e-3  # the normal probabilities beyond 3.5, where a probe lies, and beyond 3


@dataclass
class _Fit:
    """One result's surrogate so far."""

    coordinates: list[int]
    germs: list[Germ]
    expansion: Expansion | None = None
    in_ranks: bool = False
    points: int = 0
    failed: int = 0
    tail_error: float = 0.0  # of the variance
    stages: list[Stage] = field(default_factory=list)

    @property
    def has_moments(self) -> bool:
        return all(germ.degree == MAX_ORDER for germ in self.germs)


@dataclass(frozen=True)
class _Design:
    sampler: Sampler
    coordinates: list[int]
    points: Array

    def __call__(self, block: int, span: slice) -> Draws:
        cube = np.full((self.sampler.dimension, span.stop - span.start), 0.5)
        cube[self.coordinates] = self.points[:, span]
        return self.sampler.from_uniform(cube)


def _sobol(dimension: int, count: int, seed: int, name: str) -> Array:
    return CubePoints("sobol", dimension, stream(seed, name, 0)).next(count)


def chaos(program: Program, request: Request, most_points: int | None = None) -> Outcome:
    load_chaospy()
    germs, needs = Germs(program.sampler), dependence(program, MOST_ERRORS, scales=True)
    figures: dict[int, Figures] = {}
    fits: dict[int, _Fit] = {}
    for span in program.spans.values():
        crowded = len(fits) + span.stop - span.start > MOST_RESULTS
        for i in range(span.start, span.stop):
            plan = _plan(needs[i], germs, float(program.nominal[i]), crowded)
            if isinstance(plan, _Fit):
                fits[i] = plan
            else:
                figures[i] = plan
    failures: list[Failure] = []
    if fits:
        many = len(fits) > MANY_RESULTS
        usual = MOST_POINTS_SLOW if program.slow else MOST_POINTS_MANY if many else MOST_POINTS
        failures = _grow(program, fits, request, power_of_two(most_points or usual))
        failures = merge_failures([*failures, *_probe(program, fits, request)])
        finisher = _Finisher(germs, request, 2**16 if many else 2**18)
        with threadpool_limits(1):
            figures |= {i: finisher.figures(fit) for i, fit in fits.items()}
    names = [output.name for output, _ in program.results()]
    count = max((fit.points for fit in fits.values()), default=0)
    notices = failure_notices("polynomial chaos", failures, count, [names[i] for i in fits if fits[i].failed])
    return Outcome([figures[i] for i in range(len(names))], notices, tuple(failures))


def _plan(need: Array | None, germs: Germs, value: float, crowded: bool) -> _Fit | Figures:
    """A surrogate to fit, or the figures of a result that will have none."""
    if need is None:
        return Figures(reason=f"The dimension is too high: it depends on more than {MOST_ERRORS} random numbers.")
    if not len(need):
        return Figures(value, 0.0, (value, value))
    if crowded:
        return Figures(reason=f"Chaos fits {MOST_RESULTS} results at most. List fewer outputs, or this one first.")
    own = need.tolist()
    if heavy := dict.fromkeys(germs.names[c] for c in own if not germs[c].degree or germs.names[c] in germs.unfit):
        return Figures(reason=f"The tail of {listing(heavy)} is too heavy for an expansion, as with very few readings.")
    return _Fit(own, [germs[c] for c in own])


def _grow(program: Program, fits: dict[int, _Fit], request: Request, limit: int) -> list[Failure]:
    """Double the design, and refit, until each surrogate meets the target or a point fails for it."""
    target = TARGET_SLOW if program.slow else TARGET
    used = sorted({coordinate for fit in fits.values() for coordinate in fit.coordinates})
    points = _sobol(len(used), limit, request.seed, "chaos design")
    place = {coordinate: row for row, coordinate in enumerate(used)}
    values, failures, active = np.empty((len(fits), 0)), list[Failure](), dict(enumerate(fits.values()))
    while active and values.shape[1] < limit:
        done = values.shape[1]
        count = min(max(2 * done, FIRST_POINTS), limit)
        design = _Design(program.sampler, used, points[:, done:count])
        new, failed = evaluate_points(program, design, count - done, request, f"Chaos, to {count} points")
        values, failures = np.hstack([values, new[list(fits)]]), merge_failures([*failures, *failed])
        with threadpool_limits(1):
            for row, fit in list(active.items()):
                own = values[row]
                fit.points, fit.failed = count, int((~np.isfinite(own)).sum())
                if fit.failed:
                    del active[row]
                    continue
                if own.std() <= 1e-14 * abs(own.mean()):  # flat so far: only the whole design may say so
                    fit.expansion = Expansion(np.zeros((1, len(fit.germs)), dtype=np.intp), own[:1], 0.0)
                    continue
                fit.expansion = _refit(fit, points[[place[c] for c in fit.coordinates], :count], own, target)
                fit.stages.append(Stage(count, fit.expansion.variance**0.5))
                if fit.expansion.error <= target and done:  # the first design is too small to trust alone
                    del active[row]
    return failures


def _refit(fit: _Fit, points: Array, values: Array, target: float) -> Expansion:
    """In the errors themselves; or where that is poor, in their ranks, which suit a result that levels off."""
    expansion = fit_expansion([germ.table(row) for germ, row in zip(fit.germs, points, strict=True)], values, target)
    fit.in_ranks = False
    if expansion.error > POOR and fit.has_moments:  # ranks would cut a heavy tail short
        other = fit_expansion([rank_germ().table(row) for row in points], values, target)
        fit.in_ranks = other.error < expansion.error
        return other if fit.in_ranks else expansion
    return expansion


def _probe(program: Program, fits: dict[int, _Fit], request: Request) -> list[Failure]:
    """Try each good surrogate far out along each axis, where a small design has no points."""
    good = {
        i: (fit, fit.expansion)
        for i, fit in fits.items()
        if not fit.failed and fit.expansion and fit.expansion.error <= POOR
    }
    if not good:
        return []
    colours = colour([np.array(fit.coordinates) for fit, _ in good.values()], program.sampler.dimension)
    moved = colours[:, None] == np.arange(colours.max() + 1)
    points = np.hstack([np.where(moved, _PROBE, 0.5), np.where(moved, 1 - _PROBE, 0.5)])
    design = _Design(program.sampler, list(range(len(colours))), points)
    values, failures = evaluate_points(program, design, points.shape[1], request, "Chaos, tails")
    for i, (fit, expansion) in good.items():
        fit.points, fit.failed = fit.points + points.shape[1], int((~np.isfinite(values[i])).sum())
        germs = [rank_germ() if fit.in_ranks else germ for germ in fit.germs]
        misses = values[i] - expansion([germ.table(points[c]) for germ, c in zip(germs, fit.coordinates, strict=True)])
        size = max(expansion.variance, (1e-13 * expansion.coefficients[0]) ** 2, 1e-200)
        fit.tail_error = _TAIL * float(misses @ misses) / float(size)
    return failures


class _Finisher:
    """Samples each surrogate for its interval, at points that all of them share."""

    def __init__(self, germs: Germs, request: Request, samples: int) -> None:
        self.germs, self.coverage = germs, request.settings.coverage
        self.points = _sobol(MOST_ERRORS, samples, request.seed, "chaos samples")
        self._table = lru_cache(MOST_ERRORS)(lambda germ, row: germ.table(self.points[row]))

    def figures(self, fit: _Fit) -> Figures:
        expansion, base = fit.expansion, Figures(evaluations=fit.points, failed=fit.failed)
        if fit.failed or expansion is None:
            return replace(
                base,
                reason=f"The model fails at {fit.failed} of {fit.points} points, and a surrogate of the rest would "
                "pass over that region as if it did not. Use sampling, which counts failed trials.",
            )
        order, terms = int(expansion.degrees.sum(axis=1).max()), len(expansion.degrees)
        surrogate = Surrogate(len(fit.germs), "ranks" if fit.in_ranks else "errors", order, terms, expansion.error)
        base = replace(base, surrogate=surrogate)
        if expansion.error > POOR:
            return replace(
                base,
                reason=f"The surrogate is poor: after {fit.points} evaluations its leave-one-out error is "
                f"{expansion.error:.2g} of the variance, above {POOR:g}. The model is not smooth, or needs more points "
                "(--chaos-points).",
            )
        if fit.tail_error > 10 * POOR:
            return replace(base, reason="The surrogate is poor: the model departs from it in the tail of an input.")
        values = expansion(
            [self._table(rank_germ() if fit.in_ranks else germ, row) for row, germ in enumerate(fit.germs)]
        )
        mean, variance = float(expansion.coefficients[0]), expansion.variance
        if variance and fit.has_moments and self._extrapolates(fit, expansion, values):
            return replace(base, reason="The surrogate is poor: its variance comes from far beyond its design points.")
        note = "" if variance else f"The result is the same at all {fit.points} points; a rarer change would be missed."
        if expansion.error > TARGET_SLOW:
            note = f"The surrogate is off by about {expansion.error**0.5:.0%} of u; u and the interval may be too."
        if fit.in_ranks:
            note = f"{note} Ranks flatten the far tails, so u may be a few percent low.".lstrip()
        low, high = np.quantile(values, [(1 - self.coverage) / 2, (1 + self.coverage) / 2], method="hazen")
        return replace(
            base,
            estimate=mean,
            u=variance**0.5,
            interval=interval(low, high),
            note=note,
            surrogate=replace(surrogate, indices=self._indices(fit, expansion) if variance else ()),
            convergence=tuple(fit.stages),
        )

    def _extrapolates(self, fit: _Fit, expansion: Expansion, values: Array) -> bool:
        """A rough fit may swing wildly beyond the design. The coefficients count that; leave-one-out cannot see it."""
        if abs(values.var() / expansion.variance - 1) > 0.02:
            return True
        if expansion.error <= TARGET_SLOW or fit.in_ranks:
            return False
        edge = 0.5 / fit.points
        within = [germ.table(np.clip(self.points[row], edge, 1 - edge)) for row, germ in enumerate(fit.germs)]
        return bool(abs(expansion(within).var() / expansion.variance - 1) > 0.04)

    def _indices(self, fit: _Fit, expansion: Expansion) -> tuple[SobolIndex, ...]:
        groups = [self.germs.together[self.germs.names[c]] for c in fit.coordinates]
        shares, present = expansion.coefficients[1:] ** 2 / expansion.variance, expansion.degrees[1:] > 0
        indices = []
        for group in dict.fromkeys(groups):
            inside = np.array([other == group for other in groups])
            touched, others = present[:, inside].any(axis=1), present[:, ~inside].any(axis=1)
            first, total = shares[touched & ~others].sum(), shares[touched].sum()
            indices.append(SobolIndex(tuple(sorted(group)), float(first), float(total)))
        return tuple(sorted(indices, key=lambda index: -index.total))
