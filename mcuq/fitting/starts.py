"""What a section states of its parameters: their units, first guesses and bounds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, suggest
from mcuq.expressions.scope import Scope
from mcuq.fitting.formula import Formula
from mcuq.fitting.gauss_newton import Bounds
from mcuq.fitting.points import Points
from mcuq.fitting.tangent import Tangents
from mcuq.study.schema import FitSection
from mcuq.units.stated import split_number
from mcuq.units.unit import PURE, Unit, parse_unit

_EXACT = 1e-7  # relative: how closely an identity between the slopes of a formula must hold
_GENERIC = 0.37  # moves a guess off zero and other special values, at which a slope may vanish


@dataclass(frozen=True)
class StatedParameters:
    units: list[Unit | None]  # None where a parameter has no fixed one
    like: dict[str, int]  # the parameters that are values of y or of an x, on its scale, with that coordinate
    guesses: list[Array]  # ways to read the first guesses, each (parameters, 1) in SI
    bounds: Bounds | None


class _Amount(NamedTuple):
    number: float
    unit: Unit | None


def _amount(stated: float | str) -> _Amount | None:
    """A number with or without a unit, as "10 ns" is; or None for an expression."""
    if not isinstance(stated, str):
        return _Amount(stated, None)
    try:
        number, rest = split_number(stated)
        return _Amount(number, parse_unit(rest)) if rest and rest[0] not in "+-*/^" else None
    except StudyError:
        return None


def expressions_in(section: FitSection) -> list[str]:
    """The starts and bounds that are expressions."""
    stated = [*section.start.values(), *(end for ends in section.bounds.values() for end in ends)]
    return [text for text in stated if isinstance(text, str) and _amount(text) is None]


def read_parameters(scope: Scope, section: FitSection, points: Points) -> StatedParameters:
    """A bare number is in the unit in which its parameter is shown."""
    form = points.form
    units = form.units([axis.unit for axis in points.xs], points.y.unit)
    if not isinstance(form, Formula):
        return StatedParameters(units, {}, [np.zeros((len(form.names), 1))], None)

    def values(stated: dict[str, float | str], key: str, scales: dict[str, Unit]) -> dict[str, float]:
        read = {}
        for name, text in stated.items():
            with scope.context.at(f"{scope.context.key}.{key}.{name}"):
                read[name] = _in_si(scope, text, units[form.names.index(name)], scales.get(name))
        return read

    as_differences = values(section.start, "start", {})
    like = _like_coordinates(points, form, units, np.array(list(as_differences.values())))
    axes = [points.y, *points.xs]
    scales = {name: axes[coordinate].quantity.unit for name, coordinate in like.items()}
    shown = values(section.start, "start", scales)
    # A bare guess may also have been meant as a difference, as a temperature on the data's scale, or in SI.
    on_scale = values(
        section.start, "start", {name: unit for name, unit in zip(form.names, units, strict=True) if unit}
    )
    as_si = {name: shown[name] if isinstance(text, str) else text for name, text in section.start.items()}
    ways = dict.fromkeys(tuple(way.values()) for way in (shown, on_scale, as_differences, as_si))
    guesses = [np.array(way)[:, None] for way in ways]
    if not section.bounds:
        return StatedParameters(units, like, guesses, None)
    for name in section.bounds:
        if name not in form.names:
            raise StudyError(f'bounds names "{name}", which is no parameter.{suggest(name, form.names)}')
    low, high = (
        values({name: ends[side] for name, ends in section.bounds.items()}, "bounds", scales) for side in (0, 1)
    )
    for name in section.bounds:
        if not low[name] < high[name]:
            raise StudyError(f"the first of the bounds of {name} must be below the second.")
    bounds = Bounds(
        np.array([[low.get(name, -np.inf)] for name in form.names]),
        np.array([[high.get(name, np.inf)] for name in form.names]),
    )
    return StatedParameters(units, like, [np.clip(guess, *bounds) for guess in guesses], bounds)


def _in_si(scope: Scope, stated: float | str, unit: Unit | None, scale: Unit | None) -> float:
    """A value of a parameter that has this unit. One that is on a `scale` counts from the zero of that."""
    amount = _amount(stated)
    if amount is None:
        return float(scope.read(str(stated)).nominal.mean())
    if amount.unit is not None and not amount.unit.matches(unit or amount.unit):
        assert unit is not None
        raise StudyError(f'"{stated}" is {amount.unit.described}, but the parameter is {unit.described}.')
    written = amount.unit or scale or unit or PURE
    return amount.number * written.factor + (written.offset if scale else 0.0)


def _like_coordinates(points: Points, form: Formula, units: list[Unit | None], guess: Array) -> dict[str, int]:
    """The parameters that are temperatures or angles on the scale of y or of an x, and not amplitudes or widths.

    They are those that move along when the zero of the scale does, and together leave every residual as it is.
    """
    like = {
        name: 0
        for name, unit in zip(form.names, units, strict=True)
        if name in form.offsets and unit and unit.is_temperature
    }
    scaled = [
        (coordinate, axis.unit)
        for coordinate, axis in enumerate([points.y, *points.xs])
        if axis.unit.is_temperature or (coordinate and axis.unit.is_pure and axis.unit.factor != 1)
    ]
    if not scaled:
        return like
    x = np.array([values[:, 0] for values in points.values[1:]])
    x[: len(points.xs)] -= np.array([[axis.unit.offset] for axis in points.xs])  # the guesses count from these zeros
    generic = np.where(guess == 0, _GENERIC, guess)
    tangent = Tangents(points).at(np.tile(generic[:, None], points.groups.count), x)
    known = [extra.unit for extra in form.extras]
    for coordinate, unit in scaled:
        candidates = [k for k, other in enumerate(units) if other is not None and other.matches(unit)]
        extras = [len(points.xs) + k for k, other in enumerate(known) if other.matches(unit)]
        columns = np.column_stack([tangent.slopes[:, candidates], tangent.by_x[extras].T])
        wanted = tangent.gradient[coordinate]
        if not (columns.size and np.isfinite(columns).all() and wanted.any()):
            continue
        steps = np.rint(np.linalg.lstsq(columns, wanted)[0])
        if np.allclose(columns @ steps, wanted, 0, _EXACT * np.abs(wanted).max()):
            # An angle may be added or subtracted. A temperature that is added to another is a difference.
            moving = (steps == 1) if unit.is_temperature else (np.abs(steps) == 1)
            like |= {form.names[k]: coordinate for k, moves in zip(candidates, moving, strict=False) if moves}
    return like
