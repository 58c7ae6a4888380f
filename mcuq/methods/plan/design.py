"""Where to measure: a [plan.design] section turned into runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.fitting.noise import scatter_mode
from mcuq.methods.plan import layouts
from mcuq.methods.plan.exchange import Problem
from mcuq.methods.plan.information import GENERAL_CRITERIA, Information, information
from mcuq.methods.plan.region import Region
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sheet import run_sheet
from mcuq.methods.plan.truth import Truth
from mcuq.results.plan import Design
from mcuq.study.plan_schema import DesignSection

_REFERENCE_RUNS = 24  # for each parameter, in the large design that efficiencies are measured against
_SOUND_EFFICIENCY = 0.5  # the D-efficiency that keeps the settings of a design apart
_LEAST_EFFICIENCY = 1e-9  # stands in for min_d_efficiency = 0, which has no logarithm
_SAME_POINT_PLACES = 9  # points of the unit cube that agree to so many decimals are replicates
_APART = 0.02  # of the range: nearer points count as one when points are placed to test for lack of fit
_SETTING_PLACES = 6  # a setting is given to about a millionth of its range


@dataclass(frozen=True)
class DesignedRuns:
    """The runs of a campaign."""

    cube: Array  # (factors, points): the new points of each group, in the unit cube
    runs: Runs  # the runs that are kept, and then the new ones
    totals: Array | None  # of the new runs, where the search has them


@dataclass(frozen=True)
class _Merit:
    """How well a design serves its fit. The degrees of freedom are those of the group that has fewest."""

    efficiency: float | None = None
    present_efficiency: float | None = None
    lack_of_fit_dof: int | None = None
    pure_error_dof: int | None = None


class Designer(Region):
    """Lays out any number of runs for the section's fit, with the study's present instruments."""

    def __init__(self, truth: Truth, section: DesignSection, seed: int) -> None:
        super().__init__(truth, section)
        self.seed = seed
        self._designs: dict[int | None, DesignedRuns] = {}

    @cached_property
    def _information(self) -> Information:
        return information(self)

    def _large_design(self, problem: Problem) -> Array:
        """The counts of an optimal design with no runs kept, and so many new ones that whole numbers hardly matter."""
        return problem.search(_REFERENCE_RUNS * self.parameters, np.zeros_like(self._information.made))

    @cached_property
    def _problem(self) -> Problem:
        """The design problem. One that serves a named result has a ceiling on its D score."""
        problem = self._information.problem
        if self.section.criterion in GENERAL_CRITERIA:
            return problem
        d_problem = replace(problem, loss=None)
        best = float(_score_of_one_run(d_problem, self._large_design(d_problem)))
        least = self.section.min_d_efficiency
        if least is None:
            # Few runs at a setting are no harm, if the settings lie apart and the result needs them all.
            free = replace(problem, ceiling=np.inf)
            counts = self._large_design(free)
            lie_apart = _score_of_one_run(d_problem, np.sign(counts)) <= best - np.log(_SOUND_EFFICIENCY)
            if lie_apart and free.needs_every_parameter(counts):
                return free
            least = _SOUND_EFFICIENCY
        # The D-efficiency of a design is exp(best - score).
        return replace(problem, ceiling=best - np.log(max(least, _LEAST_EFFICIENCY)))

    @cached_property
    def _reference(self) -> Array:
        """The counts of a large optimal design."""
        return self._large_design(self._problem)

    @cached_property
    def _ideal(self) -> Array:
        """The counts of a large optimal design that is free of min_d_efficiency."""
        if self._problem.ceiling in (None, np.inf):
            return self._reference
        free = replace(self._problem, ceiling=np.inf)
        return free.search(int(self._reference.sum()), np.zeros_like(self._information.made), self._reference)

    def _efficiency(self, problem: Problem, totals: Array, sizes: Array) -> float:
        """The ideal design's variance over that of these totals, run for run. `sizes` are the runs of each group."""
        ideal = problem.total(self._ideal) / self._ideal.sum()
        ideal_score, score = problem.score(np.array([ideal, totals / sizes[:, None, None]]))
        return float(min(np.exp(ideal_score - score), 1))

    @cached_property
    def _made_counts(self) -> Array:
        """The runs made in each group that gets new ones."""
        if not self.experiment.measured:
            return np.zeros(len(self.groups), dtype=int)
        return np.bincount(self.member)[self.groups]

    @cached_property
    def _made_points(self) -> list[Array]:
        """The distinct points of each group's runs, each as (factors, points) in the unit cube."""
        cubes = (self.to_cube(self.x[:, self.member == group]) for group in self.groups)
        return [np.unique(cube.round(_SAME_POINT_PLACES), axis=1) for cube in cubes]

    def _kept(self, made: Array) -> Array:
        """Totals or counts of the runs made, if the design keeps them; or else zeros."""
        return made if self.keeps else np.zeros_like(made)

    @cached_property
    def fewest(self) -> int:
        """The fewest new runs that determine the fit, check it as asked, and leave its scatter a degree of freedom."""
        if self.fit is None:
            return 1
        if self.keeps:
            made = min(points.shape[1] for points in self._made_points)
            return max(1, self.parameters + self.section.lack_of_fit - made)
        return self.parameters + max(self.section.lack_of_fit, int(scatter_mode(self.fit).is_estimated))

    def lay_out(self, points: int | None) -> DesignedRuns:
        """So many new runs for each group."""
        if points not in self._designs:
            self._designs[points] = self._optimal(points) if self.section.layout == "optimal" else self._fixed(points)
        return self._designs[points]

    def _check_count(self, points: int) -> None:
        if points >= self.fewest:
            return
        problem = (
            f"{self.parameters} parameters and lack_of_fit = {self.section.lack_of_fit} need {self.fewest} points."
        )
        if points < self.parameters and not self.keeps:
            problem = self.singular(f"{points} points" if points > 1 else "1 point", f"Ask for {self.fewest} or more")
        raise StudyError(problem, "plan.design.points")

    def _optimal(self, points: int | None) -> DesignedRuns:
        """The best design. Without a number of points, it has as many as the largest group has now."""
        if points is None and not self.experiment.measured:
            raise StudyError("say how many runs, as in points = 12.", "plan.design.points")
        points = points or int(self._made_counts.max())
        if points < self.parameters or self.section.lack_of_fit:
            self._check_count(points)
        cube, runs = self.candidates
        problem = self._problem
        fixed = self._kept(self._information.made)
        reference = self._reference
        start = None
        if points > reference.sum() / 2 and not self.keeps:
            start = reference * points // reference.sum()  # a large design has nearly the reference's proportions
        counts = problem.search(points, fixed, start)
        if self.section.lack_of_fit:
            counts = self._with_checks(counts, fixed)
        if not np.isfinite(problem.score(fixed + problem.total(counts))):
            raise StudyError(self.singular("no points in this range", "Widen it"), "plan.design")
        chosen = np.repeat(np.arange(len(counts)), counts)
        chosen = chosen[np.lexsort(cube[::-1, chosen])]  # in order of the first factor, then of the second
        rows = (np.arange(len(self.groups))[:, None] * cube.shape[1] + chosen).ravel()
        return DesignedRuns(cube[:, chosen], self.with_kept(runs.take(rows)), problem.total(counts))

    def _with_checks(self, counts: Array, fixed: Array) -> Array:
        """Give some runs to the widest gaps, until there are enough distinct points, and place the rest anew."""
        cube, _ = self.candidates
        points = int(counts.sum())
        kept = min(self._made_points, key=lambda made: made.shape[1]) if self.keeps else cube[:, :0]
        checks = np.zeros_like(counts)
        while True:
            taken = _distinct(np.hstack([kept, cube[:, (counts + checks) > 0]]))
            if taken.shape[1] >= self.parameters + self.section.lack_of_fit:
                return counts + checks
            if checks.sum() >= points:
                raise StudyError("the range has too few levels for so many distinct points.", "plan.design.lack_of_fit")
            checks[layouts.farthest(cube, taken)] += 1
            counts = self._problem.search(points - int(checks.sum()), fixed + self._problem.total(checks))

    def _fixed(self, points: int | None) -> DesignedRuns:
        """A factorial or space-filling design."""
        section = self.section
        with located("plan.design.points"):
            cube = layouts.fixed_layout(section.layout, len(self.axes), points, section.levels, self.seed)
        cube = cube[:, np.lexsort(cube[::-1])]
        distinct = np.unique(cube, axis=1).shape[1]
        if self.fit is not None and not self.keeps and distinct < self.parameters + section.lack_of_fit:
            fix = "Give more levels" if section.layout == "factorial" else "Ask for more points"
            if distinct < self.parameters:
                problem = self.singular(f"{distinct} distinct points", fix)
            else:
                problem = f"{distinct} distinct points leave too few for lack_of_fit = {section.lack_of_fit}. {fix}."
            raise StudyError(problem, "plan.design")
        return DesignedRuns(cube, self.with_kept(self.runs_at(cube)), None)

    def can_analyse(self, designed: DesignedRuns) -> bool:
        """Whether the campaign leaves its fit's scatter a degree of freedom, if it needs one."""
        if self.fit is None or self.keeps:
            return True
        return bool(designed.cube.shape[1] >= self.parameters + int(scatter_mode(self.fit).is_estimated))

    def record(self, designed: DesignedRuns) -> Design:
        """The design as it is reported, with its run sheet but without predicted results."""
        runs = designed.runs
        new = runs.take(np.flatnonzero(runs.new))
        merit = _Merit() if self.fit is None else self._merit(designed, new)
        settings = _tidy(self.to_settings(designed.cube), np.ptp(self.range, axis=1))
        first_runs = [int(np.flatnonzero(self.member == group)[0]) for group in self.groups]
        present = self.made_settings() if self.experiment.measured else np.empty((0, 0))
        return Design(
            fit=self.section.fit,
            layout=self.section.layout,
            criterion=self.section.criterion,
            factors=tuple(self.factors),
            units=tuple(unit.text for unit in self.units),
            range=tuple((low, high) for low, high in self.range.tolist()),
            points=tuple(settings[0].tolist()) if len(settings) == 1 else tuple(map(tuple, settings.T.tolist())),
            groups=tuple({key: self.made.labels(key)[row] for key in self.by} for row in first_runs if self.by),
            kept=len(runs) - len(new),
            efficiency=merit.efficiency,
            present_efficiency=merit.present_efficiency,
            lack_of_fit_dof=merit.lack_of_fit_dof,
            pure_error_dof=merit.pure_error_dof,
            run_sheet=run_sheet(self.experiment, runs, self.by, self._aims(settings, new), self.seed),
            present_points=tuple(map(tuple, present.T.tolist())),
        )

    def _merit(self, designed: DesignedRuns, new: Runs) -> _Merit:
        """With n runs at m distinct points, lack of fit has m - p degrees of freedom and pure error has n - m."""
        if designed.totals is None:
            informed = information(self, new)
            problem = informed.problem
            totals = self._kept(informed.made) + informed.proposed
        else:
            informed = self._information
            problem = self._problem
            totals = self._kept(informed.made) + designed.totals
        if not np.isfinite(problem.score(totals)):
            raise StudyError(self.singular(f"this {self.section.layout} layout", "Give more levels"), "plan.design")
        sizes = designed.cube.shape[1] + self._kept(self._made_counts)
        efficiency = self._efficiency(problem, totals, sizes)
        present = self._efficiency(problem, informed.made, self._made_counts) if self.experiment.measured else None
        points = designed.cube.round(_SAME_POINT_PLACES)
        by_group = [np.hstack([made, points]) for made in self._made_points] if self.keeps else [points]
        distinct = np.array([np.unique(group_points, axis=1).shape[1] for group_points in by_group])
        return _Merit(efficiency, present, int((distinct - self.parameters).min()), int((sizes - distinct).min()))

    def _aims(self, settings: Array, new: Runs) -> dict[str, Array]:
        """What to set in each new run, by header: each factor, and the one reading that sets a computed factor."""
        aims = {
            _titled(text, unit.text): np.tile(values, len(self.groups))
            for text, unit, values in zip(self.factors, self.units, settings, strict=True)
        }
        for text, adjustment in zip(self.factors, self.adjustments, strict=True):
            if text not in self.experiment.spec.inputs and len(adjustment.rates) == 1:
                aims |= {_titled(column, new.unit(column)): new.values[column] for column in adjustment.rates}
        return aims


def _score_of_one_run(problem: Problem, counts: Array) -> Array:
    """The score of a design's proportions, whatever its size."""
    return problem.score(problem.total(counts) / counts.sum())


def _titled(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit and unit != "1" else name


def _tidy(settings: Array, spans: Sequence[float] | Array) -> Array:
    """Settings (factors, points) without the rounding errors of arithmetic. Adding 0 turns -0.0 into 0.0."""
    places = _SETTING_PLACES - np.floor(np.log10(spans)).astype(int)
    factors = zip(settings.tolist(), places.tolist(), strict=True)
    return np.array([[round(value, decimals) + 0.0 for value in values] for values, decimals in factors])


def _distinct(cube: Array) -> Array:
    """The points that lie apart from those before them in at least one factor."""
    kept: list[int] = []
    for at in range(cube.shape[1]):
        if not kept or np.abs(cube[:, kept] - cube[:, [at]]).max(axis=0).min() > _APART:
            kept.append(at)
    return cube[:, kept]
