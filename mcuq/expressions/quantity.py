"""A quantity: a node with its keys and unit, and what is known of a temperature's zero.

Temperatures are kelvins inside. `level` counts the absolute temperatures in one: 1 for a reading or a mean of
readings, 0 for a difference, None where the equations do not say.
"""

from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.graph.index import SCALAR, Index
from mcuq.graph.node import Node
from mcuq.units.rotation import Measure
from mcuq.units.unit import PURE, Unit, parse_unit

_COLD = 150.0  # K: a temperature of unknown kind below this is taken as a difference
AS_DIFFERENCE = "Give a correction or a rise the unit delta_degC or delta_degF."
LEVELS = {"absolute": 1.0, "difference": 0.0}
_WHOLE_WITHIN = 1e-9  # a level this near a whole number differs from it by rounding alone


def whole_if_near(level: float) -> float:
    """The level, so that T/3 + T/3 + T/3 is exactly one absolute temperature. A fraction keeps all its digits."""
    whole = float(np.rint(level)) + 0.0  # adding 0.0 turns -0.0 into 0.0
    return whole if abs(level - whole) < _WHOLE_WITHIN else level


@dataclass(frozen=True, eq=False)
class Quantity:
    """The node has one row for each of the index, or one for all. `unit` is the one to show it in."""

    node: Node
    index: Index = SCALAR
    unit: Unit = PURE
    level: float | None = None
    guessed: bool = False  # the level rests on the size of a number
    summed: bool = False  # sums have left it with more than one absolute temperature, or a negative one

    def __post_init__(self) -> None:
        if self.level is not None:
            object.__setattr__(self, "level", whole_if_near(self.level))

    @property
    def nominal(self) -> Array:
        """The SI value of each row at the nominal inputs."""
        return np.broadcast_to(self.node.value[:, 0], len(self.index))

    @property
    def is_absolute(self) -> bool:
        """Whether this is known to be a temperature counted from absolute zero."""
        return self.unit.is_temperature and self.level == 1 and not self.guessed

    def settled(self) -> "Quantity":
        """The same with a level, guessed from its size if need be."""
        if not self.unit.is_temperature or self.level is not None:
            return self
        finite = self.nominal[np.isfinite(self.nominal)]
        looks_absolute = len(finite) > 0 and finite.min() >= _COLD
        return replace(self, level=float(looks_absolute), guessed=True)

    def require_one_zero(self) -> None:
        """Refuse a sum of temperatures that is neither a reading nor a difference."""
        if not self.summed:
            return
        if (self.level or 0) > 0:
            raise StudyError(f"this adds absolute temperatures. {AS_DIFFERENCE}")
        raise StudyError(f"this takes an absolute temperature from a difference. {AS_DIFFERENCE}")

    def kind(self) -> "Quantity":
        """The same with level 0 or 1, as reporting and conversion need."""
        self.require_one_zero()
        if self.level in (0, 1):
            return self
        return replace(self, level=None).settled()

    def shown_unit(self) -> Unit:
        """The unit to report in where none is asked for."""
        if self.unit.is_temperature and self.kind().level == 0:
            return self.unit.difference()
        if self.unit.is_difference:
            return replace(self.unit, text="K", factor=1.0, terms=(("K", 1.0),))
        rotation = self.unit.rotation
        if self.unit.is_rate and rotation.measure is Measure.REVOLUTIONS and rotation.counted is Measure.RADIANS:
            return replace(parse_unit("rad/s"), rotation=rotation)  # 2*pi*n is not a speed in rpm
        if self.unit.is_rate and rotation.measure is Measure.ANGLE and rotation.counted is Measure.FREQUENCY:
            return replace(parse_unit("Hz"), rotation=rotation)
        return self.unit

    def described_unit(self) -> Unit:
        """The unit to describe a step in. Unlike a result, a step may be a sum of absolute temperatures."""
        return self.unit.difference() if self.summed else self.shown_unit()

    def zero(self, unit: Unit) -> float:
        """The SI value that reads as 0 in this unit."""
        if unit.has_dimension_of(self.unit) and unit.for_quantity_in(self.unit).factor != unit.factor:
            raise StudyError(
                f"this is {self.unit.described}, which differs from {unit.text} as cycles do from radians, by 2π. "
                "Write it in the unit of the quantity."
            )
        if not unit.matches(self.unit):
            wanted = f"in {unit.text}" if unit.text else "as a pure number"
            raise StudyError(f"this is {self.unit.described} and cannot be given {wanted}.")
        if unit.is_difference and self.is_absolute:
            raise StudyError(f"this is an absolute temperature, but {unit.text} is for a difference.")
        return unit.offset * (self.kind().level or 0) if unit.offset else 0.0

    def magnitude(self, unit: Unit) -> Node:
        """The numbers that it has in this unit."""
        unit = unit.for_quantity_in(self.unit)
        return (self.node - self.zero(unit)) * (1 / unit.factor)

    def with_node(self, node: Node, index: Index | None = None) -> "Quantity":
        return replace(self, node=node, index=self.index if index is None else index)

    def as_difference(self) -> "Quantity":
        level = 0.0 if self.unit.is_temperature else None
        return Quantity(self.node, self.index, self.unit.difference(), level)


def from_magnitude(node: Node, index: Index, unit: Unit, temperature: str | None = None) -> Quantity:
    """The quantity that has these numbers in this unit."""
    level = None  # kelvins may be either kind
    if unit.offset:
        level = LEVELS["absolute"]
    elif unit.is_difference:
        level = LEVELS["difference"]
    if temperature is not None:
        if not unit.is_temperature or (unit.is_difference and temperature == "absolute"):
            raise StudyError(f'temperature = "{temperature}" does not suit a quantity that is {unit.described}.')
        level = LEVELS[temperature]
    offset = unit.offset if level else 0.0
    return Quantity(node * unit.factor + offset, index, unit if offset else unit.difference(), level)
