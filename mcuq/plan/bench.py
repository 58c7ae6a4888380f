"""Compiling trial studies: just what some expressions need, with other runs, readings and instruments."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from mcuq.errors.amounts import Amounts, Reading, Size, split_number
from mcuq.errors.statement import Statement
from mcuq.fitting.fit import Fit
from mcuq.messages import Notice, StudyError, suggest
from mcuq.plan.batch import KEY
from mcuq.plan.runs import Runs
from mcuq.plan.subject import Subject
from mcuq.program.compiler import _equation, _output
from mcuq.program.context import Context
from mcuq.program.data import Data, label_columns
from mcuq.program.expression import Expression, parse
from mcuq.program.index import Index
from mcuq.program.inputs import Input, InputCompiler
from mcuq.program.order import Order
from mcuq.program.program import Output, Program, needs
from mcuq.program.quantity import Quantity, from_magnitude
from mcuq.program.scope import Scope
from mcuq.registry import Array
from mcuq.study.schema import FitSection, InputSection, OutputSection
from mcuq.study.units import Unit, parse_unit
from mcuq.tables import Table

Fitter = Callable[[Scope, str, FitSection], Fit]
_PLAIN = OutputSection.model_validate({})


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


class _Inputs(InputCompiler):
    changes = UNCHANGED
    runs: Runs | None = None
    made: Runs | None = None

    def _add(self, total: Quantity, error: Any, reading: Reading, statement: Statement) -> Quantity:
        if added := self.runs and self.made and self.runs.keys_beyond(self.made, error.section.per):
            per = [*error.section.per, *(key for key in added if key != KEY)]
            error = replace(error, section=error.section.model_copy(update={"per": per}))
        return super()._add(total, error, reading, statement)

    def _shift(self, name: str, reading: Quantity) -> Quantity | None:
        constant = self.context.graph.constant
        if name in self.changes.values:
            return Quantity(constant(self.changes.values[name] - reading.nominal), reading.index)
        if name in self.changes.shifts:
            index, shift = self.changes.shifts[name]
            return Quantity(constant(shift), index)
        return None

    def _input(self, name: str, section: InputSection) -> Input:
        made = super()._input(name, section)
        if (shift := self._shift(name, made.quantity)) is None:
            return made
        index, (node, step) = self.context.align(made.quantity, shift)
        return replace(made, quantity=made.quantity.with_node(node + step, index))

    def _statement(self, error: Any, reading: Reading) -> Statement:
        context, changes, numbers = self.context, self.changes, reading.numbers
        temperature = self.study.inputs[reading.name].temperature
        shift = self._shift(reading.name, from_magnitude(numbers.node, numbers.index, reading.unit, temperature))
        if shift and {*shift.index.keys, KEY} == {*numbers.index.keys, KEY} and error.section.limits is None:
            index, (node, step) = context.align(numbers, shift)
            reading = replace(reading, numbers=numbers.with_node(node + step / reading.unit.factor, index))
        statement = super()._statement(error, reading)
        if error.source not in changes.u and error.source not in changes.scale:
            return statement
        size = statement.u
        if error.source in changes.u:
            stated = Amounts(context, self.data, reading, error.section).size(changes.u[error.source])
            size = Size(stated.amount, stated.sign, size.dof)
        amount = size.amount.with_node(size.amount.node * changes.scale.get(error.source, 1.0))
        runs = self.runs
        if error.source in changes.new_only and runs and reading.table == runs.name and not runs.new.all():
            table = self.data.indexes[runs.name]
            is_new = Quantity(context.graph.constant(runs.new[table.position]), table)
            index, (new, better, old) = context.align(is_new, amount, statement.u.amount)
            amount = Quantity(new * better + (1 - new) * old, index)
        return replace(statement, u=replace(size, amount=amount))


class Bench:
    """Compiles the subject's study, as often as a search asks."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.spec = subject, subject.spec
        self.order = Order(self.spec)
        self.labels = label_columns(self.spec)
        self.models: dict[str, Any] = {}  # every one that was met

    def trees(self, text: str) -> tuple[Expression, dict[str, OutputSection]]:
        """An expression of the plan, and the outputs that it names."""
        if text in self.spec.outputs:
            return parse(self.spec.outputs[text].expression or text), {}
        tree = parse(text)
        names = (str(part.value) for part in tree.walk() if part.kind == "name")
        return tree, {name: self.spec.outputs[name] for name in names if name in self.spec.outputs}

    def needed(self, texts: Sequence[str], fits: Sequence[str] = ()) -> list[str]:
        """The keys of the study file that these expressions and fits rest on."""
        start = (*self.named(texts), *(f"fits.{name}" for name in fits))
        return needs({**self.order.uses, "": start}, "")[1:]

    def named(self, texts: Sequence[str]) -> tuple[str, ...]:
        """The keys that these expressions name directly."""
        trees = []
        for tree, named in map(self.trees, texts):
            trees += [tree, *(parse(section.expression) for section in named.values() if section.expression)]
        return tuple(self.order.used_by(*trees))

    def compile(
        self,
        texts: Sequence[str],
        runs: Runs | None = None,
        changes: Changes = UNCHANGED,
        fitter: Fitter = Fit,
        fits: Sequence[str] = (),
        outputs: bool = True,
    ) -> Program:
        """A program with these expressions for outputs, on these runs or else on the study's own."""
        spec, runs = self.spec, runs or self.subject.runs
        needed = set(self.needed(texts, fits))
        context = Context(spec.settings.student_t)
        tables = {**self.subject.tables, **({runs.name: cast(Table, runs)} if runs else {})}
        # A correlation may name any source, and simultaneous readings form theirs together.
        inputs = {name: own for name, own in spec.inputs.items() if f"inputs.{name}" in needed or spec.correlations}
        used = {meter for own in inputs.values() for meter in np.atleast_1d(own.instrument or []).tolist()}
        meters = {name: own for name, own in spec.instruments.items() if name in used}
        part = spec.model_copy(update={"inputs": inputs, "instruments": meters})
        compiler = _Inputs(context, Data(tables, self.labels), part)
        compiler.changes, compiler.runs, compiler.made = changes, runs, self.subject.runs
        made: dict[str, Fit] = {}
        with np.errstate(all="ignore"):
            compiled = compiler.compile()
            scope = Scope(context, {name: entry.quantity for name, entry in compiled.items()}, made)
            for key in (key for key in self.order.steps if key in needed):
                name = key.partition(".")[2]
                with context.at(key):
                    if name in spec.fits:
                        made[name] = fitter(scope, name, spec.fits[name])
                    else:
                        scope.quantities[name] = _equation(scope, self.order, name)
            results = []
            for text in dict.fromkeys(texts if outputs else ()):
                with (
                    context.at(f"outputs.{text}") if text in spec.outputs or text in self.order.keys else nullcontext()
                ):
                    results.append(self._output(scope, text))
        uses = {**self.order.uses, **{f"outputs.{own.name}": self.named([own.name]) for own in results}}
        self.models |= context.models
        notices = tuple(Notice(code, f"{key}: {text}" if key else text) for key, code, text in context.warnings)
        return Program(scope, spec.settings, compiled, scope.quantities, made, tuple(results), uses, notices)

    def _output(self, scope: Scope, text: str) -> Output:
        tree, named = self.trees(text)
        for part in tree.walk():  # so that a misspelt name is compared with all of the study's
            name = str(part.value)
            if part.kind == "name" and name.partition(".")[0] not in {*self.order.keys, *named, "pi"}:
                known = [*self.spec.outputs, *self.order.keys]
                raise StudyError(f'"{name}" is not an output, an input or an equation.{suggest(name, known)}')
        bound = {name: scope.read(section.expression) for name, section in named.items() if section.expression}
        quantity = scope.child(bound).lower(tree)
        section = self.spec.outputs.get(text, _PLAIN)
        units = [own.unit for own in named.values() if own.unit and parse_unit(own.unit).matches(quantity.unit)]
        if units and (tree.kind in ("+", "-") or tree.value == "at"):
            section = section.model_copy(update={"unit": units[0]})
        return _output(scope, text, section, quantity, "")

    def table_rows(self, runs: Runs, index: Index) -> Array | None:
        """The run of each row of an index, if it has exactly one row a run."""
        if len(index) != len(runs) or not set(runs.keys) <= set(index.columns):
            return None
        rows = {labels: row for row, labels in enumerate(zip(*map(runs.labels, runs.keys), strict=True))}
        found = np.array([rows.get(labels, -1) for labels in index.tuples(runs.keys)])
        return found if found.min() >= 0 else None

    def read(self, texts: Sequence[str], runs: Runs) -> Array:
        """The SI value of each expression in each run."""
        scope = self.compile(texts, runs, outputs=False).scope
        values = np.empty((len(texts), len(runs)))
        for own, text in zip(values, texts, strict=True):
            with np.errstate(all="ignore"):
                quantity = scope.read(text)
            rows = self.table_rows(runs, quantity.index)
            if rows is None:
                raise StudyError(
                    f"a design needs one value of {text} for each row of data.{runs.name}, but it has "
                    f"{len(quantity.index)} for {len(runs)}. Choose rows with where = {{ ... }} on the table."
                )
            own[rows] = quantity.nominal
        return values


def in_unit(stated: float | str, unit: Unit, difference: bool = False) -> float:
    """A number, or text with a unit, as a number in `unit`."""
    number, rest = split_number(stated) if isinstance(stated, str) else (stated, "")
    if not rest or rest == unit.text:
        return number
    own = parse_unit(rest)
    if not own.matches(unit):
        raise StudyError(f'"{stated}" is {own.described}, but should be {unit.described}.')
    return (number * own.factor + (0 if difference else own.offset - unit.offset)) / unit.factor


def fraction(stated: float | str) -> float | None:
    """The fraction that text such as "2 %" means."""
    number, rest = split_number(stated) if isinstance(stated, str) else (stated, "")
    return number / 100 if rest == "%" else None


def ends(stated: Sequence[float | str], unit: Unit, name: str) -> tuple[float, float]:
    """A range, in `unit`."""
    low, high = (in_unit(end, unit) for end in stated)
    if not low < high:
        raise StudyError(
            f"the range of {name} is empty: it runs from {low:g} to {high:g} {unit.text}".rstrip()
            + ". Give [lowest, highest], with the first below the second."
        )
    return low, high
