"""How a study was understood: what `mcuq check` shows, and what every result records of its inputs."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.inputs import Input
from mcuq.compiler.program import Program
from mcuq.expressions.averaged import Averaged
from mcuq.expressions.quantity import Quantity
from mcuq.results.check import QuantityRecord
from mcuq.results.records import ErrorRecord, InputRecord, Interval, number
from mcuq.sources.source import Source
from mcuq.units.unit import Unit


def _span(values: Array) -> Interval:
    """The lowest and the highest value."""
    return float(values.min()), float(values.max())


def _nominal_span(quantity: Quantity, unit: Unit) -> Interval:
    return _span((quantity.nominal - quantity.zero(unit)) / unit.factor)


def _temperature_kind(quantity: Quantity) -> str:
    """As `InputRecord.temperature`."""
    if not quantity.unit.is_temperature or quantity.summed:
        return ""
    kind = quantity.kind()
    text = "absolute" if kind.level else "difference"
    return f"{text}, by its size" if kind.guessed else text


def describe_inputs(program: Program) -> tuple[InputRecord, ...]:
    """The inputs, and then each mean of `type_a`, which enters the later steps as an input with a Type A error does."""
    inputs = (_describe_input(program, name, entry) for name, entry in program.inputs.items())
    return (*inputs, *(_describe_mean(averaged) for averaged in program.scope.context.averaged))


def _describe_part(averaged: Averaged, source: Source, groups: Array, unit: Unit) -> ErrorRecord:
    """The source of the Type A error of these groups."""
    sizes = averaged.scatter.groups.sizes[groups]
    fewest, most = sizes.min(), sizes.max()
    stated = f"scatter of {fewest}{f' to {most}' if most > fewest else ''} rows"
    return ErrorRecord(
        source=source.name,
        stated=f"{stated}, autocorrelated" if averaged.scatter.correlated[groups].any() else stated,
        distribution="t" if source.is_scaled else source.shape.name,
        u=_span(averaged.u[groups] / unit.factor),
        dof=number(source.dof.min()),
        per=source.index.keys,
        draws=source.size,
        shared=source.shared,
        instrument="",
        assumed=False,
    )


def _describe_mean(averaged: Averaged) -> InputRecord:
    mean = averaged.mean
    unit = mean.described_unit()
    parts = zip(averaged.sources, averaged.parts, strict=True)
    return InputRecord(
        name=averaged.name,
        unit=unit.text,
        keys=mean.index.keys,
        rows=len(mean.index),
        mean=_nominal_span(mean, unit),
        u=_span(averaged.whole_u / unit.factor),
        read_from="",
        temperature=_temperature_kind(mean),
        assumed=False,
        description="",
        errors=tuple(_describe_part(averaged, source, part.groups, unit) for source, part in parts),
    )


def _describe_input(program: Program, name: str, entry: Input) -> InputRecord:
    quantity = entry.quantity
    unit = entry.reading.unit
    errors = _describe_errors(program, entry)
    return InputRecord(
        name=name,
        unit=unit.text,
        keys=quantity.index.keys,
        rows=len(quantity.index),
        mean=_nominal_span(quantity, unit),
        u=_span(program.linearisation.uncertainty(quantity.node) / unit.factor) if errors else (0.0, 0.0),
        read_from=_read_from(entry),
        temperature=_temperature_kind(program.quantities[name]),
        assumed=entry.section.assumed or any(error.assumed for error in errors),
        description=entry.section.description,
        errors=errors,
    )


def _read_from(entry: Input) -> str:
    """The table and columns of an input, or "" for one that the study states itself."""
    if entry.section.cells:
        return entry.section.cells
    if entry.section.columns:
        return f"{entry.reading.table}: {', '.join(entry.section.columns)}"
    if entry.section.column:
        return f"{entry.reading.table}: {entry.section.column}"
    return ""


def _describe_errors(program: Program, entry: Input) -> tuple[ErrorRecord, ...]:
    records = []
    for use in entry.errors:
        source = program.sources[use.source].stated or program.sources[use.source]
        records.append(
            ErrorRecord(
                source=use.source,
                stated=use.stated,
                distribution="t" if source.is_scaled else source.shape.name,
                u=_span(use.u.nominal / entry.reading.unit.factor),
                dof=number(source.dof.min()),
                per=source.index.keys,
                draws=source.size,
                shared=source.shared,
                instrument=source.instrument,
                assumed=source.assumed,
            )
        )
    return tuple(records)


def describe_equations(program: Program) -> tuple[QuantityRecord, ...]:
    return tuple(
        _describe_equation(name, quantity)
        for name, quantity in program.quantities.items()
        if name not in program.inputs
    )


def _describe_equation(name: str, quantity: Quantity) -> QuantityRecord:
    unit = quantity.described_unit()
    return QuantityRecord(
        name=name,
        unit=unit.text,
        keys=quantity.index.keys,
        rows=len(quantity.index),
        value=_nominal_span(quantity, unit),
        temperature=_temperature_kind(quantity),
    )


def describe_outputs(program: Program) -> tuple[QuantityRecord, ...]:
    return tuple(
        QuantityRecord(
            name=output.name,
            unit=output.unit.text,
            keys=output.index.keys,
            rows=len(output.index),
            value=_span(output.node.value),
            temperature="",
        )
        for output in program.outputs
    )


def describe_correlations(program: Program) -> tuple[tuple[str, str, float], ...]:
    """Each pair of correlated sources, with its coefficient; or with the mean of those of its rows."""
    return tuple(
        (copula.sources[i].name, copula.sources[j].name, float(r))
        for copula in program.copulas
        for (i, j), r in np.ndenumerate(copula.correlation if copula.latent.ndim == 2 else copula.correlation.mean(0))
        if i < j and r
    )
