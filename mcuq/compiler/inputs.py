"""Compiling the inputs: each is its value plus its scaled sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.compiler import bounded
from mcuq.compiler.amount_expressions import ScopeOfErrors, expressions_in
from mcuq.compiler.amounts import Amounts, Reading, Size
from mcuq.compiler.correlations import copulas_of
from mcuq.compiler.covariance import matrix_error
from mcuq.compiler.data import Data
from mcuq.compiler.error_warnings import warn_of_gain_and_offset, warn_of_rounding, warn_of_shift
from mcuq.compiler.formula_columns import check_formula_columns
from mcuq.compiler.hooks import Hooks
from mcuq.compiler.left_out import rows_left_out
from mcuq.compiler.not_readings import check_listed
from mcuq.compiler.readings import read_readings
from mcuq.compiler.statement import FORMS, Statement, describe, interpret, states_error
from mcuq.compiler.values import read_value
from mcuq.expressions.angles import note_readings
from mcuq.expressions.averaged import autocorrelation_notices
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.graph.index import Index
from mcuq.graph.linear_map import linear_map
from mcuq.sources.measured import ErrorTerm, Measured
from mcuq.sources.shapes import Lognormal, Normal
from mcuq.sources.source import Estimate, Source
from mcuq.sources.type_a import Readings
from mcuq.study.schema import ErrorSection, InputSection, InstrumentError, StudyFile
from mcuq.units.unit import parse_unit

_INHERITED = {"unit", "assumed", "per", "shared"}  # from an instrument to its errors
_NUDGE = 1e-3  # of the reading: small enough to stay on one branch of "2 K or 2 %"
_NO_ERROR = ErrorSection.model_validate({})


@dataclass(frozen=True)
class Use:
    """One error of one input. `key` is its section in the study file; `u` is constant, in SI."""

    source: str
    key: str
    stated: str
    u: Quantity
    is_autocorrelated: bool = False  # its readings are, and u allows for that


@dataclass(frozen=True)
class Input:
    """An input as it was understood."""

    quantity: Quantity
    reading: Reading
    section: InputSection
    errors: tuple[Use, ...]


@dataclass(frozen=True)
class _Error:
    """An error of an input as the study states it, at `key`. `source` is the name that its source will have."""

    source: str
    key: str
    section: ErrorSection
    instrument: str = ""
    common: bool = False  # one source for all the inputs of the instrument
    kind: str = ""  # in words, for counts, a covariance or bounded values, which the input itself states


class InputCompiler:
    """Adds a study's inputs, sources and correlations to the context."""

    def __init__(self, context: Context, data: Data, study: StudyFile, hooks: Hooks, scope_of: ScopeOfErrors) -> None:
        self.context = context
        self.data = data
        self.study = study
        self.hooks = hooks
        self.scope_of = scope_of
        self._readings: dict[str, Readings] = {}
        self._keys: dict[str, str] = {}  # where each source is stated

    def compile(self) -> dict[str, Input]:
        self.context.windows.left_out = rows_left_out(self.data)
        inputs = {}
        for name, section in self.study.inputs.items():
            with self.context.at(f"inputs.{name}"):
                inputs[name] = self._input(name, section)
        with self.context.at("correlations"):
            self.context.copulas.extend(copulas_of(self.context, self.study, self._readings))
        used = {name for section in self.study.inputs.values() for name in instruments_of(section)}
        for name in set(self.study.instruments) - used:
            with self.context.at(f"instruments.{name}"):
                self.context.warn("unused", f'no input has instrument = "{name}", so its errors enter no result.')
        return inputs

    def _errors(self, name: str, section: InputSection) -> Iterator[_Error]:
        """The error that is written on the input, then its named errors, then those of its instruments."""
        instruments = instruments_of(section)
        sole_instrument = instruments[0] if len(instruments) == 1 else ""
        if states_error(section):
            yield _Error(name, f"inputs.{name}", section, sole_instrument)
        for label, error in section.errors.items():
            yield _Error(f"{name}.{label}", f"inputs.{name}.errors.{label}", error, sole_instrument)
        for instrument in instruments:
            yield from self._instrument_errors(name, instrument)

    def _instrument_errors(self, input_name: str, name: str) -> Iterator[_Error]:
        """The errors that an instrument gives an input. One that is not shared is a new source for each input."""
        if name not in self.study.instruments:
            raise StudyError(f"there is no [instruments.{name}].{suggest(name, self.study.instruments)}")
        instrument = self.study.instruments[name]
        key = f"instruments.{name}"
        with self.context.at(key):
            sections: dict[str, InstrumentError] = {}  # under the suffix that each adds to the source's name
            if states_error(instrument):
                sections[""] = instrument
        sections |= {f".{label}": section for label, section in instrument.errors.items()}
        for suffix, section in sections.items():
            inherited = (_INHERITED & instrument.model_fields_set) - section.model_fields_set
            section = section.model_copy(update={field: getattr(instrument, field) for field in inherited})
            yield _Error(
                source=f"{name}{suffix}" if section.shared else f"{input_name}.{name}{suffix}",
                key=f"{key}.errors{suffix}" if suffix else key,
                section=section,
                instrument=name,
                common=section.shared,
            )

    def _read_repeats(self, section: InputSection, errors: list[_Error]) -> Readings | None:
        """Read the repeated readings of all these errors, and return the first that are of this input alone."""
        unit = None if section.unit is None else parse_unit(section.unit)
        repeated = [error for error in errors if error.section.readings is not None]
        for error in repeated:
            with self.context.at(f"{error.key}.readings"):
                check_listed(self.context, error.section.readings)
                self._readings[error.source] = read_readings(self.data, error.section, unit, section.data)
                found = self._readings[error.source]
                note_readings(self.context, found.values * found.unit.factor, found.unit, found.groups)
        return next((self._readings[error.source] for error in repeated if not error.common), None)

    def _input(self, name: str, section: InputSection) -> Input:
        context = self.context
        errors = list(self._errors(name, section))
        reading = read_value(context, self.data, name, section, self._read_repeats(section, errors))
        reading = self.hooks.value(context, reading)
        if not reading.has_value and not any(e.section.limits or e.section.parameters for e in errors):
            raise StudyError("this input has no value. Give value, column, columns or readings.")
        if section.per is not None and not states_error(section):
            raise StudyError("per belongs to an error. Write it beside the u or half_width that it is for.")
        if any(any(expressions_in(error.section)) for error in errors):
            reading = replace(reading, temperature=section.temperature, scope=self.scope_of(name))
        total = from_magnitude(reading.numbers.node, reading.numbers.index, reading.unit, section.temperature)
        uses = []
        terms = []
        for error, statement, mixing in self._statements(section, errors, reading):
            with context.at(error.key):
                total, draw = self._add(total, error, reading, statement, mixing)
                stated = error.kind or describe(error.section)
                repeats = self._readings.get(error.source)
                is_autocorrelated = repeats is not None and bool(repeats.scatter.correlated.any())
                uses.append(Use(error.source, error.key, stated, statement.u.amount, is_autocorrelated))
                terms.append((error, statement, draw))
        if uses:
            check_formula_columns(context, section, self.data.tables.get(reading.table or ""))
        if self.study.fits and total.node.leaves and total.node.rows > 1:
            context.measured.append(self._measured(total, reading, terms))
        reading = replace(reading, scope=None)  # the program need not keep that graph
        return Input(self.hooks.quantity(context, f"inputs.{name}", total), reading, section, tuple(uses))

    def _statements(
        self, section: InputSection, errors: list[_Error], reading: Reading
    ) -> Iterator[tuple[_Error, Statement, Array | None]]:
        """Each error of an input with its statement, and the matrix that mixes its draws if it has one."""
        context = self.context
        for error in errors:
            with context.at(error.key):
                statement = self._statement(error, reading)
            yield error, statement, None
        if reading.bounded is not None:
            error = _Error(f"{reading.name}.{bounded.LABEL}", f"inputs.{reading.name}", _NO_ERROR, kind=bounded.STATED)
            statement = bounded.bounded_error(context, reading, section)
            amounts = Amounts(context, self.data, reading, _NO_ERROR)
            yield error, self.hooks.statement(error.source, amounts, statement), None
        kinds = {"counts": section.counts, "covariance": section.covariance is not None}
        for kind in (kind for kind, is_stated in kinds.items() if is_stated):
            source = reading.name if len(errors) + sum(kinds.values()) == 1 else f"{reading.name}.{kind}"
            error = _Error(source, f"inputs.{reading.name}", _NO_ERROR, kind=kind)
            mixing = None
            if kind == "counts":
                statement = self.hooks.counted(context, reading)
            else:
                assert section.covariance is not None
                with context.at(f"{error.key}.covariance"):
                    statement, mixing = matrix_error(self.data, reading, section.covariance)
            yield (
                error,
                self.hooks.statement(source, Amounts(context, self.data, reading, _NO_ERROR), statement),
                mixing,
            )

    def _measured(self, total: Quantity, reading: Reading, terms: list[tuple[_Error, Statement, Quantity]]) -> Measured:
        """The input as fits need it. How an error follows the reading is found by stating it for a larger one."""

        def by_row(quantity: Quantity) -> Array:
            return np.broadcast_to(self.context.on(quantity, total.index).value[:, 0], len(total.index))

        readings = by_row(reading.numbers) * reading.unit.factor
        larger = replace(reading, numbers=reading.numbers.with_node(reading.numbers.node * (1 + _NUDGE)))
        error_terms = []
        for error, statement, draw in terms:
            u = by_row(statement.u.amount)
            growth = None
            if statement.u.sign or statement.u.mixed:
                with self.context.quiet():
                    change = by_row(self._statement(error, larger).u.amount) - u
                growth = np.nan_to_num(change / (_NUDGE * np.abs(readings)), posinf=0, neginf=0)
            of_one = by_row(self._u_of_one_count(error, reading)) if error.kind == "counts" else None
            error_terms.append(ErrorTerm(error.source, self.context.on(draw, total.index), u, growth, of_one))
        return Measured(f"inputs.{reading.name}", total.node, readings, tuple(error_terms))

    def _u_of_one_count(self, error: _Error, reading: Reading) -> Quantity:
        """It is 1, unless a plan averages or scales the counts."""
        ones = self.context.graph.constant(np.ones(len(reading.numbers.index)))
        one = replace(reading, numbers=reading.numbers.with_node(ones))
        amounts = Amounts(self.context, self.data, one, _NO_ERROR)
        return self.hooks.statement(error.source, amounts, self.hooks.counted(self.context, one)).u.amount

    def _statement(self, error: _Error, reading: Reading) -> Statement:
        section = error.section
        if not states_error(section):
            raise StudyError(f"this error has no size. Give one of {listing(FORMS)}.")
        amounts = Amounts(self.context, self.data, self.hooks.reading(self.context, reading, section), section)
        if section.readings is None:
            if section.independent is not None:
                raise StudyError("independent goes with readings. For a column, write type_a(x, independent=true).")
            statement = interpret(amounts, on_input=error.source == reading.name)
        else:
            statement = self._type_a(error, amounts)
        if reading.bounded is not None:
            rows = self.context.join(reading.numbers.index, statement.u.amount.index)
            per = self._per(error, statement.u.amount, rows)
            if per and len(self.data.with_keys(per, rows)) >= len(rows):
                statement = bounded.only_where_read(self.context, reading, statement)
        return self.hooks.statement(error.source, amounts, statement)

    def _type_a(self, error: _Error, amounts: Amounts) -> Statement:
        """The error of the mean of repeated readings (JCGM 100, 4.2)."""
        section = error.section
        other_forms = [form for form in FORMS if form != "readings"]
        for key in (*other_forms, "dof", "k", "confidence", "dist"):
            if getattr(section, key) is not None:
                raise StudyError(f"readings give u, dof and the shape themselves, so {key} cannot stand beside them.")
        readings = self._readings[error.source]
        if not readings.u.all():
            self.context.warn("zero_uncertainty", "the readings are all equal, so u is 0. Add their resolution.")
        u = amounts.constant(readings.u * amounts.checked(readings.unit).factor, readings.index)
        for code, message in autocorrelation_notices(readings.scatter, readings.index, "independent = true"):
            self.context.warn(code, message)
        dof, count = (amounts.constant(numbers, readings.index) for numbers in (readings.dof, readings.groups.sizes))
        return Statement(Normal(), Size(u, per_row=True), dof=dof, readings=count)

    def _add(
        self, total: Quantity, error: _Error, reading: Reading, statement: Statement, mixing: Array | None
    ) -> tuple[Quantity, Quantity]:
        """The input with one more error, total + shift + u · draw; and that draw, with its sign."""
        context = self.context
        u = statement.u.amount
        rows = context.join(reading.numbers.index, u.index)
        drawn_per = self.data.with_keys(self._per(error, u, rows), rows)
        for key in (key for key in error.section.per or () if "" in drawn_per.columns.get(key, ())):
            message = f'"{key}" is empty in some rows, which then share one draw of this error. See fill and fill_down.'
            self.context.warn("empty_label", message)
        source = self._source(error, reading, statement, drawn_per)
        shift = statement.shift if isinstance(statement.shift, Quantity) else context.number(statement.shift)

        sign = context.number(1)
        if error.common or len(source.index) < len(rows):  # one draw moves several readings
            sign = statement.u.sign or sign  # a gain error moves a negative reading the other way
            warn_of_gain_and_offset(context, reading, statement.u)
        if (sign.nominal < 0).any():
            source.u = None  # no one sensitivity to the reading goes with it
        warn_of_shift(context, reading, shift, u)

        draws = source.leaf
        if mixing is not None:
            draws = linear_map(mixing, draws)
            source.mixes_rows = True
            source.u = None
        index, (value, offset, scale, direction, draw) = context.align(
            total, shift, u, sign, Quantity(draws, source.index)
        )
        warn_of_rounding(context, reading, value.value, scale.value)
        error_term = scale * direction * draw if u.nominal.any() else 0
        return total.with_node(value + offset + error_term, index), Quantity(direction * draw, index)

    def _per(self, error: _Error, u: Quantity, rows: Index) -> Sequence[str]:
        """The keys for which the error is drawn anew."""
        stated = self.hooks.per(error.section.per)
        if stated is not None:
            return stated
        if error.section.readings is not None:
            return u.index.keys  # once for each group of readings
        return () if error.common else rows.keys

    def _source(self, error: _Error, reading: Reading, statement: Statement, index: Index) -> Source:
        """The source of an error, which is drawn once for each row of the index."""
        context = self.context
        name = error.source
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
        if statement.readings is not None:
            source.averages = statement.readings.nominal[statement.readings.index.lookup(index)]
        if (
            error.section.resolution is not None
            and len(index) == len(reading.numbers.index) > 1
            and len(u) in (1, len(index))
        ):
            source.rounds = reading.numbers.nominal, u * (np.sqrt(12) / reading.unit.factor)
        if statement.dof is not None:
            _attach_estimates(source, statement.u, statement.dof)
        return source

    def _reuse(self, source: Source, error: _Error, reading: Reading, statement: Statement) -> Source:
        """The source of an instrument, for a further input."""
        stated = [getattr(error.section, form) for form in FORMS]
        bare = error.section.unit is None and any(isinstance(amount, float | int | list) for amount in stated)
        unit = reading.unit.difference()
        if bare and not unit.has_size_of(source.unit):
            raise StudyError(f"{source.inputs[0]} and {reading.name} have different units. Give this error its unit.")
        source.inputs += (reading.name,)
        if source.u is not None and np.any(statement.u.amount.nominal != source.u):
            source.u = None
        return source


def _attach_estimates(source: Source, u: Size, dof: Quantity) -> None:
    """Say which draws share an estimate of u. They all do, unless dof or u is given row by row."""
    index = source.index
    if not set(dof.index.keys) <= set(index.columns):
        raise StudyError("dof is given per row, but this error is drawn once for several rows.")
    keys = dof.index.keys
    if not keys and u.per_row:
        keys = u.amount.index.keys
    estimates, source.estimate_rows = index.group([key for key in keys if key in index.columns])
    source.estimate = Estimate(source.name, dof.nominal[dof.index.lookup(estimates)])


def instruments_of(section: InputSection) -> list[str]:
    """The instruments that an input names, each once."""
    named = section.instrument
    return [named] if isinstance(named, str) else list(dict.fromkeys(named or []))
