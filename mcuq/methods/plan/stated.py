"""The amounts that a [plan] section states, such as 0.5, "3 mm" or "2 %", as numbers."""

from collections.abc import Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError
from mcuq.compiler.amounts import Amounts, Reading
from mcuq.compiler.data import Data
from mcuq.compiler.program import Output, Program
from mcuq.expressions.quantity import Quantity
from mcuq.study.schema import ErrorSection
from mcuq.units.stated import split_number
from mcuq.units.unit import Unit, doubt_about_turns, parse_unit

_ZERO = 1e-9  # of a result's uncertainty: a smaller value is taken for 0


def number_and_unit(stated: float | str) -> tuple[float, str]:
    """The number, and the text of its unit, which is empty for a bare number."""
    return split_number(stated) if isinstance(stated, str) else (stated, "")


def in_unit(stated: float | str, unit: Unit, difference: bool = False) -> float:
    """A number, or text with a unit, as a number in `unit`. A `difference` ignores the zero of a temperature scale."""
    number, unit_text = number_and_unit(stated)
    if not unit_text or unit_text == unit.text:
        return number
    given = parse_unit(unit_text).counting_as(unit)  # which supplies the 2π between rpm and rad/s
    if not given.matches(unit):
        raise StudyError(f'"{stated}" is {given.described}, but should be {unit.described}.')
    offset = 0 if difference else given.zero_above(unit)
    return (number * given.factor + offset) / unit.factor


def warn_of_turns(notices: list[Notice], key: str, amounts: Sequence[float | str], unit: Unit) -> None:
    """Warn as `mcuq run` does where `in_unit` supplies no 2π although one may be meant, as from Hz to rad/s."""
    for stated in amounts:
        if doubt := doubt_about_turns(parse_unit(number_and_unit(stated)[1]), unit):
            notice = Notice("cycles_or_radians", f'{key}: "{stated}": {doubt}')
            if notice not in notices:
                notices.append(notice)


def fraction(stated: float | str) -> float | None:
    """The fraction that text such as "2 %" means, or None for any other amount."""
    number, unit_text = number_and_unit(stated)
    return number / 100 if unit_text == "%" else None


class _ResultAmounts(Amounts):
    """Amounts that belong to a result, and so are no error of an input."""

    def checked(self, unit: Unit) -> Unit:
        if not unit.matches(self.reading.unit):
            raise StudyError(f"this is {unit.described}, but should be {self.reading.unit.described}.")
        return unit


def follows_result(program: Program, output: Output, stated: float | str) -> bool:
    """Whether a target is a part of its result, as "2 %" is."""
    values = output.node.value[:, 0]
    return bool(
        (amount_of_result(program, output, stated, 2 * values) > amount_of_result(program, output, stated)).all()
    )


def amount_of_result(program: Program, output: Output, stated: float | str, values: Array | None = None) -> Array:
    """A target or a difference for each row of an output, in its unit. It is read as the `u` of an input is.

    An amount in the output's own unit is absolute, even where that unit is % or ppm. A relative one is a part of
    `values`, which are by default the output's own.
    """
    unit = output.unit
    rows = output.node.rows
    plain = str(stated).strip().removesuffix(unit.text.replace("percent", "%"))
    if unit.is_pure and is_bare(plain):
        stated = plain
    context = program.scope.context
    # The rows are in the order in which they are shown, and so is the amount that follows them.
    numbers = Quantity(context.graph.constant(output.node.value[:, 0] if values is None else values), output.index)
    reading = Reading(output.name, numbers, unit)
    size = _ResultAmounts(context, Data({}, set()), reading, ErrorSection.model_validate({})).size(stated)
    if size.sign is not None:
        require_nonzero(program, output, numbers.nominal)
    return np.broadcast_to(size.amount.nominal / unit.factor, rows)


def is_bare(text: str) -> bool:
    """Whether a text is a number and no more."""
    try:
        return not split_number(text)[1]
    except StudyError:
        return False


def require_nonzero(program: Program, output: Output, sizes: Array) -> None:
    """Refuse to take a fraction of these sizes of an output, if one of them is 0."""
    if (np.abs(sizes) < _ZERO * program.linearisation.uncertainty(output.node)).any():
        raise StudyError(f"{output.name} is 0, so it has no relative uncertainty. Give it an amount in its unit.")


def ends(stated: Sequence[float | str], unit: Unit, name: str, quantity: Quantity) -> tuple[float, float]:
    """A range of a quantity, in `unit`."""
    difference = quantity.unit.is_temperature and quantity.level == 0 and not quantity.guessed
    low, high = (in_unit(end, unit, difference) for end in stated)
    if not low < high:
        raise StudyError(
            f"the range of {name} is empty: it runs from {low:g} to {high:g} {unit.text}".rstrip()
            + ". Give [lowest, highest], with the first below the second."
        )
    return low, high
