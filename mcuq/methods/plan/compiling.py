"""Compiling just what some expressions need of a study, with other runs, readings and instruments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.amounts import Amounts, Reading, Size
from mcuq.compiler.compile import Compiler, Part
from mcuq.compiler.data import Columns
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.program import Program
from mcuq.compiler.statement import Statement
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.fitting.fit import Fit
from mcuq.graph.index import Index
from mcuq.methods.plan.batch import KEY
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.runs import Runs
from mcuq.study.schema import ErrorSection, FitSection, StudyFile

Fitter = Callable[[Scope, str, FitSection], Fit]


@dataclass(frozen=True)
class Changes:
    """What differs from the study as written.

    `u` and `scale` go by source; the sources in `new_only` stay as they were in the runs already made. `values`
    replace the readings of inputs and `shifts` are added to them, in SI; errors in per cent follow.
    """

    u: Mapping[str, float | str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    new_only: frozenset[str] = frozenset()
    values: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, tuple[Index, Array]] = field(default_factory=dict)


UNCHANGED = Changes()


@dataclass(frozen=True)
class _PlanHooks(Hooks):
    """Compiles a study with `changes`, on `runs` in place of those that are `made`."""

    study: StudyFile
    changes: Changes
    runs: Runs | None
    made: Runs | None
    fitter: Fitter

    def per(self, stated: list[str] | None) -> list[str] | None:
        """An error of each run stays so where planned runs have further keys."""
        if stated is None or not (self.runs and self.made):
            return stated
        return [*stated, *(key for key in self.runs.keys_beyond(self.made, stated) if key != KEY)]

    def quantity(self, context: Context, key: str, quantity: Quantity) -> Quantity:
        """An input has its shift added."""
        kind, _, name = key.partition(".")
        shift = self._shift(context, name, quantity) if kind == "inputs" else None
        if shift is None:
            return quantity
        index, (node, step) = context.align(quantity, shift)
        return quantity.with_node(node + step, index)

    def reading(self, context: Context, reading: Reading, section: ErrorSection) -> Reading:
        """An error in per cent follows a reading that is shifted."""
        numbers = reading.numbers
        temperature = self.study.inputs[reading.name].temperature
        shift = self._shift(
            context, reading.name, from_magnitude(numbers.node, numbers.index, reading.unit, temperature)
        )
        if shift is None or {*shift.index.keys, KEY} != {*numbers.index.keys, KEY} or section.limits is not None:
            return reading
        index, (node, step) = context.align(numbers, shift)
        return replace(reading, numbers=numbers.with_node(node + step / reading.unit.factor, index))

    def statement(self, source: str, amounts: Amounts, statement: Statement) -> Statement:
        """A source takes the standard uncertainty of a new instrument, and then its scale."""
        context = amounts.context
        changes = self.changes
        runs = self.runs
        if source not in changes.u and source not in changes.scale:
            return statement
        size = statement.u
        if source in changes.u:
            stated = amounts.size(changes.u[source])
            size = Size(stated.amount, stated.sign, size.dof)
        amount = size.amount.with_node(size.amount.node * changes.scale.get(source, 1.0))
        if source in changes.new_only and runs and amounts.reading.table == runs.name and not runs.new.all():
            # The runs already made keep the uncertainty that they were made with.
            table = amounts.data.indexes[runs.name]
            is_new = Quantity(context.graph.constant(runs.new[table.position]), table)
            index, (new, better, old) = context.align(is_new, amount, statement.u.amount)
            amount = Quantity(new * better + (1 - new) * old, index)
        return replace(statement, u=replace(size, amount=amount))

    def fit(self, scope: Scope, name: str, section: FitSection) -> Fit:
        return self.fitter(scope, name, section)

    def _shift(self, context: Context, name: str, reading: Quantity) -> Quantity | None:
        """What the changes add to an input, in SI."""
        constant = context.graph.constant
        if name in self.changes.values:
            return Quantity(constant(self.changes.values[name] - reading.nominal), reading.index)
        if name in self.changes.shifts:
            index, shift = self.changes.shifts[name]
            return Quantity(constant(shift), index)
        return None


class PlanCompiler:
    """Compiles parts of an experiment's study, as often as a search asks."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.spec = experiment.spec
        self._compiler = Compiler(self.spec)
        self.order = self._compiler.order
        self.outputs = self._compiler.outputs
        self.labels = self._compiler.labels
        self.models: dict[str, Any] = {}  # the registered models that any compilation has met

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
        hooks = _PlanHooks(self.spec, changes, runs, self.experiment.runs, fitter)
        program = self._compiler.compile(tables, hooks, Part(texts if outputs else (), self.needed(texts, fits)))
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
