"""Compiling the outputs: the quantities to report, as numbers in their units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.messages import StudyError, suggest
from mcuq.compiler.order import Order
from mcuq.compiler.program import Output
from mcuq.expressions.angles import note_jumps
from mcuq.expressions.degrees import note_shown
from mcuq.expressions.functions import note_guess
from mcuq.expressions.quantity import LEVELS, Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression, parse
from mcuq.fitting.fit import Fit
from mcuq.graph.rows import spread_to, take
from mcuq.study.schema import OutputSection, StudyFile
from mcuq.units.rotation import Measure, rotation_of
from mcuq.units.unit import Unit, doubt_about_turns, parse_unit

_PLAIN = OutputSection.model_validate({})


class Outputs:
    """Makes the study's own outputs, or others that a method asks for as text."""

    def __init__(self, study: StudyFile, order: Order) -> None:
        self.study = study
        self.order = order

    def default_names(self, fits: Mapping[str, Fit]) -> list[str]:
        """The outputs that the study lists; or else its equations, its fitted parameters or its inputs."""
        study = self.study
        parameters = [f"{name}.{parameter}" for name, fit in fits.items() for parameter in fit.parameters]
        names = list(study.outputs or study.equations or parameters or study.inputs)
        if not names:
            raise StudyError("this study has no inputs, equations or outputs. `mcuq new` writes a first one.")
        return names

    def uses(self, texts: Sequence[str]) -> tuple[str, ...]:
        """The keys of the study file that these outputs name directly."""
        trees = []
        for text in texts:
            trees.append(self._tree(text))
            trees += [parse(section.expression) for section in self.named_in(text).values() if section.expression]
        return self.order.used_by(*trees)

    def named_in(self, text: str) -> dict[str, OutputSection]:
        """The outputs of the study that a method's expression names. Those of the study cannot name each other."""
        if text in self.study.outputs:
            return {}
        names = _names(parse(text))
        return {name: self.study.outputs[name] for name in names if name in self.study.outputs}

    def make(self, scope: Scope, text: str) -> Output:
        """The output of this name, or that of an expression."""
        tree = self._tree(text)
        named = self.named_in(text)
        if text not in self.study.outputs:
            self._check_names(tree)
        bound = {name: scope.read(section.expression) for name, section in named.items() if section.expression}
        quantity = scope.child(bound).lower(tree)
        section = self.study.outputs.get(text, _PLAIN)
        # A sum, a difference or some rows of outputs are shown in their unit.
        stated = [other.unit for other in named.values() if other.unit]
        units = [unit for unit in stated if parse_unit(unit).has_dimension_of(quantity.unit)]
        if units and (tree.kind in ("+", "-") or tree.value == "at"):
            section = section.model_copy(update={"unit": units[0]})
        equation = self.order.sections.get(text)
        return _output(scope, text, section, quantity, equation.description if equation else "")

    def _tree(self, text: str) -> Expression:
        return parse(self.study.outputs.get(text, _PLAIN).expression or text)

    def _check_names(self, tree: Expression) -> None:
        """A misspelt name is compared with all of the study's, and not only with those that were compiled."""
        known = [*self.study.outputs, *self.order.keys]
        for name in _names(tree):
            if name.partition(".")[0] not in {*known, "pi"}:
                raise StudyError(f'"{name}" is not an output, an input or an equation.{suggest(name, known)}')


def _names(tree: Expression) -> list[str]:
    """The names that an expression reads, as they are written."""
    return [str(branch.value) for branch in tree.walk() if branch.kind == "name"]


def _warn_of_turns(scope: Scope, quantity: Quantity, unit: Unit) -> None:
    """Warn where the result may lack a factor of 2π."""
    if doubt := doubt_about_turns(quantity.unit, unit):
        scope.context.warn("cycles_or_radians", doubt)
    # A displacement times a speed needs no 2π and a torque times a speed does, which their units cannot show.
    shows_revolutions = unit.is_rate or unit.is_pure or rotation_of(unit.terms).power != 0
    rotation = quantity.unit.rotation
    lacks_pi = rotation.pi * rotation.power <= 0  # a π on the other side of the fraction makes no radians
    if rotation.measure is Measure.REVOLUTIONS and lacks_pi and not shows_revolutions:
        scope.context.warn(
            "cycles_or_radians",
            "a speed in revolutions enters this with no factor of 2π. Where the angular speed is meant, as with a "
            'torque or a radius, write 2*pi*n. To confirm that revolutions are counted, give the speed unit = "1/min".',
        )


def _output(scope: Scope, name: str, section: OutputSection, quantity: Quantity, described: str) -> Output:
    if section.temperature is not None:
        if not quantity.unit.is_temperature:
            raise StudyError(f"temperature is for temperatures, but this is {quantity.unit.described}.")
        quantity = replace(quantity, level=LEVELS[section.temperature], guessed=False, summed=False)
    unit = quantity.shown_unit() if section.unit is None else parse_unit(section.unit)
    _warn_of_turns(scope, quantity, unit)
    note_shown(scope.context, quantity, unit)
    note_jumps(scope.context, quantity)
    unit = unit.for_quantity_in(quantity.unit)
    note_guess(scope, quantity, unit.text if unit.offset else "")
    index = quantity.index
    node = spread_to(take(quantity.magnitude(unit), index.shown), len(index))
    undefined = np.flatnonzero(~np.isfinite(quantity.nominal))
    if len(undefined):
        first = next((key for key, step in scope.quantities.items() if not np.isfinite(step.nominal).all()), name)
        problem = (
            f"{name} is not a finite number at the nominal inputs{index.where(undefined)}; it first fails in {first}"
        )
        if not node.leaves:
            raise StudyError(f"{problem}.")
        scope.context.warn("undefined_nominal", f"{problem}. It has no value there and no linear result.")
    return Output(name, quantity, unit, node, section.description or described)
