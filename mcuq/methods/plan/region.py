"""The settings that a design may choose from, and the run that each would give."""

from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, listing, located, suggest
from mcuq.fitting.axis import Axis
from mcuq.fitting.points import Points
from mcuq.fitting.section import resolve, x_aliases
from mcuq.methods.plan import layouts
from mcuq.methods.plan.campaign import Truth, shown_unit
from mcuq.methods.plan.readings import like_those_made, read_columns, settle, x_adjustments, y_adjustment
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.stated import ends
from mcuq.registry import Regression
from mcuq.study.plan_schema import DesignSection
from mcuq.study.schema import FitSection
from mcuq.units.unit import parse_unit

_FAR = 10  # spans of the data


class Region:
    """The range of a design. A point of it is a column of a `cube`, from 0 to 1 in each factor."""

    def __init__(self, truth: Truth, section: DesignSection) -> None:
        self.truth, self.section = truth, section
        self.compiler, experiment = truth.compiler, truth.experiment
        self.experiment, self.factors = experiment, experiment.factors
        if experiment.runs is None:
            raise StudyError("a design needs readings that change from run to run, but these are fixed for a group.")
        self.made = experiment.runs
        self.fit: FitSection | None
        self.regression: Regression | None
        self.fit, self.regression = resolve(experiment.spec.fits[section.fit]) if section.fit else (None, None)
        self.by = list(dict.fromkeys(self.fit.by if self.fit else experiment.plan.where))
        self.member = self.made.members(self.by)
        self.chosen = self.made.matching(experiment.plan.where)
        self.groups = sorted(set(self.member[self.chosen].tolist()))
        self.keeps = section.keep and experiment.measured
        scope = self.compiler.compile(self._texts(), outputs=False).scope
        units = self.fit.x_unit if self.fit else None
        stated = units if isinstance(units, list) else [units] * len(self.factors)
        self.axes = [
            Axis(text, scope.read(text), parse_unit(unit) if unit is not None else None)
            for text, unit in zip(self.factors, stated, strict=False)
        ]
        self.units = [shown_unit(axis, self.regression) for axis in self.axes]
        with located("plan.design.range"):
            self.range = np.array(self._ranges())
        self.log_x = self.fit is not None and self.fit.model == "power_law"
        if self.log_x and (self._si(np.zeros((len(self.axes), 1))) <= 0).any():
            raise StudyError("a power law needs a range above 0.", "plan.design.range")
        self.x = self.compiler.read(self.factors, self.made)
        self._check_reach()
        self.adjustments = x_adjustments(
            self.compiler, self.made.take(np.flatnonzero(self.chosen)), self.factors, self.log_x
        )
        self.names: list[str] = []
        if self.fit is not None:
            first = self._at(np.full((len(self.axes), 2), 0.5), on_curve=False).numbered(self.by)
            self.names = self._points(first).form.names
        self.parameters = len(self.names)
        self._check_typical()

    def _texts(self) -> list[str]:
        texts = [*self.factors, *([self.fit.y] if self.fit else [])]
        others = self.compiler.order.uses.get(f"fits.{self.section.fit}", ())
        return [*texts, *(key.partition(".")[2] for key in others if not key.startswith("fits."))]

    def _ranges(self) -> list[tuple[float, float]]:
        stated = self.section.range
        if isinstance(stated, list):
            if len(self.factors) > 1:
                example = ", ".join(f"x{k + 1} = [0, 1]" for k in range(len(self.factors)))
                raise StudyError(f"this fit has {len(self.factors)} x, so give a range for each: {{ {example} }}.")
            return [ends(stated, self.units[0], self.factors[0])]
        names = {text: at for at, text in enumerate(self.factors)}
        names |= x_aliases(self.fit, self.regression) if self.fit else {}
        for name in set(stated) - set(names):
            raise StudyError(f'"{name}" is no x of the fit.{suggest(name, names)}')
        given = {names[name]: own for name, own in stated.items()}
        if missing := [text for at, text in enumerate(self.factors) if at not in given]:
            raise StudyError(f"there is no range for {listing(missing)}.")
        return [ends(given[at], self.units[at], text) for at, text in enumerate(self.factors)]

    def _check_reach(self) -> None:
        """A range far from the runs made is most often in the wrong unit."""
        if not self.experiment.measured or self.fit is None or self.section.expected is not None:
            return
        made = self._numbers(self._cube(self.x[:, self.chosen]))
        for text, unit, (low, high), own in zip(self.factors, self.units, self.range, made, strict=True):
            if max(own.min() - low, high - own.max()) > _FAR * np.ptp(own) or high - low < np.ptp(own) / _FAR**2:
                stated, seen = (
                    f"{a:g} to {b:g} {unit.text}".rstrip() for a, b in ((low, high), (own.min(), own.max()))
                )
                message = (
                    f"plan.design.range: {text} is to run from {stated}, but the runs made go from {seen}. "
                    "Check the unit. The design takes the fitted curve to hold over all of its range."
                )
                self.experiment.notices.append(Notice("extrapolation", message))

    def _check_typical(self) -> None:
        """Without data, what the settings and the curve do not fix must be given."""
        experiment = self.experiment
        if experiment.measured:
            return
        experiment.set_by_design |= {column for adjustment in self.adjustments for column in adjustment.rates}
        if self.fit is None:
            return
        own = read_columns(self.compiler, self.made, self.fit.y)
        own = {name: own[name] for name in own.keys() - read_columns(self.compiler, self.made, *self.factors).keys()}
        has_curve = self.section.expected is not None or self.fit.formula is not None
        if len(own) == 1:
            experiment.set_by_design |= set(*own.values())
        if not has_curve:
            message = (
                f"without data or plan.design.expected, {self.section.fit} is taken as flat. Errors of x then have no "
                "effect, and errors in per cent are the same over the range."
            )
            experiment.notices.append(Notice("flat_curve", message))
        experiment.require_typical(experiment.inputs_of(*self.factors, self.fit.y), planned=True)

    def _numbers(self, cube: Array) -> Array:
        low, high = self.range.T[:, :, None]
        return low * (1 - cube) + high * cube

    def _si(self, cube: Array) -> Array:
        pairs = zip(self._numbers(cube), self.axes, self.units, strict=True)
        return np.array([own * unit.factor + axis.quantity.zero(unit) for own, axis, unit in pairs])

    def _cube(self, x: Array) -> Array:
        low, high = (self._si(np.full((len(x), 1), end)) for end in (0.0, 1.0))
        return (x - low) / (high - low)

    def _points(self, runs: Runs) -> Points:
        assert self.fit is not None
        self._scope = self.compiler.compile(self._texts(), runs, outputs=False).scope
        with np.errstate(all="ignore"), located(f"fits.{self.section.fit}"):
            return Points(self._scope, self.fit, self.regression)

    def _at(self, cube: Array, on_curve: bool = True) -> Runs:
        """A new run at each of these points in each group, group after group."""
        compiler, settings = self.compiler, self._si(cube)
        member = np.where(self.chosen, self.member, -1)
        runs = like_those_made(self.made, self.x, member, self.groups, settings).numbered(self.by)
        target = np.tile(settings, len(self.groups))
        runs, reached = settle(lambda trial: compiler.read(self.factors, trial), runs, self.adjustments, target)
        if not reached.all():
            where = listing(f"{x:g}" for x in self._numbers(cube)[:, reached.argmin() % cube.shape[1]])
            columns = listing(column for adjustment in self.adjustments for column in adjustment.rates)
            raise StudyError(f"no reading of {columns} gives {listing(self.factors)} = {where}.", "plan.design.range")
        if self.fit is None or not on_curve:
            return runs
        points, text = self._points(runs), self.fit.y
        with np.errstate(all="ignore"):
            curve = np.broadcast_to(self.truth.curve(self._scope, str(self.section.fit), self.fit, points), len(runs))
            numbers = np.exp(curve) if points.form.log_y else curve
        if not np.isfinite(numbers).all():
            raise StudyError(f"the curve of {self.section.fit} is not finite over this range.", "plan.design.range")
        y = np.empty((1, len(runs)))
        restored = points.y.restore(self._scope.context.graph.constant(numbers), points.index)
        y[0, runs.rows_of(points.index)] = restored.nominal
        adjustment = y_adjustment(compiler, runs, text, read_columns(compiler, runs, *self.factors), points.form.log_y)
        return (
            runs if adjustment is None else settle(lambda trial: compiler.read([text], trial), runs, [adjustment], y)[0]
        )

    def _with_kept(self, new: Runs) -> Runs:
        return (self.made + new if self.keeps else new).numbered(self.by)

    @cached_property
    def candidates(self) -> tuple[Array, Runs]:
        cube = layouts.candidates(len(self.axes), self.section.levels, self.parameters)
        runs = self._at(cube)
        points = self._points(runs)
        own = np.max([part / (part.max() or 1) for (j, k), part in points.covariances.items() if j == k], axis=0)
        if own.min() < 1e-20 * own.max():
            what = "the error of " + points.y.text if len(points.covariances) == 1 else "every error"
            at = runs.rows_of(points.index)[own.argmin()] % cube.shape[1]  # type: ignore[index]
            where = listing(f"{x:g}" for x in self._numbers(cube)[:, at])
            raise StudyError(
                f"{what} vanishes at {listing(self.factors)} = {where}, so one run there would "
                'be exact. Add an absolute part, as in u = "2 % + 0.01", or narrow the range.',
                "plan.design.range",
            )
        return cube, runs
