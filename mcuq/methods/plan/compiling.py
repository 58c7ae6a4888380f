"""Compiling just what some expressions need of a study, with other runs, readings and instruments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.amounts import Amounts, Reading
from mcuq.compiler.compile import Compiler, Part
from mcuq.compiler.counts import expected_error
from mcuq.compiler.data import Columns
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.program import Program
from mcuq.compiler.statement import Statement
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.fitting.fit import Fit
from mcuq.graph.index import Index
from mcuq.methods.plan import changed_errors, further_runs
from mcuq.methods.plan.batch import KEY
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import repeats_of
from mcuq.sources.shapes import Lognormal
from mcuq.study.schema import ErrorSection, FitSection, StudyFile

Fitter = Callable[[Scope, str, FitSection], Fit]


@dataclass(frozen=True)
class Changes:
    """What differs from the study as written.

    `u` with its `dof`, `scale` and the number of `further` readings go by source; the sources in `new_only` stay as
    they were in the runs already made. `values` replace the readings of inputs and `shifts` are added to them, in SI;
    errors in per cent follow. `moves` are added to their numbers, in their own unit, before any error is worked out.
    `deviations` are the s that a simulated campaign finds for a source, over the true σ.
    """

    u: Mapping[str, float | str] = field(default_factory=dict)
    dof: Mapping[str, float | None] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    further: Mapping[str, int] = field(default_factory=dict)
    new_only: frozenset[str] = frozenset()
    values: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, tuple[Index, Array]] = field(default_factory=dict)
    moves: Mapping[str, tuple[Index, Array]] = field(default_factory=dict)
    deviations: Mapping[str, tuple[Index, Array]] = field(default_factory=dict)


UNCHANGED = Changes()


@dataclass(frozen=True)
class _PlanHooks(Hooks):
    """Compiles a study with `changes`, on `runs` in place of those that are `made`."""

    study: StudyFile
    changes: Changes
    runs: Runs | None
    made: Runs | None
    fitter: Fitter
    measured: Program | None  # the inputs on the runs made, where `runs` holds copies of them
    is_as_written: bool  # all readings are those that were measured
    contexts: dict[Context, None] = field(
        default_factory=dict
    )  # those that were compiled with these hooks, even in part
    _without_value: set[str] = field(default_factory=set)  # the swept inputs that have only a distribution
    _in_new_runs: dict[str, Quantity] = field(default_factory=dict)  # the runs in which a source has a new instrument

    def per(self, stated: list[str] | None) -> list[str] | None:
        """An error of each run stays so where planned runs have further keys."""
        if stated is None or not (self.runs and self.made):
            return stated
        return [*stated, *(key for key in self.runs.keys_beyond(self.made, stated) if key != KEY)]

    def value(self, context: Context, reading: Reading) -> Reading:
        """A swept input has the swept value in every row, and any other has its `moves` added."""
        if self.runs and self.made:
            further_runs.refuse_covariance(self.study, reading, self.runs, self.made)
        self.contexts[context] = None
        numbers = reading.numbers
        if reading.name in self.changes.moves:
            index, (node, step) = context.align(numbers, _constant(context, *self.changes.moves[reading.name]))
            return replace(reading, numbers=numbers.with_node(node + step, index))
        if reading.name not in self.changes.values:
            return reading
        if not reading.has_value:
            self._without_value.add(reading.name)
            return reading
        written = from_magnitude(numbers.node, numbers.index, reading.unit, self.study.inputs[reading.name].temperature)
        zero = written.zero(reading.unit) if written.level else 0.0
        swept = np.full(len(numbers.index), (self.changes.values[reading.name] - zero) / reading.unit.factor)
        return replace(reading, numbers=numbers.with_node(context.graph.constant(swept)), bounded=None)

    def counted(self, context: Context, reading: Reading) -> Statement:
        """Planned counts are expectations, so only those that were measured must be whole."""
        return super().counted(context, reading) if self.is_as_written else expected_error(context, reading)

    def quantity(self, context: Context, key: str, quantity: Quantity) -> Quantity:
        """An input has its `shifts` added. A swept one that has only a distribution moves as a whole."""
        kind, _, name = key.partition(".")
        if kind != "inputs":
            return quantity
        while self._in_new_runs:  # the sources of this input exist by now
            source, is_new = self._in_new_runs.popitem()
            changed_errors.estimate_new_runs_apart(context.sources[source], is_new, self.changes.dof.get(source))
        if name in self._without_value:
            shift = _constant(context, quantity.index, self.changes.values[name] - quantity.nominal)
        elif name in self.changes.shifts:
            shift = _constant(context, *self.changes.shifts[name])
        else:
            return quantity
        index, (node, step) = context.align(quantity, shift)
        return quantity.with_node(node + step, index)

    def reading(self, context: Context, reading: Reading, section: ErrorSection) -> Reading:
        """An error is worked out from the reading with its `shifts`."""
        if reading.name not in self.changes.shifts or section.limits is not None:
            return reading
        numbers = reading.numbers
        shift = _constant(context, *self.changes.shifts[reading.name])
        if {*shift.index.keys, KEY} != {*numbers.index.keys, KEY}:
            return reading
        index, (node, step) = context.align(numbers, shift)
        return replace(reading, numbers=numbers.with_node(node + step / reading.unit.factor, index))

    def statement(self, source: str, amounts: Amounts, statement: Statement) -> Statement:
        """A source takes a new instrument, then its scale, and then its further readings."""
        changes = self.changes
        old = new = self._as_measured(source, amounts, statement)
        if source in changes.deviations:
            old = new = changed_errors.estimated_again(amounts, old, *changes.deviations[source])
        if amounts.reading.name in changes.values and not amounts.reading.has_value:
            old = new = _at_swept_value(amounts, old, changes.values[amounts.reading.name])
        if source in changes.u:
            new = changed_errors.with_instrument(amounts, new, changes.u[source], changes.dof.get(source))
        if source in changes.scale:
            new = changed_errors.scaled(new, changes.scale[source])
        if further := changes.further.get(source):
            if amounts.section.readings is not None and old.dof is not None and source not in changes.u:
                new = changed_errors.with_more_readings(amounts, new, further)
            else:
                new = changed_errors.averaged(new, further)
        runs = self.runs
        if new is old or source not in changes.new_only:
            return new
        if not runs or amounts.reading.table != runs.name or runs.new.all():
            return new
        # The runs already made keep the uncertainty that they were made with.
        table = amounts.data.indexes[runs.name]
        is_new = amounts.constant(runs.new[table.position], table)
        correlated = {name for section in self.study.correlations for name in section.between}
        if source in changes.u and correlated.isdisjoint([source, amounts.reading.name]):  # a copula takes one dof
            self._in_new_runs[source] = is_new
        return changed_errors.in_new_runs(amounts, old, new, is_new)

    def _as_measured(self, source: str, amounts: Amounts, statement: Statement) -> Statement:
        """An error that is estimated from a column keeps the standard deviation that was measured."""
        section = amounts.section
        has_column = section.readings is not None and not isinstance(section.readings, list)
        if self.measured is None or not (has_column or repeats_of(section)):
            return statement
        use = next(use for use in self.measured.inputs[amounts.reading.name].errors if use.source == source)
        return changed_errors.with_measured_deviation(amounts, statement, use.u, self.measured.sources[source])

    def fit(self, scope: Scope, name: str, section: FitSection) -> Fit:
        return self.fitter(scope, name, section)


def _constant(context: Context, index: Index, numbers: Array) -> Quantity:
    return Quantity(context.graph.constant(numbers), index)


def _at_swept_value(amounts: Amounts, statement: Statement, value: float) -> Statement:
    """The error of an input that has no value, with its mean at this one in SI.

    A lognormal quantity grows in proportion, since sliding it would make it negative. Any other keeps its width.
    """
    if not isinstance(statement.shape, Lognormal) or not isinstance(statement.shift, Quantity):
        return statement
    number = value - amounts.reading.unit.offset
    if number <= 0:
        raise StudyError("a lognormal quantity needs a positive value.")
    return changed_errors.scaled(statement, number / statement.shift.nominal[0])


class PlanCompiler:
    """Compiles parts of an experiment's study, as often as a search asks."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.spec = experiment.spec
        self._compiler = Compiler(self.spec, experiment.book)
        self.order = self._compiler.order
        self.outputs = self._compiler.outputs
        self.labels = self._compiler.labels
        self.models: dict[str, Any] = {}  # the registered models that any compilation has met

    @cached_property
    def inputs(self) -> Program:
        """Every input, with no equation."""
        return self.compile(list(self.spec.inputs), outputs=False)

    def __getstate__(self) -> dict[str, Any]:
        """A worker compiles the inputs again, since a program does not travel."""
        return {name: value for name, value in vars(self).items() if name != "inputs"}

    def needed(self, texts: Sequence[str], fits: Sequence[str] = ()) -> list[str]:
        """The keys of the study file that these expressions and fits rest on."""
        return self._compiler.needed(Part(texts, [f"fits.{name}" for name in fits]))

    def compile(
        self,
        texts: Sequence[str],
        runs: Runs | None = None,
        changes: Changes = UNCHANGED,
        fitter: Fitter = Fit,
        fits: Sequence[str] = (),
        outputs: bool = True,
    ) -> Program:
        """A program for these expressions and fits, on these runs or else on those of the experiment.

        Without `outputs` it has none, but its scope can read the expressions.
        """
        runs = runs or self.experiment.runs
        tables: dict[str, Columns] = {**self.experiment.tables}
        if runs:
            tables[runs.name] = runs
        has_copies = self.experiment.measured and runs is not None and runs.new.any()
        made = self.experiment.runs
        is_as_written = self.experiment.measured and runs is made and not (changes.values or changes.moves)
        hooks = _PlanHooks(self.spec, changes, runs, made, fitter, self.inputs if has_copies else None, is_as_written)
        try:
            program = self._compiler.compile(tables, hooks, Part(texts if outputs else (), self.needed(texts, fits)))
        finally:  # copies of rows may also make the compiler fail, with a message that blames the data
            if has_copies and runs:
                for context in hooks.contexts:
                    further_runs.refuse_copies(context, runs)
        if has_copies and runs:
            further_runs.refuse_errors_from_std(self._compiler, program, runs.name)
        self.models |= program.models
        return program

    def read(self, texts: Sequence[str], runs: Runs) -> Array:
        """The SI value of each expression in each run, as (expressions, runs)."""
        scope = self.compile(texts, runs, outputs=False).scope
        values = np.empty((len(texts), len(runs)))
        for at, text in enumerate(texts):
            with np.errstate(all="ignore"):
                quantity = scope.read(text)
            rows = runs.rows_of(quantity.index)
            if rows is None:
                raise StudyError(
                    f"a design needs one value of {text} for each row of data.{runs.name}, but it has "
                    f"{len(quantity.index)} for {len(runs)}. Choose rows with where = {{ ... }} on the table."
                )
            values[at, rows] = quantity.nominal
        return values
