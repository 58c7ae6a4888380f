"""From a validated study and its tables to a Program."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcuq.fitting.fit import Fit
from mcuq.messages import Notice, StudyError, listing
from mcuq.program.context import Context
from mcuq.program.data import Data, label_columns
from mcuq.program.expression import parse
from mcuq.program.functions import note_guess
from mcuq.program.implicit import solve_equation
from mcuq.program.inputs import InputCompiler
from mcuq.program.order import Order
from mcuq.program.program import Output, Program, needs
from mcuq.program.quantity import LEVELS, Quantity
from mcuq.program.rows import spread_to, take
from mcuq.program.scope import Scope
from mcuq.study.schema import OutputSection, StudyFile
from mcuq.study.units import parse_unit
from mcuq.tables import Table


def compile_study(study: StudyFile, tables: Mapping[str, Table]) -> Program:
    """Settle names, keys and units, and build the graph. Every equation is checked, needed or not."""
    order = Order(study)
    context = Context(study.settings.student_t)
    fits: dict[str, Fit] = {}
    with np.errstate(all="ignore"):
        inputs = InputCompiler(context, Data(tables, label_columns(study)), study).compile()
        scope = Scope(context, {name: entry.quantity for name, entry in inputs.items()}, fits)
        for key in order.steps:
            name = key.partition(".")[2]
            with context.at(key):
                if name in study.fits:
                    fits[name] = Fit(scope, name, study.fits[name])
                else:
                    scope.quantities[name] = _equation(scope, order, name)
        outputs = []
        for name, section in _wanted(study, fits).items():
            with context.at(f"outputs.{name}"):
                tree = parse(section.expression or name)
                order.uses[f"outputs.{name}"] = order.used_by(tree)
                described = order.sections[name].description if name in order.sections else ""
                outputs.append(_output(scope, name, section, scope.lower(tree), described))
    for name, entry in inputs.items():
        meters = (".".join(use.key.split(".")[:2]) for use in entry.errors if use.key.startswith("instruments."))
        order.uses[f"inputs.{name}"] = tuple(dict.fromkeys(meters))
    notices = [notice for table in tables.values() for notice in table.notices]
    notices += _notices(context, order, [output.name for output in outputs])
    return Program(scope, study.settings, inputs, scope.quantities, fits, tuple(outputs), order.uses, tuple(notices))


def _equation(scope: Scope, order: Order, name: str) -> Quantity:
    section, tree = order.sections[name], order.trees[name]
    if section.solve is None:
        quantity = scope.lower(tree)
    else:
        quantity = solve_equation(scope, name, section, tree, {step: order.trees[step] for step in order.inner[name]})
    if section.unit is None:
        return quantity
    unit = parse_unit(section.unit)
    quantity.zero(unit)
    return replace(quantity, unit=unit, level=0.0 if unit.is_difference else quantity.level)


def _wanted(study: StudyFile, fits: Mapping[str, Fit]) -> Mapping[str, OutputSection]:
    names = list(study.equations) or [f"{name}.{part}" for name, fit in fits.items() for part in fit.parameters]
    if not (study.outputs or names or study.inputs):
        raise StudyError("this study has no inputs, equations or outputs. `mcuq new` writes a first one.")
    return study.outputs or dict.fromkeys(names or study.inputs, OutputSection.model_validate({}))


def _output(scope: Scope, name: str, section: OutputSection, quantity: Quantity, described: str) -> Output:
    if section.temperature is not None:
        if not quantity.unit.is_temperature:
            raise StudyError(f"temperature is for temperatures, but this is {quantity.unit.described}.")
        quantity = replace(quantity, level=LEVELS[section.temperature], guessed=False, summed=False)
    unit = quantity.shown_unit() if section.unit is None else parse_unit(section.unit)
    note_guess(scope, quantity, unit.text if unit.offset else "")
    index = quantity.index
    node = spread_to(take(quantity.magnitude(unit), index.shown), len(index))
    if len(undefined := np.flatnonzero(~np.isfinite(quantity.nominal))):
        first = next((key for key, step in scope.quantities.items() if not np.isfinite(step.nominal).all()), name)
        problem = (
            f"{name} is not a finite number at the nominal inputs{index.where(undefined)}; it first fails in {first}"
        )
        if not node.leaves:
            raise StudyError(f"{problem}.")
        scope.context.warn("undefined_nominal", f"{problem}. It has no value there and no linear result.")
    return Output(name, quantity, unit, node, section.description or described)


def _notices(context: Context, order: Order, outputs: list[str]) -> list[Notice]:
    """The warnings, but for those about equations that no output needs."""
    needed = {name: set(needs(order.uses, f"outputs.{name}")) for name in outputs}
    notices = []
    for key, code, message in context.warnings:
        section = ".".join(key.split(".")[:2]) if key not in order.uses else key
        concerned = tuple(name for name in outputs if section in needed[name])
        if concerned or section not in order.uses:
            notices.append(Notice(code, f"{key}: {message}", concerned))
    for cluster in context.clusters:
        if len({id(source.estimate) for source in cluster.sources}) > 1:
            names = listing(source.name for source in cluster.sources)
            message = f"{names} are correlated but differ in degrees of freedom, so the effective dof is approximate."
            notices.append(Notice("correlated_dof", message))
    return notices
