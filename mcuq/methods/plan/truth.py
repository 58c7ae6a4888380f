"""The curves that planned runs are taken to follow, and their scatter about them.

The truth of a fit is its measured curve, or the one that the plan assumes. The scatter about it belongs to the rig, so
it keeps its size when an instrument is changed.
"""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.fitting.axis import Axis
from mcuq.fitting.fit import Fit
from mcuq.fitting.formula import Formula
from mcuq.fitting.noise import scatter_mode
from mcuq.fitting.points import Points
from mcuq.fitting.section import x_aliases
from mcuq.fitting.solution import Solver
from mcuq.fitting.starts import read_parameters
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import columns_of, names_in
from mcuq.methods.plan.stated import fraction, in_unit, warn_of_turns
from mcuq.registry import Regression
from mcuq.study.plan_schema import DesignSection
from mcuq.study.schema import FitSection
from mcuq.units.unit import Unit

_EXACT = 1e-13  # of the largest y: residuals no larger than this are rounding, and show no scatter


def shown_unit(axis: Axis, regression: Regression | None) -> Unit:
    """The unit in which a plan states a fit's x or y. Those of a registered regression are not the study's choice."""
    if regression is None and axis.fitted_unit:
        return axis.fitted_unit
    return axis.quantity.shown_unit()


class Truth:
    """Arrays have an entry for each point, in the numbers that the fit works on: ln y for a fit in logarithms."""

    def __init__(self, compiler: PlanCompiler) -> None:
        self.compiler = compiler
        self.experiment = compiler.experiment
        self._measured: dict[str, Fit] = {}

    def is_measured(self, name: str) -> bool:
        """Whether a fit has data, which is so unless it reads the stand-in for runs that are not made yet."""
        runs = self.experiment.runs
        if self.experiment.measured or runs is None:
            return True
        for input_name in names_in("inputs", self.compiler.needed([], [name])):
            section = self.experiment.spec.inputs[input_name]
            columns = columns_of(section)
            if section.data in (None, runs.name) and columns and runs.has(columns[0]):
                return False
        return True

    def measured(self, name: str) -> Fit:
        """A fit to the data that the study has."""
        if name not in self._measured:
            self._measured |= self.compiler.compile([], fits=[name]).fits
        return self._measured[name]

    def _design_of(self, name: str) -> DesignSection | None:
        """The plan's design, if it is for this fit."""
        design = self.experiment.plan.design
        return design if design is not None and design.fit == name else None

    def curve(self, scope: Scope, name: str, section: FitSection, points: Points) -> Array:
        """The true y at the points: as the design expects, as measured, by a formula's starts, or else as read."""
        design = self._design_of(name)
        if design is not None and design.expected is not None:
            with located("plan.design.expected"):
                return _expected_curve(scope, section, points, design.expected)
        y, *arguments = (values[:, 0] for values in points.values)
        if self.is_measured(name):
            fit = self.measured(name)
            group = _groups_in(fit, points)
            # The measured parameters belong to the measured fit's frame of x, and not to that of these points.
            features = fit.form.features(points.x_values, [frame[group] for frame in fit.points.frame])
            return fit.form.curve(*fit.solution.parameters[:, group], *features, *arguments[len(features) :])[0]
        if design is None:
            raise StudyError("this fit has no data, and a plan assumes a curve only for the fit of [plan.design].")
        form = points.form
        if isinstance(form, Formula):
            guesses = read_parameters(scope, section, points).guesses
            return form.curve(*guesses[0], *arguments)[0]
        return y

    def has_measured_scatter(self, name: str) -> bool:
        """Whether a fit's scatter is the one that its data show."""
        design = self._design_of(name)
        return (design is None or design.scatter is None) and self.is_measured(name)

    def scatter(self, scope: Scope, name: str, section: FitSection, points: Points, runs: Runs | None) -> Array:
        """The standard deviation that the fit's scatter source has at points on the curve."""
        design = self._design_of(name)
        stated = None if design is None else design.scatter
        if self.has_measured_scatter(name):
            return _measured_scatter(self.measured(name), scope, section, points, runs)
        deviation = np.zeros(len(points.index)) if stated is None else _stated_scatter(stated, scope, points)
        if stated is not None:
            unit = shown_unit(points.y, points.regression)
            warn_of_turns(self.experiment.notices, "plan.design.scatter", [stated], unit)
        if scatter_mode(section).replaces_point_errors:
            solver = Solver(scope, section, points)
            return np.sqrt(deviation**2 + solver.point_variances(solver.first()))
        return deviation


def _groups_in(fit: Fit, points: Points) -> Array:
    """The measured fit's group for each of these points."""
    return fit.by.lookup(points.by)[points.groups.member]


def _expected_curve(scope: Scope, section: FitSection, points: Points, text: str) -> Array:
    """The curve of plan.design.expected, which takes each x and gives y as plain numbers in their shown units."""
    xs = [Quantity(x.quantity.magnitude(shown_unit(x, points.regression)), x.quantity.index) for x in points.xs]
    names = {alias: xs[at] for alias, at in x_aliases(section, points.regression).items()}
    stated = Scope(scope.context, names, {}, unitless=True).read(text)
    read_y = points.y.quantity
    unit = shown_unit(points.y, points.regression)
    y = from_magnitude(stated.node, stated.index, unit if read_y.zero(unit) else unit.difference())
    numbers = scope.context.on(points.y.numbers(read_y.with_node(y.node, y.index)), points.index).value[:, 0]
    curve = np.broadcast_to(np.log(numbers) if points.form.log_y else numbers, len(points.index))
    if not np.isfinite(curve).all():
        raise StudyError(f"this is not {'positive' if points.form.log_y else 'finite'} over the whole range.")
    return curve


def _measured_scatter(fit: Fit, scope: Scope, section: FitSection, points: Points, runs: Runs | None) -> Array:
    """The scatter of a measured fit, carried to these points by their weights."""
    group = _groups_in(fit, points)
    is_exact = np.abs(fit.solution.residuals).max() <= _EXACT * np.abs(fit.points.values[0]).max()
    if is_exact or not fit.noise.scatter.any():
        return np.zeros(len(points.index))
    are_runs = runs is not None and runs.rows_of(points.index) is not None
    are_those_measured = fit.points.index.keys == points.index.keys and fit.points.index.rows == points.index.rows
    if are_those_measured and not are_runs:
        return np.sqrt(fit.noise.scatter)
    weights = Solver(scope, section, points).at_readings().weights
    return np.sqrt(fit.noise.scatter_of(group, weights, points.values[0][:, 0]))


def _stated_scatter(stated: float | str, scope: Scope, points: Points) -> Array:
    """The scatter of plan.design.scatter: an amount of y, or like a `u` a percentage of its number in its own unit."""
    with located("plan.design.scatter"):
        y = np.broadcast_to(points.y_values, len(points.index))
        relative = fraction(stated)
        unit = shown_unit(points.y, points.regression)
        amount = in_unit(stated, unit, difference=True) if relative is None else relative
        if amount < 0:
            raise StudyError(f"must not be negative, but is {stated!r}.")
        fitted_factor = points.y.fitted_unit.factor if points.y.fitted_unit else 1
        if relative is None:
            deviation = np.full(y.shape, amount * (unit.factor / fitted_factor))
        else:
            read_y = points.y.quantity
            above_zero = scope.context.on(read_y, points.index).value[:, 0] - read_y.zero(read_y.shown_unit())  # in SI
            deviation = amount * np.abs(np.broadcast_to(above_zero, y.shape)) / fitted_factor
        return deviation / y if points.form.log_y else deviation  # u(ln y) = u(y) / y
