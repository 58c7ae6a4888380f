"""A campaign that is not made yet: planned runs, with the y of each fit put on its true curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.fitting.axis import Axis
from mcuq.fitting.fit import Fit
from mcuq.fitting.points import Points
from mcuq.fitting.section import resolve
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.methods.plan.batch import KEY, batched
from mcuq.methods.plan.compiling import UNCHANGED, Changes, PlanCompiler
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.true_readings import moves_of, steps_to_curve
from mcuq.methods.plan.truth import Truth
from mcuq.study.schema import FitSection
from mcuq.units.unit import Unit


@dataclass(frozen=True)
class TrueCurve:
    """Where a fit's true curve lies at the planned points, in the numbers that the fit works on."""

    index: Index
    log_y: bool
    unit: Unit | None  # the fitted unit of y
    offset: Array  # (points,): the true y less the one that the readings give
    deviation: Array  # (points,): the standard deviation of the scatter about the curve
    steps: Mapping[str, Array]  # by input, (rows,): what would take the readings onto the curve, in SI
    is_measured: bool = False  # the scatter is that of the measured fit, and not one that the design states

    def with_y_on_it(
        self, scope: Scope, section: FitSection, scatter: Array | float = 0.0, batch: int = 0
    ) -> tuple[Scope, FitSection]:
        """A scope and a section in which y lies on the curve, but for this `scatter` (campaigns, points)."""
        axis = Axis(section.y, scope.read(section.y), self.unit)
        steps = np.broadcast_to(self.offset + scatter, (max(batch, 1), len(self.offset)))
        offset = Quantity(scope.context.graph.constant(steps), batched(self.index, batch))
        index, (y, step) = scope.context.align(axis.numbers(axis.quantity), offset)
        planned_y = axis.restore(y * apply("exp", step) if self.log_y else y + step, index)
        return scope.child({"planned_y": planned_y}), section.model_copy(update={"y": "planned_y"})

    def expected_fit(self, scope: Scope, name: str, section: FitSection) -> Fit:
        """The fit to points that lie on the curve, with the uncertainty that the true scatter would give it."""
        scope, section = self.with_y_on_it(scope, section)
        return Fit(scope, name, section, assumed_scatter=self.deviation, scatter_is_measured=self.is_measured)


def _true_curve(truth: Truth, runs: Runs | None, scope: Scope, name: str, stated: FitSection) -> TrueCurve:
    """The scatter may follow the size of y, so it is found once the points are on the curve."""
    section, regression = resolve(stated)
    points = Points(scope, section, regression)
    true_y = np.broadcast_to(truth.curve(scope, name, section, points), len(points.index))
    offset = true_y - points.values[0][:, 0]
    steps = steps_to_curve(points, section, true_y)
    curve = TrueCurve(points.index, points.form.log_y, points.y.fitted_unit, offset, np.zeros_like(offset), steps)
    scope, section = curve.with_y_on_it(scope, section)
    deviation = truth.scatter(scope, name, section, Points(scope, section, regression), runs)
    return replace(curve, deviation=deviation, is_measured=truth.has_measured_scatter(name))


@dataclass(frozen=True)
class Campaign:
    """`texts` are the results that it is for, and `fits` are any further fits."""

    compiler: PlanCompiler
    runs: Runs | None
    texts: tuple[str, ...]
    fits: tuple[str, ...]
    curves: Mapping[str, TrueCurve]  # by fit
    to_curve: Mapping[str, tuple[Index, Array]] = field(default_factory=dict)  # by input: true less planned reading

    @classmethod
    def of(cls, truth: Truth, runs: Runs | None, texts: Sequence[str], fits: Sequence[str] = ()) -> "Campaign":
        """The curves are collected in one compilation, since the points of a fit may rest on an earlier fit.

        The readings are then moved onto their curves, and what is left of each offset is found in a second.
        """
        curves: dict[str, TrueCurve] = {}

        def collect(scope: Scope, name: str, section: FitSection) -> Fit:
            curves[name] = _true_curve(truth, runs, scope, name, section)
            return curves[name].expected_fit(scope, name, section)

        program = truth.compiler.compile(texts, runs, fitter=collect, fits=fits)
        steps = {name: step for curve in curves.values() for name, step in curve.steps.items()}
        to_curve = moves_of(truth.compiler.spec, program, steps)
        if to_curve:
            truth.compiler.compile(texts, runs, Changes(moves=to_curve), collect, fits)
        return cls(truth.compiler, runs, tuple(texts), tuple(fits), curves, to_curve)

    def predict(self, changes: Changes = UNCHANGED) -> Program:
        """The campaign as it is expected to come out. Its uncertainties are the predicted ones."""
        changes = replace(
            changes, moves={name: steps for name, steps in self.to_curve.items() if name not in changes.values}
        )
        return self.compiler.compile(self.texts, self.runs, changes, self._expected_fit, self.fits)

    def analyse(self, runs: Runs | None, changes: Changes, scatter: Mapping[str, Array], batch: int) -> Program:
        """One outcome of the campaign, or a batch of them, analysed as the study would: it knows no truth."""
        return self.compiler.compile(self.texts, runs, changes, partial(self._simulated_fit, scatter, batch))

    def _expected_fit(self, scope: Scope, name: str, section: FitSection) -> Fit:
        return self.curves[name].expected_fit(scope, name, section)

    def _simulated_fit(
        self, scatter: Mapping[str, Array], batch: int, scope: Scope, name: str, section: FitSection
    ) -> Fit:
        """In a batch, each campaign has its own groups and its own estimate of the scatter."""
        scope, section = self.curves[name].with_y_on_it(scope, section, scatter.get(name, 0.0), batch)
        if batch:
            return Fit(scope, name, section.model_copy(update={"by": [KEY, *section.by]}), pool_within=[KEY])
        return Fit(scope, name, section)
