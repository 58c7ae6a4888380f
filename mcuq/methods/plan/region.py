"""The settings that a design may choose from, and the run that each would give."""

from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, listing, located, suggest
from mcuq.expressions.scope import Scope
from mcuq.fitting.axis import Axis
from mcuq.fitting.points import Points
from mcuq.fitting.section import resolve, x_aliases
from mcuq.methods.plan import layouts
from mcuq.methods.plan.further_runs import refuse_rows_of_a_log
from mcuq.methods.plan.readings import adjust_to, like_those_made, read_columns, x_adjustments, y_adjustment
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.stated import ends, warn_of_turns
from mcuq.methods.plan.truth import Truth, shown_unit
from mcuq.registry import Regression
from mcuq.study.plan_schema import DesignSection
from mcuq.study.schema import FitSection
from mcuq.units.unit import parse_unit

# A range is suspect if it ends so many spans of the data beyond them, or if their span is so many times its own.
_FAR_BEYOND = 10
_FAR_NARROWER = 100

_ROUNDED_COUNT = 1e-6  # an expected count of 0 may come out this far below by rounding
_VANISHING = 1e-20  # of the largest variance over the range: a smaller one would take all the weight of the fit


class Region:
    """The range of a design, and the runs within it.

    Points are held as (factors, points) in three ways: a `cube` runs from 0 to 1 over the range, `settings` are in the
    units that the plan states, and `x` is in SI.
    """

    def __init__(self, truth: Truth, section: DesignSection) -> None:
        experiment = truth.experiment
        self.truth = truth
        self.section = section
        self.compiler = truth.compiler
        self.experiment = experiment
        self.factors = experiment.factors
        if experiment.runs is None:
            raise StudyError("a design needs readings that change from run to run, but these are fixed for a group.")
        self.made = experiment.runs
        self.fit: FitSection | None = None
        self.regression: Regression | None = None
        if section.fit:
            self.fit, self.regression = resolve(experiment.spec.fits[section.fit])
        self.by = list(dict.fromkeys(self.fit.by if self.fit else experiment.plan.where))  # the keys of a group
        self.member = self.made.members(self.by)  # the group of each run made
        self.chosen = self.made.matching(experiment.plan.where)  # whether plan.where chooses each run made
        self.groups = sorted(set(self.member[self.chosen].tolist()))  # those that get new runs
        self.keeps = section.keep and experiment.measured
        if experiment.measured:
            self._refuse_a_log()
        self.axes = self._axes()
        self.units = [shown_unit(axis, self.regression) for axis in self.axes]
        with located("plan.design.range"):
            self.range = np.array(self._ranges())  # (factors, 2): the lowest and the highest setting
        log_x = self.fit is not None and self.fit.model == "power_law"
        if log_x and (self._to_si(np.zeros((len(self.axes), 1))) <= 0).any():
            raise StudyError("a power law needs a range above 0.", "plan.design.range")
        self.x = self.compiler.read(self.factors, self.made)
        self._check_reach()
        chosen_runs = self.made.take(np.flatnonzero(self.chosen))
        self.adjustments = x_adjustments(self.compiler, chosen_runs, self.factors, log_x)
        self.parameter_names: list[str] = []
        if self.fit is not None:
            in_the_middle = self._runs_at_x(np.full((len(self.axes), 2), 0.5)).numbered(self.by)
            self.parameter_names = self._points(self._scope(in_the_middle)).form.names
        self.parameters = len(self.parameter_names)
        self._check_typical()

    def _scope(self, runs: Runs | None = None) -> Scope:
        """A scope on these runs that holds the factors, and all that the fit reads but for other fits."""
        texts = [*self.factors, self.fit.y] if self.fit else list(self.factors)
        used = self.compiler.order.uses.get(f"fits.{self.section.fit}", ())
        texts += [key.partition(".")[2] for key in used if not key.startswith("fits.")]
        return self.compiler.compile(texts, runs, outputs=False).scope

    def _refuse_a_log(self) -> None:
        scope = self._scope()
        with np.errstate(all="ignore"):
            for text in [*self.factors, self.fit.y] if self.fit else self.factors:
                scope.read(text)
        refuse_rows_of_a_log(scope.context, self.made.name)

    def _points(self, scope: Scope) -> Points:
        assert self.fit is not None
        with np.errstate(all="ignore"), located(f"fits.{self.section.fit}"):
            return Points(scope, self.fit, self.regression)

    def _axes(self) -> list[Axis]:
        scope = self._scope()
        x_unit = self.fit.x_unit if self.fit else None
        units = x_unit if isinstance(x_unit, list) else [x_unit] * len(self.factors)
        return [
            Axis(text, scope.read(text), parse_unit(unit) if unit is not None else None)
            for text, unit in zip(self.factors, units, strict=False)
        ]

    def _ranges(self) -> list[tuple[float, float]]:
        stated = self.section.range
        if isinstance(stated, list):
            if len(self.factors) > 1:
                example = ", ".join(f"x{k + 1} = [0, 1]" for k in range(len(self.factors)))
                raise StudyError(f"this fit has {len(self.factors)} x, so give a range for each: {{ {example} }}.")
            return [self._range(0, stated)]
        positions = {text: at for at, text in enumerate(self.factors)}
        if self.fit:
            positions |= x_aliases(self.fit, self.regression)
        for name in set(stated) - set(positions):
            raise StudyError(f'"{name}" is no x of the fit.{suggest(name, positions)}')
        given = {positions[name]: limits for name, limits in stated.items()}
        if missing := [text for at, text in enumerate(self.factors) if at not in given]:
            raise StudyError(f"there is no range for {listing(missing)}.")
        return [self._range(at, given[at]) for at in range(len(self.factors))]

    def _range(self, at: int, stated: list[float | str]) -> tuple[float, float]:
        warn_of_turns(self.experiment.notices, "plan.design.range", stated, self.units[at])
        return ends(stated, self.units[at], self.factors[at], self.axes[at].quantity)

    def _check_reach(self) -> None:
        """Warn of a range far from the runs made, which is most often in the wrong unit."""
        if not self.experiment.measured or self.fit is None or self.section.expected is not None:
            return
        for text, unit, (low, high), made in zip(
            self.factors, self.units, self.range, self.made_settings(), strict=True
        ):
            span = np.ptp(made)
            beyond = max(made.min() - low, high - made.max())
            if beyond > _FAR_BEYOND * span or high - low < span / _FAR_NARROWER:
                planned = f"{low:g} to {high:g} {unit.text}".rstrip()
                seen = f"{made.min():g} to {made.max():g} {unit.text}".rstrip()
                message = (
                    f"plan.design.range: {text} is to run from {planned}, but the runs made go from {seen}. "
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
        of_x = read_columns(self.compiler, self.made, *self.factors)
        of_y = read_columns(self.compiler, self.made, self.fit.y)
        of_y_alone = [columns for name, columns in of_y.items() if name not in of_x]
        if len(of_y_alone) == 1:  # the curve fixes one input, but not how several share y
            experiment.set_by_design.update(of_y_alone[0])
        if self.section.expected is None and self.fit.formula is None:
            message = (
                f"without data or plan.design.expected, {self.section.fit} is taken as flat. Errors of x then have no "
                "effect, and errors in per cent are the same over the range."
            )
            experiment.notices.append(Notice("flat_curve", message))
        experiment.require_typical(experiment.inputs_of(*self.factors, self.fit.y), planned=True)

    def singular(self, what: str, fix: str) -> str:
        """The message for points that cannot determine the fit."""
        return f"the design is singular: {what} cannot determine the {self.parameters} parameters of the fit. {fix}."

    def to_settings(self, cube: Array) -> Array:
        low, high = self.range.T[:, :, None]
        return low * (1 - cube) + high * cube

    def _to_si(self, cube: Array) -> Array:
        factors = zip(self.to_settings(cube), self.axes, self.units, strict=True)
        return np.array([settings * unit.factor + axis.quantity.zero(unit) for settings, axis, unit in factors])

    def to_cube(self, x: Array) -> Array:
        low = self._to_si(np.zeros((len(x), 1)))
        high = self._to_si(np.ones((len(x), 1)))
        return (x - low) / (high - low)

    def made_settings(self) -> Array:
        """The settings of the runs made that plan.where chooses."""
        return self.to_settings(self.to_cube(self.x[:, self.chosen]))

    def _describe(self, cube: Array, row: int) -> str:
        """Such as "speed = 3", for a row of the runs at these points."""
        settings = self.to_settings(cube)[:, row % cube.shape[1]]
        return f"{listing(self.factors)} = {listing(f'{setting:g}' for setting in settings)}"

    def runs_at(self, cube: Array) -> Runs:
        """A new run at each of these points in each group, group after group, with its y on the true curve."""
        runs = self._runs_at_x(cube)
        if self.fit is not None:
            runs = self._on_curve(runs, self.fit)
        self._check_counts(runs, cube)
        return runs

    def _check_counts(self, runs: Runs, cube: Array) -> None:
        """Refuse a range in which a count would have a negative expectation."""
        texts = [*self.factors, self.fit.y] if self.fit else self.factors
        for name, columns in read_columns(self.compiler, runs, *texts).items():
            least = np.min([runs.values[column] for column in columns], axis=0)
            if self.experiment.spec.inputs[name].counts and least.min() < -_ROUNDED_COUNT:
                where = self._describe(cube, int(least.argmin()))
                raise StudyError(
                    f"the count {name} would be {least.min():.3g} at {where}, which is negative. Narrow the range.",
                    "plan.design.range",
                )

    def _runs_at_x(self, cube: Array) -> Runs:
        """The same with only the factors set."""
        x = self._to_si(cube)
        member = np.where(self.chosen, self.member, -1)
        runs = like_those_made(self.made, self.x, member, self.groups, x).numbered(self.by)
        runs, reached = adjust_to(self.compiler, self.factors, runs, self.adjustments, np.tile(x, len(self.groups)))
        if not reached.all():
            columns = listing(column for adjustment in self.adjustments for column in adjustment.rates)
            where = self._describe(cube, int(reached.argmin()))
            raise StudyError(f"no reading of {columns} gives {where}.", "plan.design.range")
        return runs

    def _on_curve(self, runs: Runs, fit: FitSection) -> Runs:
        """These runs with the readings of y adjusted towards the true curve, where y has readings that x has not."""
        scope = self._scope(runs)
        points = self._points(scope)
        with np.errstate(all="ignore"):
            curve = np.broadcast_to(self.truth.curve(scope, str(self.section.fit), fit, points), len(runs))
            numbers = np.exp(curve) if points.form.log_y else curve
        if not np.isfinite(numbers).all():
            raise StudyError(f"the curve of {self.section.fit} is not finite over this range.", "plan.design.range")
        y = np.empty((1, len(runs)))
        y[0, runs.rows_of(points.index)] = points.y.restore(scope.context.graph.constant(numbers), points.index).nominal
        of_x = read_columns(self.compiler, runs, *self.factors)
        adjustment = y_adjustment(self.compiler, runs, fit.y, of_x, points.form.log_y)
        if adjustment is None:
            return runs
        adjusted, _ = adjust_to(self.compiler, [fit.y], runs, [adjustment], y)
        return adjusted

    def with_kept(self, new: Runs) -> Runs:
        """The runs of the campaign: these, after those made if the design keeps them."""
        return (self.made + new if self.keeps else new).numbered(self.by)

    @cached_property
    def candidates(self) -> tuple[Array, Runs]:
        """The points to choose from, in the unit cube, and the run at each in each group."""
        cube = layouts.candidates(len(self.axes), self.section.levels, self.parameters)
        runs = self.runs_at(cube)
        points = self._points(self._scope(runs))
        # The variances of y and of each x are taken relative to their largest, and a point has the largest of these.
        variances = [covariance for (j, k), covariance in points.covariances.items() if j == k]
        relative = np.max([variance / (variance.max() or 1) for variance in variances], axis=0)
        if relative.min() < _VANISHING * relative.max():
            what = f"the error of {points.y.text}" if len(points.covariances) == 1 else "every error"
            rows = runs.rows_of(points.index)
            assert rows is not None
            raise StudyError(
                f"{what} vanishes at {self._describe(cube, rows[relative.argmin()])}, so one run there would "
                'be exact. Add an absolute part, as in u = "2 % + 0.01", or narrow the range.',
                "plan.design.range",
            )
        return cube, runs
