"""Giving costly models their polynomials, once the whole study is compiled.

A short pilot run with the models themselves shows which arguments each call gets in each row, inside solvers too.
Polynomials are fitted over those ranges. The pilot is then repeated with them, and they are kept only if every result
stays as it was. The pilot has a seed of its own, so the polynomials depend on the study alone.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.graph.node import Node, ancestors
from mcuq.graph.patches import Box, Patch, Patches, fit_patch
from mcuq.graph.schedule import Schedule
from mcuq.graph.surrogate import Surrogate
from mcuq.sources.feeds import RandomFeed
from mcuq.sources.sampler import Sampler

_TRIALS = 96  # of the pilot. They find a standard deviation to 7 %
_LEAST_TRIALS = 6
_MOST_CALLS = 200_000  # of models in a pilot, which then takes a few seconds
_MOST_VALUES = 20_000_000  # computed in a pilot
_EDGE_TRIALS = 8000  # of a second pilot, where a box reaches into another regime. They go out to about 3.7 u
_STRETCH = 1.35  # takes those to 5 u, which a million trials may reach

# Half-widths of a box in standard deviations, in the order in which they are tried. The first holds all the trials.
_REACHES = (7.0, 5.0, 3.5, 2.0, 1.0)
_COVERING_REACH = 3.5  # leaves about one trial in a thousand to the model
_LEAST_WIDTH = 1e-7  # of an argument that varies at all, so that the slope of its polynomial is no rounding error
# Errors of a polynomial, as shares of the standard deviation of its model's result in that row.
_AIMS = (1e-6, 1e-9)  # the second is for a study in which most of that uncertainty cancels
_ALLOWANCE = 100  # times the aim, for a single row: a model that iterates is too rough to be followed closely
_RESULT_TOLERANCE = 1e-3  # of a result's u, in every trial of the pilot: far below the last digit that is quoted
_QUARTILES_A_DEVIATION = 1.349  # the interquartile range of a normal distribution
_SOLVER_ROUNDING = 1e3  # times the bound on rounding: a solver stops within about 500 roundings of its root


class _Visited(NamedTuple):
    """Where the trials of one call went. All are (arguments + 1, rows), and end with its result."""

    mean: Array
    deviation: Array
    low: Array
    high: Array

    def box(self, rows: Array, reach: float) -> Box:
        """The one that holds all these rows. The widest also holds every trial of a long-tailed pilot."""
        mean, deviation, least, most = (field[:-1, rows] for field in self)
        half = np.where(most > least, np.maximum(reach * deviation, _LEAST_WIDTH * np.abs(mean)), 0)
        mean = np.where(most > least, mean, least)
        low, high = (mean - half).min(axis=1), (mean + half).max(axis=1)
        if reach < _REACHES[0]:
            return Box(low, high)
        return Box(np.minimum(low, least.min(axis=1)), np.maximum(high, most.max(axis=1)))


def fit_surrogates(context: Context, results: Sequence[Node]) -> None:
    """Give patches to the surrogates behind these results, and warn of trials that change their regime."""
    keys = {surrogate: key for key, surrogate in context.surrogates.values()}
    results = [node for node in results if node.leaves]
    if not keys or not results:
        return
    pilot = _Pilot(context, results, list(keys))
    trials = pilot.affordable(_TRIALS)
    exact, samples = pilot.run(trials)
    visited = {surrogate: _summary(of_call, surrogate.rows) for surrogate, of_call in samples.items()}
    near_edge: set[Surrogate] = set()
    for aim in _AIMS if visited else ():
        for surrogate, where in visited.items():
            fitter = _Fitter(surrogate, where, aim)
            with threadpool_limits(1):  # BLAS's threads slow such small fits, and their number could change a rounding
                patches = fitter.patches()
            surrogate.use(patches, fitter.is_covered)
            if fitter.met_edge:
                near_edge.add(surrogate)
        patched, _ = pilot.run(trials)
        if all(_agrees(context, *alike) for alike in zip(results, exact, patched, strict=True)):
            break
    else:
        for surrogate in visited:
            surrogate.use(None)
            with context.at(keys[surrogate]):
                context.warn(
                    "costly_trials",
                    f"{surrogate.call.model.name} is called in every trial, which is slow. Polynomials in the place "
                    "of the study's models would have changed a result in which nearly all the uncertainty cancels.",
                )
    if near_edge:
        is_quick = all(surrogate.patches for surrogate in visited)
        _, samples = pilot.run(pilot.affordable(_EDGE_TRIALS, calls_models=not is_quick))
        for surrogate in (surrogate for surrogate in samples if surrogate in near_edge):
            with context.at(keys[surrogate]):
                _warn_of_edge(context, surrogate, samples[surrogate], visited[surrogate])


class _Pilot:
    def __init__(self, context: Context, results: Sequence[Node], surrogates: Sequence[Surrogate]) -> None:
        self._surrogates = surrogates
        self._schedule = Schedule(results)
        self._sampler = Sampler(context.sources, context.copulas, (name for node in results for name in node.leaves))
        steps = ancestors(results)
        self._values = sum(step.rows for step in steps if step.leaves)
        self._calls = sum(step.rows for step in steps if isinstance(step.operation, Surrogate))

    def affordable(self, trials: int, calls_models: bool = True) -> int:
        if self._schedule.slow:
            return _LEAST_TRIALS
        if calls_models:
            trials = min(trials, _MOST_CALLS // max(self._calls, 1))
        return max(min(trials, _MOST_VALUES // self._values), _LEAST_TRIALS)

    def run(self, trials: int) -> tuple[list[Array], dict[Surrogate, Array]]:
        """The results, and the samples of each call that gave a value, as (row + arguments + result, samples)."""
        schedule = self._schedule
        draws = self._sampler.draw(RandomFeed(0, 0, "surrogates"), trials)
        visits: dict[Surrogate, list[Array]] = {surrogate: [] for surrogate in self._surrogates}
        for surrogate in visits:
            surrogate.visits = visits[surrogate]
        try:
            results = schedule.run(schedule.nominal | {leaf: draws[name] for name, leaf in schedule.leaves.items()})
        finally:
            for surrogate in visits:
                surrogate.visits = None
        samples = {surrogate: np.hstack(parts) for surrogate, parts in visits.items() if parts}
        return results, {surrogate: of_call[:, np.isfinite(of_call[-1])] for surrogate, of_call in samples.items()}


def _summary(samples: Array, rows: int) -> _Visited:
    """A row without samples has NaN."""
    row = samples[0].astype(np.intp)
    count = np.bincount(row, minlength=rows)
    fields = []
    for values in samples[1:]:
        mean = np.bincount(row, values, rows) / count
        deviation = np.sqrt(np.bincount(row, (values - mean[row]) ** 2, rows) / count)
        low, high = np.full((2, rows), np.nan)
        np.fmin.at(low, row, values)
        np.fmax.at(high, row, values)
        fields.append([mean, deviation, low, high])
    return _Visited(*np.swapaxes(fields, 0, 1))


class _Fitter:
    """Finds few patches for the rows of one call: it tries one for all, and halves the rows where that fails."""

    def __init__(self, surrogate: Surrogate, visited: _Visited, aim: float) -> None:
        self._surrogate = surrogate
        self._visited = visited
        self._aims = aim * visited.deviation[-1]  # (rows,)
        self.met_edge = False  # whether a box reached into a second regime
        self.is_covered = bool(np.isfinite(self._aims).all())

    def patches(self) -> Patches | None:
        patches: list[Patch] = []
        of_row = np.full(self._surrogate.rows, -1)
        seen = np.flatnonzero(np.isfinite(self._aims))
        waiting = [seen] if len(seen) else []
        while waiting:
            rows = waiting.pop()
            patch = self._of_single(rows) if len(rows) == 1 else self._fitted(rows, _REACHES[0], allowance=1)
            if patch is not None:
                of_row[rows] = len(patches)
                patches.append(patch)
            elif len(rows) > 1:
                waiting += self._halves(rows)
        return Patches.of(patches, of_row) if patches else None

    def _of_single(self, row: Array) -> Patch | None:
        for reach in _REACHES:
            self.is_covered &= reach >= _COVERING_REACH
            if patch := self._fitted(row, reach, _ALLOWANCE):
                return patch
        return None

    def _fitted(self, rows: Array, reach: float, allowance: float) -> Patch | None:
        met: set[str] = set()

        def within_one_regime(points: Array) -> Array:
            met.update(filter(None, self._surrogate.regimes(points).tolist()))
            return np.full(points.shape[1], np.nan) if len(met) > 1 else self._surrogate.exact(points)

        # A row that no error reaches has no spread, and is followed as closely as its neighbours are.
        _, _, low, high = (field[-1, rows] for field in self._visited)
        aims = self._aims[rows][high > low]
        aim = aims.min() if len(aims) else 0.0
        patch = fit_patch(within_one_regime, self._visited.box(rows, reach), aim)
        self.met_edge |= len(met) > 1 and len(rows) == 1
        return patch if patch is not None and patch.error <= allowance * aim else None

    def _halves(self, rows: Array) -> list[Array]:
        """Split along the argument that spans the widest range, measured by its own size."""
        means = self._visited.mean[:-1, rows]
        size = np.abs(means).max(axis=1) + _REACHES[0] * self._visited.deviation[:-1, rows].max(axis=1)
        widest = np.nan_to_num(np.ptp(means, axis=1) / size).argmax()
        return np.array_split(rows[np.argsort(means[widest], kind="stable")], 2)


def _agrees(context: Context, node: Node, exact: Array, patched: Array) -> bool:
    """Whether the polynomials leave a result, (rows, trials), as it was. Its spread is one that no outlier widens."""
    has_value = np.isfinite(exact)
    if (has_value & ~np.isfinite(patched)).any():
        return False
    rows = has_value.any(axis=1)
    if not rows.any():
        return True
    exact = np.where(has_value, exact, np.nan)[rows]
    low, high = np.nanquantile(exact, [0.25, 0.75], axis=1)
    allowed = _RESULT_TOLERANCE * (high - low) / _QUARTILES_A_DEVIATION
    gaps = np.nanmax(np.abs(patched[rows] - exact), axis=1)
    if (gaps <= allowed).all():
        return True
    rounding = _SOLVER_ROUNDING * context.linearisation.rounding(node)[rows]  # all that a solved balance has left
    return bool((gaps <= allowed + rounding).all())


def _warn_of_edge(context: Context, surrogate: Surrogate, samples: Array, visited: _Visited) -> None:
    """Warn for the row with most trials outside its usual regime; or, failing any, for one whose trials come near."""
    row = samples[0].astype(np.intp)
    points = samples[1:-1]
    name = surrogate.call.model.name
    if crossing := _crossing(surrogate, row, points):
        share, usual, other = crossing
        finding = f"about {100 * share:.2g} % of the trials of {name} pass from {usual} into {other}"
    else:
        centres = visited.mean[:-1, row]
        if not (crossing := _crossing(surrogate, row, centres + _STRETCH * (points - centres))):
            return
        _, usual, other = crossing
        finding = f"rare trials of {name} may pass from {usual} into {other}"
    context.warn(
        "regime_change",
        f"{finding}{', in the row where most do' if surrogate.rows > 1 else ''}. The result jumps or bends there, "
        "which linear propagation does not see. If the regime is known, give arguments that fix it.",
    )


def _crossing(surrogate: Surrogate, row: Array, points: Array) -> tuple[float, str, str] | None:
    """The largest share of a row's points that are outside its commonest regime, that regime, and the next."""
    regimes = np.empty(len(row), dtype=object)
    asked = np.ones(len(row), dtype=bool)
    if patches := surrogate.patches:  # a box holds one regime, so one point in each speaks for the others
        place = patches.of_row[row]
        _, inside = patches.at(lambda table: table[place], list(points))
        _, first, member = np.unique(place[inside], return_index=True, return_inverse=True)
        regimes[inside] = surrogate.regimes(points[:, inside][:, first])[member]
        asked = ~inside
    regimes[asked] = surrogate.regimes(points[:, asked])
    counts: Mapping[int, Counter[str]] = {number: Counter() for number in np.unique(row).tolist()}
    for number, regime in zip(row.tolist(), regimes.tolist(), strict=True):
        counts[number][regime] += 1
    crossings = []
    for count in counts.values():
        named = [(regime, number) for regime, number in count.most_common() if regime]
        if len(named) > 1:
            crossings.append((sum(number for _, number in named[1:]) / count.total(), named[0][0], named[1][0]))
    return max(crossings, default=None)
