"""Where to measure: a [plan.design] section turned into runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.fitting.noise import scatter_mode
from mcuq.methods.plan import layouts
from mcuq.methods.plan.campaign import Campaign, Truth
from mcuq.methods.plan.exchange import Problem, moments
from mcuq.methods.plan.information import gradients_of, point_terms
from mcuq.methods.plan.region import Region
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sheet import run_sheet
from mcuq.results.plan import Design
from mcuq.study.plan_schema import DesignSection

_REFERENCE = 24  # runs a parameter in the design that efficiencies are measured against
_SOUND = 0.5  # the D-efficiency that keeps the settings of a design apart


@dataclass(frozen=True)
class DesignedRuns:
    """The runs of a campaign. `cube` holds each group's new points in the unit cube, as (factors, points)."""

    cube: Array
    runs: Runs
    totals: Array | None  # of the new runs, as a Problem counts them


class Designer(Region):
    """Lays out any number of runs for the section's fit, with the study's present instruments."""

    def __init__(self, truth: Truth, section: DesignSection, seed: int) -> None:
        super().__init__(truth, section)
        self.seed = seed
        self._layouts: dict[int | None, DesignedRuns] = {}

    def _information(self, extra: Runs | None = None) -> tuple[Problem, Array, Array]:
        """The design problem, and in its terms the totals of the runs made and of these extra ones."""
        cube, runs = self.candidates
        name, count, made = str(self.section.fit), len(runs), len(self.made) * self.experiment.measured
        if self.section.criterion == "I":
            nodes, mean = layouts.quadrature(len(self.axes))
            runs = runs + self._at(nodes)
        placed = len(runs)
        runs = runs if extra is None else runs + extra
        runs = (runs + self.made if made else runs).numbered(self.by)
        named = self.section.criterion not in ("D", "I")
        if np.unique(cube, axis=1).shape[1] < self.parameters:
            raise StudyError(self._singular(f"{cube.shape[1]} settings", "Give more levels"), "plan.design.levels")
        with located("plan.design.criterion"):
            campaign = Campaign.of(self.truth, runs, [self.section.criterion] * named, [name])
        fit = campaign.predict().fits[name]
        order = np.argsort(runs.rows_of(fit.points.index))  # type: ignore[arg-type]
        slopes, weights, variances = (part[order] for part in point_terms(fit))
        shape = (len(self.groups), cube.shape[1])
        gradients = gradients_of(campaign, name) if named else None
        numbers = fit.points.groups.member[order]
        own = numbers[:count].reshape(shape)[:, 0]
        if not variances[:count].min() > 1e-24 * max(np.mean(fit.points.values[0] ** 2), 1e-270):
            variances = 1 / weights  # no noise is stated or seen: it is as the weights imply
        # Coordinates in which the candidates' information is the identity keep every matrix well conditioned.
        scaled = (slopes * np.sqrt(weights)[:, None])[:count].reshape(*shape, -1)
        bases = np.linalg.inv(np.linalg.qr(scaled / np.sqrt(shape[1]), mode="r"))
        place = np.array([own.tolist().index(g) if g in own else -1 for g in range(numbers.max() + 1)])[numbers]
        slopes = np.einsum("ik,ikl->il", slopes, bases[place])
        size = np.median(variances[:count] * weights[:count])
        terms = moments(slopes, weights, variances / size)
        parts = [part[:count].reshape(*shape, *part.shape[1:]) for part in (slopes, weights, variances / size)]
        loss = None
        if self.section.criterion == "I":
            over_range = slopes[count:placed].reshape(shape[0], len(mean), -1)
            loss = np.einsum("c,gck,gcl->gkl", mean, over_range, over_range)
        elif gradients is not None:
            turned = np.einsum("rgk,gkl->rgl", gradients[:, own], bases)
            loss = np.einsum("rgk,rgl->gkl", turned, turned)
            if not loss.any():
                cause = f"{self.section.criterion} does not rest on {name}, in the groups that get new runs"
                raise StudyError(f'{cause}. Name a result that does, or "D" or "I".', "plan.design.criterion")

        def totals(rows: Array) -> Array:
            return np.stack([terms[:, rows[place[rows] == g]].sum(axis=1) for g in range(shape[0])], axis=1)

        rest = np.arange(placed, len(runs))
        split = len(rest) - made
        return Problem(parts[0], parts[1], parts[2], loss), totals(rest[split:]), totals(rest[:split])

    @cached_property
    def _problem(self) -> tuple[Problem, Array]:
        problem, made, _ = self._information()
        if self.section.criterion in ("D", "I"):
            return problem, made
        plain = replace(problem, loss=None)
        counts = plain.search(_REFERENCE * self.parameters, 0 * made)
        best = float(plain.score(plain.total(counts) / counts.sum()))
        least = self.section.min_d_efficiency
        if least is None:
            # Few runs at a setting are no harm, if the settings lie apart and the result needs them all.
            free = replace(problem, ceiling=np.inf)
            counts = free.search(_REFERENCE * self.parameters, 0 * made)
            settings = np.sign(counts)
            apart = plain.score(plain.total(settings) / settings.sum()) <= best - np.log(_SOUND)
            if apart and free.needs_every_parameter(counts):
                return free, made
            least = _SOUND
        return replace(problem, ceiling=best - np.log(max(least, 1e-9))), made

    @cached_property
    def _reference(self) -> Array:
        """The runs of a large optimal design."""
        problem, made = self._problem
        return problem.search(_REFERENCE * self.parameters, 0 * made)

    @cached_property
    def _ideal(self) -> Array:
        """The same, free of min_d_efficiency."""
        problem, made = self._problem
        if problem.ceiling in (None, np.inf):
            return self._reference
        return replace(problem, ceiling=np.inf).search(int(self._reference.sum()), 0 * made, self._reference)

    def _efficiency(self, problem: Problem, totals: Array, sizes: Array) -> float:
        best = problem.total(self._ideal) / self._ideal.sum()
        scores = problem.score(np.array([best, totals / sizes[:, None, None]]))
        return float(min(np.exp(scores[0] - scores[1]), 1))

    @cached_property
    def _sizes(self) -> Array:
        """The runs made in each group that gets new ones."""
        return np.bincount(self.member)[self.groups] * self.experiment.measured

    def _singular(self, what: str, fix: str) -> str:
        return f"the design is singular: {what} cannot determine the {self.parameters} parameters of the fit. {fix}."

    @cached_property
    def fewest(self) -> int:
        """The fewest new runs that determine the fit, check it as asked, and leave its scatter a degree of freedom."""
        if self.fit is None:
            return 1
        spare = max(self.section.lack_of_fit, int(scatter_mode(self.fit).is_estimated))
        if not self.keeps:
            return self.parameters + spare
        return max(1, self.parameters + self.section.lack_of_fit - min(len(own.T) for own in self._made_points))

    @cached_property
    def _made_points(self) -> list[Array]:
        """The distinct points of each group's runs."""
        return [np.unique(self._cube(self.x[:, self.member == g]).round(9), axis=1) for g in self.groups]

    def lay_out(self, points: int | None) -> DesignedRuns:
        """So many new runs for each group."""
        if points not in self._layouts:
            self._layouts[points] = self._optimal(points) if self.section.layout == "optimal" else self._fixed(points)
        return self._layouts[points]

    def _check_count(self, points: int) -> None:
        if points >= self.fewest:
            return
        problem = (
            f"{self.parameters} parameters and lack_of_fit = {self.section.lack_of_fit} need {self.fewest} points."
        )
        if points < self.parameters and not self.keeps:
            problem = self._singular(f"{points} point{'s' * (points > 1)}", f"Ask for {self.fewest} or more")
        raise StudyError(problem, "plan.design.points")

    def _optimal(self, points: int | None) -> DesignedRuns:
        if points is None and not self.experiment.measured:
            raise StudyError("say how many runs, as in points = 12.", "plan.design.points")
        points = points or int(self._sizes.max())
        if points < self.parameters or self.section.lack_of_fit:
            self._check_count(points)
        (cube, runs), (problem, made) = self.candidates, self._problem
        fixed, large = made * self.keeps, self._reference
        start = large * points // large.sum() if points > large.sum() / 2 and not self.keeps else None
        counts = problem.search(points, fixed, start)
        if self.section.lack_of_fit:
            counts = self._with_checks(counts, fixed)
        if not np.isfinite(problem.score(fixed + problem.total(counts))):
            raise StudyError(self._singular("no points in this range", "Widen it"), "plan.design")
        chosen = np.repeat(np.arange(len(counts)), counts)
        chosen = chosen[np.lexsort(cube[::-1, chosen])]
        rows = (np.arange(len(self.groups))[:, None] * cube.shape[1] + chosen).ravel()
        return DesignedRuns(cube[:, chosen], self._with_kept(runs.take(rows)), problem.total(counts))

    def _with_checks(self, counts: Array, fixed: Array) -> Array:
        """Give some runs to the widest gaps, until there are enough distinct points, and place the rest anew."""
        cube, problem, points = self.candidates[0], self._problem[0], int(counts.sum())
        old = min(self._made_points, key=lambda own: own.shape[1]) if self.keeps else cube[:, :0]
        checks = np.zeros_like(counts)
        while True:
            taken = _distinct(np.hstack([old, cube[:, (counts + checks) > 0]]))
            if taken.shape[1] >= self.parameters + self.section.lack_of_fit:
                return counts + checks
            if checks.sum() >= points:
                raise StudyError("the range has too few levels for so many distinct points.", "plan.design.lack_of_fit")
            checks[layouts.farthest(cube, taken, 1)] += 1
            counts = problem.search(points - int(checks.sum()), fixed + problem.total(checks))

    def _fixed(self, points: int | None) -> DesignedRuns:
        section = self.section
        with located("plan.design.points"):
            cube = layouts.fixed_layout(section.layout, len(self.axes), points, section.levels, self.seed)
        cube = cube[:, np.lexsort(cube[::-1])]
        distinct = np.unique(cube, axis=1).shape[1]
        if self.fit is not None and not self.keeps and distinct < self.parameters + section.lack_of_fit:
            fix = "Give more levels" if section.layout == "factorial" else "Ask for more points"
            short = f"{distinct} distinct points leave too few for lack_of_fit = {section.lack_of_fit}. {fix}."
            problem = self._singular(f"{distinct} distinct points", fix) if distinct < self.parameters else short
            raise StudyError(problem, "plan.design")
        return DesignedRuns(cube, self._with_kept(self._at(cube)), None)

    def can_analyse(self, layout: DesignedRuns) -> bool:
        """Whether the campaign leaves its fit's scatter a degree of freedom."""
        return (
            self.fit is None
            or self.keeps
            or layout.cube.shape[1] > self.parameters - (not scatter_mode(self.fit).is_estimated)
        )

    def record(self, layout: DesignedRuns) -> Design:
        section, runs, count = self.section, layout.runs, layout.cube.shape[1]
        new = runs.take(np.flatnonzero(runs.new))
        efficiency = present = lack = pure = None
        if self.fit is not None:
            problem, made, totals = self._information(new) if layout.totals is None else (*self._problem, layout.totals)
            if not np.isfinite(problem.score(made * self.keeps + totals)):
                raise StudyError(self._singular(f"this {section.layout} layout", "Give more levels"), "plan.design")
            efficiency = self._efficiency(problem, made * self.keeps + totals, count + self._sizes * self.keeps)
            present = self._efficiency(problem, made, self._sizes) if self.experiment.measured else None
            old = self._made_points if self.keeps else [layout.cube[:, :0]] * len(self.groups)
            distinct = np.array([np.unique(np.hstack([own, layout.cube.round(9)]), axis=1).shape[1] for own in old])
            lack = int((distinct - self.parameters).min())
            pure = int((count + self._sizes * self.keeps - distinct).min())
        numbers = _tidy(self._numbers(layout.cube), np.ptp(self.range, axis=1))
        aims = {
            _titled(text, unit.text): np.tile(own, len(self.groups))
            for text, unit, own in zip(self.factors, self.units, numbers, strict=True)
        }
        for text, adjustment in zip(self.factors, self.adjustments, strict=True):
            if text not in self.experiment.spec.inputs and len(adjustment.rates) == 1:
                aims |= {_titled(column, runs.unit(column)): new.values[column] for column in adjustment.rates}
        first = [int(np.flatnonzero(self.member == group)[0]) for group in self.groups]
        seen = self._numbers(self._cube(self.x[:, self.chosen])) if self.experiment.measured else np.empty((0, 0))
        return Design(
            fit=section.fit,
            layout=section.layout,
            criterion=section.criterion,
            factors=tuple(self.factors),
            units=tuple(unit.text for unit in self.units),
            range=tuple((low, high) for low, high in self.range.tolist()),
            points=tuple(numbers[0].tolist()) if len(numbers) == 1 else tuple(map(tuple, numbers.T.tolist())),
            groups=tuple({key: self.made.labels(key)[row] for key in self.by} for row in first if self.by),
            kept=len(runs) - len(new),
            efficiency=efficiency,
            present_efficiency=present,
            lack_of_fit_dof=lack,
            pure_error_dof=pure,
            run_sheet=run_sheet(self.experiment, runs, self.by, aims, self.seed),
            present_points=tuple(map(tuple, seen.T.tolist())),
        )


def _titled(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit and unit != "1" else name


def _tidy(numbers: Array, spans: Sequence[float] | Array) -> Array:
    """Rounded to a millionth of the range, which removes the arithmetic's dust."""
    places = 6 - np.floor(np.log10(spans)).astype(int)
    return np.array([[round(x, int(n)) + 0.0 for x in own] for own, n in zip(numbers.tolist(), places, strict=True)])


def _distinct(cube: Array) -> Array:
    """The points that are more than 2 % of the range from those before them."""
    kept: list[int] = []
    for at in range(cube.shape[1]):
        if not kept or np.abs(cube[:, kept] - cube[:, [at]]).max(axis=0).min() > 0.02:
            kept.append(at)
    return cube[:, kept]
