"""How a study was understood: what `mcuq check` shows, and what every result records of its inputs."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.inputs import Input
from mcuq.compiler.program import Program
from mcuq.results.check import QuantityRecord
from mcuq.results.records import ErrorRecord, InputRecord, Interval, number


def _span(values: Array) -> Interval:
    return float(values.min()), float(values.max())


def _kind(program: Program, name: str) -> str:
    quantity = program.quantities[name]
    if not quantity.unit.is_temperature or quantity.summed:
        return ""
    kind = quantity.kind()
    return ("absolute" if kind.level else "difference") + ", by its size" * kind.guessed


def describe_inputs(program: Program) -> tuple[InputRecord, ...]:
    return tuple(_input(program, name, entry) for name, entry in program.inputs.items())


def _input(program: Program, name: str, entry: Input) -> InputRecord:
    quantity, section, unit = entry.quantity, entry.section, entry.reading.unit
    errors = []
    for use in entry.errors:
        source = program.sources[use.source]
        errors.append(
            ErrorRecord(
                use.source,
                use.stated,
                "t" if source.is_scaled else source.shape.name,
                _span(use.u.nominal / unit.factor),
                number(source.dof.min()),
                source.index.keys,
                source.size,
                source.shared,
                source.instrument,
                source.assumed,
            )
        )
    columns = section.columns or ([section.column] if section.column else [])
    return InputRecord(
        name,
        unit.text,
        quantity.index.keys,
        len(quantity.index),
        _span((quantity.nominal - quantity.zero(unit)) / unit.factor),
        _span(program.linearisation.uncertainty(quantity.node) / unit.factor) if errors else (0.0, 0.0),
        f"{entry.reading.table}: {', '.join(columns)}" if columns else "",
        _kind(program, name),
        section.assumed or any(error.assumed for error in errors),
        section.description,
        tuple(errors),
    )


def describe_equations(program: Program) -> tuple[QuantityRecord, ...]:
    records = []
    for name, quantity in program.quantities.items():
        if name not in program.inputs:
            unit = quantity.unit.difference() if quantity.summed else quantity.shown_unit()
            span = _span((quantity.nominal - quantity.zero(unit)) / unit.factor)
            records.append(
                QuantityRecord(name, unit.text, quantity.index.keys, len(quantity.index), span, _kind(program, name))
            )
    return tuple(records)


def describe_outputs(program: Program) -> tuple[QuantityRecord, ...]:
    return tuple(
        QuantityRecord(out.name, out.unit.text, out.index.keys, len(out.index), _span(out.node.value), "")
        for out in program.outputs
    )


def describe_correlations(program: Program) -> tuple[tuple[str, str, float], ...]:
    return tuple(
        (copula.sources[i].name, copula.sources[j].name, float(r))
        for copula in program.copulas
        for (i, j), r in np.ndenumerate(copula.correlation)
        if i < j and r
    )
