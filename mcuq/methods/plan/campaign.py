"""A campaign that is not made yet: planned runs about an assumed truth.

The truth of a fit is its measured curve, or the one that the plan assumes. The scatter about it belongs to the rig, so
it keeps its size when an instrument is changed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.compiler.program import Program
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.fitting.axis import Axis
from mcuq.fitting.fit import Fit
from mcuq.fitting.formula import Formula
from mcuq.fitting.noise import scatter_mode
from mcuq.fitting.points import Points
from mcuq.fitting.section import resolve, x_aliases, x_texts
from mcuq.fitting.solution import fit_nominal, point_variances
from mcuq.fitting.starts import starts
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.methods.plan.batch import KEY, batched
from mcuq.methods.plan.compiling import UNCHANGED, Changes, PlanCompiler
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.stated import fraction, in_unit
from mcuq.registry import Regression
from mcuq.study.schema import FitSection
from mcuq.units.unit import Unit


def shown_unit(axis: Axis, regression: Regression | None) -> Unit:
    """The unit in which a plan states a fit's x or y. Those of a registered regression are not the study's choice."""
    return (None if regression else axis.fitted_unit) or axis.quantity.shown_unit()


class Truth:
    """The curves and the scatter that planned runs are taken to follow."""

    def __init__(self, compiler: PlanCompiler) -> None:
        self.compiler, self.experiment = compiler, compiler.experiment
        self._measured: dict[str, Fit] = {}

    def is_measured(self, name: str) -> bool:
        """Whether a fit has data."""
        experiment = self.experiment
        if experiment.measured or experiment.runs is None:
            return True
        inputs = [key.partition(".")[2] for key in self.compiler.needed([], [name]) if key.startswith("inputs.")]
        sections = [experiment.spec.inputs[each] for each in inputs]
        planned = [own for own in sections if own.data in (None, experiment.runs.name)]
        return not any(experiment.runs.has(own.column or (own.columns or [""])[0]) for own in planned)

    def measured(self, name: str) -> Fit:
        if name not in self._measured:
            self._measured |= self.compiler.compile([], fits=[name]).fits
        return self._measured[name]

    def curve(self, scope: Scope, name: str, section: FitSection, points: Points) -> Array:
        """The true y at the points, in the numbers that the fit works on."""
        design, form = self.experiment.plan.design, points.form
        designed = design is not None and design.fit == name
        if design is not None and designed and design.expected is not None:
            with located("plan.design.expected"):
                return self._expected(scope, section, points, design.expected)
        rest = [value[:, 0] for value in points.values[1:]]
        if self.is_measured(name):
            fit = self.measured(name)
            group = fit.by.lookup(points.by)[points.groups.member]
            features = fit.form.features(points.x_values, [part[group] for part in fit.points.frame])
            return fit.form.curve(*fit.solution.parameters[:, group], *features, *rest[len(features) :])[0]
        if not designed:
            raise StudyError("this fit has no data, and a plan assumes a curve only for the fit of [plan.design].")
        if isinstance(form, Formula):
            guesses = starts(scope, section, form.units([axis.unit for axis in points.xs], points.y.unit))
            return form.curve(*guesses[0], *rest)[0]
        return points.values[0][:, 0]

    def _expected(self, scope: Scope, section: FitSection, points: Points, text: str) -> Array:
        context = scope.context
        unit, *units = (shown_unit(axis, points.regression) for axis in (points.y, *points.xs))
        xs = [Quantity(x.quantity.magnitude(own), x.quantity.index) for x, own in zip(points.xs, units, strict=True)]
        names = {alias: xs[at] for alias, at in x_aliases(section, points.regression).items()}
        stated = Scope(context, names, {}, unitless=True).read(text)
        like = points.y.quantity
        y = from_magnitude(stated.node, stated.index, unit.difference() if not like.zero(unit) else unit)
        numbers = context.on(points.y.numbers(like.with_node(y.node, y.index)), points.index).value[:, 0]
        values = np.broadcast_to(np.log(numbers) if points.form.log_y else numbers, len(points.index))
        if not np.isfinite(values).all():
            raise StudyError(f"this is not {'positive' if points.form.log_y else 'finite'} over the whole range.")
        return values

    def scatter(self, scope: Scope, name: str, section: FitSection, points: Points, runs: Runs | None) -> Array:
        """The standard deviation that the fit's scatter source has at points on the curve."""
        design = self.experiment.plan.design
        stated = design.scatter if design is not None and design.fit == name else None
        if stated is None and self.is_measured(name):
            fit = self.measured(name)
            group, old = fit.by.lookup(points.by)[points.groups.member], fit.points.index
            is_exact = np.abs(fit.solution.residuals).max() <= 1e-13 * np.abs(fit.points.values[0]).max()
            if is_exact or not fit.noise.scale[group].any():
                return np.zeros(len(points.index))
            per_run = runs is not None and runs.rows_of(points.index) is not None
            if not per_run and old.keys == points.index.keys and old.rows == points.index.rows:
                return np.sqrt(fit.noise.scatter)
            return np.sqrt(fit.noise.scatter_of(group, fit_nominal(scope, section, points).weights))
        deviation = np.zeros(len(points.index)) if stated is None else _assumed(stated, points)
        if scatter_mode(section).replaces_point_errors:
            return np.sqrt(deviation**2 + point_variances(points, fit_nominal(scope, section, points)))
        return deviation


def _assumed(stated: float | str, points: Points) -> Array:
    with located("plan.design.scatter"):
        y, part = np.broadcast_to(points.y_values, len(points.index)), fraction(stated)
        unit, fitted = shown_unit(points.y, points.regression), points.y.fitted_unit
        size = in_unit(stated, unit, difference=True) if part is None else part
        if size < 0:
            raise StudyError(f"must not be negative, but is {stated!r}.")
        deviation = size * (np.abs(y) if part is not None else unit.factor / (fitted.factor if fitted else 1))
        return np.broadcast_to(deviation / y if points.form.log_y else deviation, y.shape)


@dataclass(frozen=True)
class TrueCurve:
    """How a fit's y is put on its true curve, and how it scatters there. Arrays have an entry a point."""

    index: Index
    log_y: bool
    unit: Unit | None
    offset: Array
    deviation: Array

    def moved(
        self, scope: Scope, section: FitSection, extra: Array | float = 0.0, batch: int = 0
    ) -> tuple[Scope, FitSection]:
        """A scope and a section in which y has the offset, and `extra` (campaigns, points) on top."""
        axis = Axis(section.y, scope.read(section.y), self.unit)
        steps = np.broadcast_to(self.offset + extra, (max(batch, 1), len(self.offset)))
        offset = Quantity(scope.context.graph.constant(steps), batched(self.index, batch))
        index, (y, step) = scope.context.align(axis.numbers(axis.quantity), offset)
        placed = axis.restore(y * apply("exp", step) if self.log_y else y + step, index)
        return scope.child({"planned_y": placed}), section.model_copy(update={"y": "planned_y"})


@dataclass(frozen=True)
class Campaign:
    """`texts` are the results that it is for, and `fits` any further fits."""

    compiler: PlanCompiler
    runs: Runs | None
    texts: tuple[str, ...]
    fits: tuple[str, ...]
    curves: Mapping[str, TrueCurve]

    @classmethod
    def of(cls, truth: Truth, runs: Runs | None, texts: Sequence[str], fits: Sequence[str] = ()) -> "Campaign":
        curves: dict[str, TrueCurve] = {}

        def place(scope: Scope, name: str, stated: FitSection) -> Fit:
            section, regression = resolve(stated)
            points = Points(scope, section, regression)
            offset = truth.curve(scope, name, section, points) - points.values[0][:, 0]
            curve = TrueCurve(points.index, points.form.log_y, points.y.fitted_unit, offset, 0 * offset)
            inner, moved = curve.moved(scope, section)
            deviation = truth.scatter(inner, name, moved, Points(inner, moved, regression), runs)
            curves[name] = replace(curve, deviation=deviation)
            inner, moved = curve.moved(scope, stated)
            return Fit(inner, name, moved, assumed_scatter=deviation)

        truth.compiler.compile(texts, runs, fitter=place, fits=fits)
        return cls(truth.compiler, runs, tuple(texts), tuple(fits), curves)

    def predict(self, changes: Changes = UNCHANGED) -> Program:
        """The campaign as it is expected to come out. Its uncertainties are the predicted ones."""

        def fitter(scope: Scope, name: str, section: FitSection) -> Fit:
            inner, moved = self.curves[name].moved(scope, section)
            return Fit(inner, name, moved, assumed_scatter=self.curves[name].deviation)

        return self.compiler.compile(self.texts, self.runs, changes, fitter, self.fits)

    def analyse(self, runs: Runs | None, changes: Changes, scatter: Mapping[str, Array], batch: int) -> Program:
        """One outcome of the campaign, or a batch of them, analysed as the study would: it knows no truth."""

        def fitter(scope: Scope, name: str, section: FitSection) -> Fit:
            inner, moved = self.curves[name].moved(scope, section, scatter.get(name, 0.0), batch)
            if batch:
                return Fit(inner, name, moved.model_copy(update={"by": [KEY, *moved.by]}), pool_within=[KEY])
            return Fit(inner, name, moved)

        return self.compiler.compile(self.texts, runs, changes, fitter)


def axis_texts(section: FitSection) -> tuple[list[str], str]:
    """The expressions of a fit's x and y."""
    return x_texts(resolve(section)[0]), section.y
