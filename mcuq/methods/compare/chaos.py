"""Polynomial chaos by sparse regression on a Sobol design, which doubles until the surrogates are good.

Each result has its own expansion, in the errors that reach it.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from mcuq.base.arrays import Array
from mcuq.base.messages import listing
from mcuq.compiler.program import Program
from mcuq.methods.compare.dependence import colour, dependence
from mcuq.methods.compare.evaluation import evaluate_points, failure_notices
from mcuq.methods.compare.germs import Germs, load_chaospy, rank_germ
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.compare.regression import Expansion, fit_expansion
from mcuq.methods.compare.sampling import power_of_two
from mcuq.methods.compare.surrogate import MOST_ERRORS, POOR, ROUGH, SurrogateFit, SurrogateSampler, sobol_points
from mcuq.methods.trials.failures import merge_failures
from mcuq.methods.trials.request import Request
from mcuq.results.comparison import Figures, Stage
from mcuq.results.records import Failure
from mcuq.sources.sampler import Draws, Sampler

# These bound the time. With many results, the design and the samples of the surrogates are smaller.
MANY_RESULTS = 20
MOST_RESULTS = 200
FIRST_POINTS = 32
MOST_POINTS = 2048
MOST_POINTS_MANY = 512
MOST_POINTS_SLOW = 256
_SAMPLES = 2**18
_SAMPLES_MANY = 2**16

TARGET = 1e-6  # the leave-one-out error at which the design stops growing; a slow model stops at ROUGH
_FLAT = 1e-14  # of the mean: values that scatter less differ by rounding alone
_ROUNDING = 1e-13  # of the mean: the least u against which a miss in the tails is measured
_TINY = 1e-200  # keeps that measure from zero

_PROBE = 2.3e-4  # the normal probability beyond 3.5, where a probe lies
_TAIL = 1.35e-3  # and that beyond 3, which the probe stands for
_MEDIAN = 0.5  # the uniform coordinate of an error that is not moved


@dataclass(frozen=True)
class _Design:
    """The draws at `points`, which is (coordinates, points) in the unit cube. Other errors are at their medians."""

    sampler: Sampler
    coordinates: list[int]
    points: Array

    def __call__(self, block: int, span: slice) -> Draws:
        cube = np.full((self.sampler.dimension, span.stop - span.start), _MEDIAN)
        cube[self.coordinates] = self.points[:, span]
        return self.sampler.from_uniform(cube)


def chaos(program: Program, request: Request, most_points: int | None = None) -> Outcome:
    """The figures of each result, from a design of `most_points` at most."""
    load_chaospy()
    germs = Germs(program.sampler)
    needs = dependence(program, MOST_ERRORS, scales=True)
    figures: dict[int, Figures] = {}
    fits: dict[int, SurrogateFit] = {}
    for span in program.spans.values():
        crowded = len(fits) + span.stop - span.start > MOST_RESULTS
        for i in range(span.start, span.stop):
            plan = _plan(needs[i], germs, float(program.nominal[i]), crowded)
            if isinstance(plan, SurrogateFit):
                fits[i] = plan
            else:
                figures[i] = plan
    failures: list[Failure] = []
    if fits:
        many = len(fits) > MANY_RESULTS
        failures = _grow(program, fits, request, power_of_two(most_points or _usual_points(program, many)))
        failures = merge_failures([*failures, *_probe(program, fits, request)])
        sampler = SurrogateSampler(germs, request, _SAMPLES_MANY if many else _SAMPLES)
        with threadpool_limits(1):
            figures |= {i: sampler.figures(fit) for i, fit in fits.items()}
    names = [output.name for output, _ in program.results()]
    count = max((fit.points for fit in fits.values()), default=0)
    notices = failure_notices("polynomial chaos", failures, count, [names[i] for i in fits if fits[i].failed])
    return Outcome([figures[i] for i in range(len(names))], notices, tuple(failures))


def _usual_points(program: Program, many: bool) -> int:
    if program.slow:
        return MOST_POINTS_SLOW
    return MOST_POINTS_MANY if many else MOST_POINTS


def _plan(need: Array | None, germs: Germs, value: float, crowded: bool) -> SurrogateFit | Figures:
    """A surrogate to fit, or the figures of a result that will have none."""
    if need is None:
        return Figures(reason=f"The dimension is too high: it depends on more than {MOST_ERRORS} random numbers.")
    if not len(need):
        return Figures(value, 0.0, (value, value))
    if crowded:
        return Figures(reason=f"Chaos fits {MOST_RESULTS} results at most. List fewer outputs, or this one first.")
    coordinates = need.tolist()
    heavy = dict.fromkeys(germs.names[c] for c in coordinates if not germs[c].degree or germs.names[c] in germs.unfit)
    if heavy:
        return Figures(reason=f"The tail of {listing(heavy)} is too heavy for an expansion, as with very few readings.")
    return SurrogateFit(coordinates, [germs[c] for c in coordinates])


def _grow(program: Program, fits: dict[int, SurrogateFit], request: Request, limit: int) -> list[Failure]:
    """Double the design, and refit, until each surrogate meets the target or a point fails for it."""
    target = ROUGH if program.slow else TARGET
    used = sorted({coordinate for fit in fits.values() for coordinate in fit.coordinates})
    points = sobol_points(len(used), limit, request.seed, "chaos design")
    place = {coordinate: row for row, coordinate in enumerate(used)}
    values = np.empty((len(fits), 0))  # (fits, points so far)
    failures: list[Failure] = []
    active = dict(enumerate(fits.values()))
    while active and values.shape[1] < limit:
        done = values.shape[1]
        count = min(max(2 * done, FIRST_POINTS), limit)
        design = _Design(program.sampler, used, points[:, done:count])
        new, failed = evaluate_points(program, design, count - done, request, f"Chaos, to {count} points")
        values = np.hstack([values, new[list(fits)]])
        failures = merge_failures([*failures, *failed])
        with threadpool_limits(1):
            for row, fit in list(active.items()):
                reached = _update(fit, points[[place[c] for c in fit.coordinates], :count], values[row], target)
                if fit.failed or (reached and done):  # the first design is too small to trust alone
                    del active[row]
    return failures


def _update(fit: SurrogateFit, points: Array, values: Array, target: float) -> bool:
    """Fit one result to its values at the design so far, and say whether that reaches the target."""
    fit.points = len(values)
    fit.failed = int((~np.isfinite(values)).sum())
    if fit.failed:
        return False
    if values.std() <= _FLAT * abs(values.mean()):
        fit.expansion = Expansion(np.zeros((1, len(fit.germs)), dtype=np.intp), values[:1], 0.0)
        return False  # only the whole design may say that a result is constant
    fit.expansion = _refit(fit, points, values, target)
    fit.stages.append(Stage(fit.points, fit.expansion.variance**0.5))
    return fit.expansion.error <= target


def _refit(fit: SurrogateFit, points: Array, values: Array, target: float) -> Expansion:
    """In the errors themselves; or where that is poor, in their ranks, which suit a result that levels off."""
    expansion = fit_expansion([germ.table(row) for germ, row in zip(fit.germs, points, strict=True)], values, target)
    fit.in_ranks = False
    if expansion.error > POOR and fit.has_moments:  # ranks would cut a heavy tail short
        other = fit_expansion([rank_germ().table(row) for row in points], values, target)
        fit.in_ranks = other.error < expansion.error
        return other if fit.in_ranks else expansion
    return expansion


def _probe(program: Program, fits: dict[int, SurrogateFit], request: Request) -> list[Failure]:
    """Try each good surrogate far out along each axis, where a small design has no points."""
    good = {
        i: (fit, fit.expansion)
        for i, fit in fits.items()
        if not fit.failed and fit.expansion and fit.expansion.error <= POOR
    }
    if not good:
        return []
    colours = colour([np.array(fit.coordinates) for fit, _ in good.values()], program.sampler.dimension)
    moved = colours[:, None] == np.arange(colours.max() + 1)  # (coordinates, colours)
    points = np.hstack([np.where(moved, _PROBE, _MEDIAN), np.where(moved, 1 - _PROBE, _MEDIAN)])
    design = _Design(program.sampler, list(range(len(colours))), points)
    values, failures = evaluate_points(program, design, points.shape[1], request, "Chaos, tails")
    for i, (fit, expansion) in good.items():
        fit.points += points.shape[1]
        fit.failed = int((~np.isfinite(values[i])).sum())
        tables = [germ.table(points[c]) for germ, c in zip(fit.variables, fit.coordinates, strict=True)]
        misses = values[i] - expansion(tables)
        variance = max(expansion.variance, (_ROUNDING * expansion.coefficients[0]) ** 2, _TINY)
        fit.tail_error = _TAIL * float(misses @ misses) / float(variance)
    return failures
