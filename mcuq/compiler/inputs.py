"""Compiling the inputs: each is its value plus its scaled sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mcuq.base.messages import StudyError, listing, suggest
from mcuq.compiler.amounts import Amounts, Reading, Size
from mcuq.compiler.data import Data
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.readings import read_readings
from mcuq.compiler.statement import FORMS, Statement, describe, interpret, states_error
from mcuq.compiler.values import read_value
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.graph.index import Index
from mcuq.sources.correlation import form_copulas
from mcuq.sources.shapes import Lognormal, Normal
from mcuq.sources.source import Estimate, Source
from mcuq.sources.type_a import Readings, simultaneous_correlations
from mcuq.study.schema import ErrorSection, InputSection, InstrumentError, StudyFile
from mcuq.units.unit import parse_unit

_INHERITED = {"unit", "assumed", "per", "shared"}  # from an instrument to its errors


@dataclass(frozen=True)
class Use:
    """One error of one input. `key` is its section in the study file; `u` is constant, in SI."""

    source: str
    key: str
    stated: str
    u: Quantity


@dataclass(frozen=True)
class Input:
    """An input as it was understood."""

    quantity: Quantity
    reading: Reading
    section: InputSection
    errors: tuple[Use, ...]


@dataclass(frozen=True)
class _Error:
    source: str
    key: str
    section: ErrorSection
    instrument: str = ""
    common: bool = False  # one source for all the inputs of the instrument


class InputCompiler:
    """Adds a study's inputs, sources and correlations to the context."""

    def __init__(self, context: Context, data: Data, study: StudyFile, hooks: Hooks) -> None:
        self.context, self.data, self.study, self.hooks = context, data, study, hooks
        self._readings: dict[str, Readings] = {}
        self._keys: dict[str, str] = {}  # where each source is stated

    def compile(self) -> dict[str, Input]:
        inputs = {}
        for name, section in self.study.inputs.items():
            with self.context.at(f"inputs.{name}"):
                inputs[name] = self._input(name, section)
        with self.context.at("correlations"):
            self.context.copulas.extend(form_copulas(self.context.sources, self._correlations()))
        used = {name for section in self.study.inputs.values() for name in instruments_of(section)}
        for name in set(self.study.instruments) - used:
            with self.context.at(f"instruments.{name}"):
                self.context.warn("unused", f'no input has instrument = "{name}", so its errors enter no result.')
        return inputs

    def _errors(self, name: str, section: InputSection) -> Iterator[_Error]:
        instruments = instruments_of(section)
        own = instruments[0] if len(instruments) == 1 else ""
        if states_error(section):
            yield _Error(name, f"inputs.{name}", section, own)
        for label, error in section.errors.items():
            yield _Error(f"{name}.{label}", f"inputs.{name}.errors.{label}", error, own)
        for meter in instruments:
            if meter not in self.study.instruments:
                raise StudyError(f"there is no [instruments.{meter}].{suggest(meter, self.study.instruments)}")
            whole, key = self.study.instruments[meter], f"instruments.{meter}"
            with self.context.at(key):
                parts: list[tuple[str, str, InstrumentError]] = [(meter, key, whole)] if states_error(whole) else []
            parts += [(f"{meter}.{label}", f"{key}.errors.{label}", error) for label, error in whole.errors.items()]
            for source, place, part in parts:
                unset = (_INHERITED & whole.model_fields_set) - part.model_fields_set
                part = part.model_copy(update={field: getattr(whole, field) for field in unset})
                yield _Error(source if part.shared else f"{name}.{source}", place, part, meter, part.shared)

    def _input(self, name: str, section: InputSection) -> Input:
        context = self.context
        errors = list(self._errors(name, section))
        unit = None if section.unit is None else parse_unit(section.unit)
        own = []
        for error in errors:
            if error.section.readings is not None:
                with context.at(f"{error.key}.readings"):
                    self._readings[error.source] = read_readings(self.data, error.section, unit, section.data)
                own += [] if error.common else [self._readings[error.source]]
        reading = read_value(context, self.data, name, section, own[0] if own else None)
        if not reading.has_value and not any(e.section.limits or e.section.parameters for e in errors):
            raise StudyError("this input has no value. Give value, column, columns or readings.")
        if section.per is not None and not states_error(section):
            raise StudyError("per belongs to an error. Write it beside the u or half_width that it is for.")
        total = from_magnitude(reading.numbers.node, reading.numbers.index, reading.unit, section.temperature)
        uses = []
        for error in errors:
            with context.at(error.key):
                statement = self._statement(error, reading)
                total = self._add(total, error, reading, statement)
                uses.append(Use(error.source, error.key, describe(error.section), statement.u.amount))
        return Input(self.hooks.quantity(context, f"inputs.{name}", total), reading, section, tuple(uses))

    def _statement(self, error: _Error, reading: Reading) -> Statement:
        section = error.section
        if not states_error(section):
            raise StudyError(f"this error has no size. Give one of {listing(FORMS)}.")
        amounts = Amounts(self.context, self.data, self.hooks.reading(self.context, reading, section), section)
        if section.readings is None:
            statement = interpret(amounts, error.source == reading.name)
        else:
            statement = self._type_a(error, amounts)
        return self.hooks.statement(error.source, amounts, statement)

    def _type_a(self, error: _Error, amounts: Amounts) -> Statement:
        section = error.section
        for key in (*FORMS[:-1], "dof", "k", "confidence", "dist"):
            if getattr(section, key) is not None:
                raise StudyError(f"readings give u, dof and the shape themselves, so {key} cannot stand beside them.")
        readings = self._readings[error.source]
        if not readings.u.all():
            self.context.warn("zero_uncertainty", "the readings are all equal, so u is 0. Add their resolution.")
        u = amounts.constant(readings.u * amounts.checked(readings.unit).factor, readings.index)
        return Statement(Normal(), Size(u, per_row=True), dof=amounts.constant(readings.dof, readings.index))

    def _add(self, total: Quantity, error: _Error, reading: Reading, statement: Statement) -> Quantity:
        context, u = self.context, statement.u.amount
        own = context.join(reading.numbers.index, u.index)
        per = self.hooks.per(error.section.per)
        if per is None and error.section.readings is not None:
            per = list(u.index.keys)
        elif per is None:
            per = [] if error.common else list(own.keys)
        source = self._source(error, reading, statement, self.data.with_keys(per, own))
        shift = statement.shift if isinstance(statement.shift, Quantity) else context.number(statement.shift)
        # A gain error moves a negative reading the other way.
        spans_readings = error.common or len(source.index) < len(own)
        sign = statement.u.sign if spans_readings and statement.u.sign else context.number(1)
        numbers = reading.numbers.nominal
        if spans_readings and statement.u.mixed and numbers.min() < 0 < numbers.max():
            context.warn(
                "gain_and_offset",
                "this shared error mixes a fraction of the reading with a fixed amount, and the readings have both "
                "signs. It moves them all the same way, which a gain would not. State the two as separate errors.",
            )
        if (sign.nominal < 0).any():
            source.u = None  # no one sensitivity to the reading goes with it
        if reading.has_value and (np.abs(shift.nominal) > 1e-9 * u.nominal.max()).any():
            context.warn(
                "shifted_estimate",
                f"this error has a mean of {shift.nominal.mean() / reading.unit.factor:.4g} "
                f"{reading.unit.difference().text}".rstrip()
                + f", which is added to the estimate of {reading.name}.",
            )
        index, (value, offset, scale, direction, draw) = context.align(
            total, shift, u, sign, Quantity(source.leaf, source.index)
        )
        size = np.abs(scale.value)
        if ((size > 0) & (size < 1e-13 * np.abs(value.value))).any():
            context.warn(
                "rounding",
                f"this error is too small beside {reading.name} for Monte Carlo to resolve in double precision. "
                "Write the equations in the deviation from a nominal value.",
            )
        return total.with_node(value + offset + (scale * direction * draw if u.nominal.any() else 0), index)

    def _source(self, error: _Error, reading: Reading, statement: Statement, index: Index) -> Source:
        context, name = self.context, error.source
        if self._keys.setdefault(name, error.key) != error.key:
            raise StudyError(f"this source and {self._keys[name]} are both called {name}. Rename one.")
        if name in context.sources:
            return self._reuse(context.sources[name], error, reading, statement)
        shape = statement.shape
        if isinstance(shape, Lognormal) and np.ndim(shape.sigma) and np.size(shape.sigma) != len(index):
            raise StudyError("a shared lognormal error must be the same fraction of every reading. Give u in %.")
        u = statement.u.amount.nominal
        source = context.sources[name] = Source(
            name,
            index,
            shape,
            context.graph.leaf(name, np.zeros(len(index))),
            student_t=context.student_t,
            inputs=(reading.name,),
            instrument=error.instrument,
            shared=not self.data.is_per_run(index),
            assumed=error.section.assumed or self.study.inputs[reading.name].assumed,
            u=None if np.ptp(u) else float(u[0]),
            unit=reading.unit.difference(),
        )
        if statement.dof is not None:
            separate = statement.dof.index.keys or (statement.u.amount.index.keys if statement.u.per_row else ())
            if not set(statement.dof.index.keys) <= set(index.columns):
                raise StudyError("dof is given per row, but this error is drawn once for several rows.")
            estimates, source.estimate_rows = index.group([key for key in separate if key in index.columns])
            source.estimate = Estimate(name, statement.dof.nominal[statement.dof.index.lookup(estimates)])
        return source

    def _reuse(self, source: Source, error: _Error, reading: Reading, statement: Statement) -> Source:
        """The source of an instrument, for a further input."""
        stated = [getattr(error.section, form) for form in FORMS]
        bare = error.section.unit is None and any(isinstance(amount, float | int | list) for amount in stated)
        unit = reading.unit.difference()
        if bare and not (unit.matches(source.unit) and np.isclose(unit.factor, source.unit.factor, 1e-12, 0)):
            raise StudyError(f"{source.inputs[0]} and {reading.name} have different units. Give this error its unit.")
        source.inputs += (reading.name,)
        if np.any(statement.u.amount.nominal != source.u):
            source.u = None
        return source

    def _correlations(self) -> dict[tuple[str, str], float]:
        sources = self.context.sources
        pairs = simultaneous_correlations(self._readings)
        if any(sources[name].size > 1 for pair in pairs for name in pair):
            self.context.warn("pooled_correlation", "simultaneous readings have one correlation, pooled over groups.")
        stated: set[frozenset[str]] = set()
        for number, section in enumerate(self.study.correlations, 1):
            with self.context.at(f"correlations.{number}.between"):
                for a, b in combinations(map(self._named_source, section.between), 2):
                    if a == b or frozenset((a, b)) in stated:
                        raise StudyError(f"{a} with {b} is stated twice, or with itself.")
                    stated.add(frozenset((a, b)))
                    pairs.pop((b, a), None)
                    pairs[a, b] = section.r
        return pairs

    def _named_source(self, name: str) -> str:
        sources = self.context.sources
        own = [source.name for source in sources.values() if name in source.inputs]
        if name in sources or len(own) == 1:
            return name if name in sources else own[0]
        hint = f" The sources of {name} are {listing(own)}." if own else suggest(name, sources)
        raise StudyError(f'there is no source "{name}".{hint}')


def instruments_of(section: InputSection) -> list[str]:
    named = section.instrument
    return [named] if isinstance(named, str) else list(dict.fromkeys(named or []))
