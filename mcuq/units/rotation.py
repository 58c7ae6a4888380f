"""Cycles and radians, which have one dimension and differ by 2π.

Inside, 600 rpm and 10 Hz are both 10 per second, and 600 turn/min is 62.83 per second. A unit's `Rotation` records
which of the two its number is, so that a conversion can supply the 2π, unless the equations have done so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction


class Measure(Enum):
    """What a unit counts."""

    NOTHING = auto()  # 1/s, and every unit that has no rotation in it
    RADIANS = auto()  # rad/s
    ANGLE = auto()  # turn/min and deg/s, which are radians inside
    FREQUENCY = auto()  # Hz and 1/min
    REVOLUTIONS = auto()  # rpm and rev/s, which are cycles inside
    EITHER = auto()  # the equations do not show which


_IN_RADIANS = (Measure.RADIANS, Measure.ANGLE)
_IN_CYCLES = (Measure.FREQUENCY, Measure.REVOLUTIONS)
_SYMBOLS = {
    Measure.REVOLUTIONS: ("rpm", "krpm", "rev"),
    Measure.ANGLE: ("turn", "deg", "mdeg", "grade", "arcmin", "arcsec"),
}
_TYPED_MULTIPLES = (1, 2, 1 / 30)  # of π: people type these to a few digits, as 3.14, 6.28 and 0.1047
_TYPED_WITHIN = 1.1e-3  # relative: wide enough for 3.14, and for 0.159 as 1/(2π)
_EXACT_WITHIN = 1e-13  # relative: a multiple of π that was typed in full differs by rounding alone
_LARGEST_TERM = 360  # of the fraction that multiplies π


@dataclass(frozen=True)
class Rotation:
    """A measure to a power, and the powers of π and of 180/π that the equations have multiplied in."""

    measure: Measure = Measure.NOTHING
    power: float = 0.0
    pi: float = 0.0
    degrees: float = 0.0  # 1 after a factor such as 360 or 57.3, which makes a number of degrees

    @property
    def counted(self) -> Measure:
        """What the number counts once π is allowed for: 2πf is in radians, and ω/2π in cycles."""
        if not self.pi or self.measure is Measure.NOTHING:
            return self.measure
        if self.measure in _IN_CYCLES and self.pi == self.power:
            return Measure.RADIANS
        if self.measure in _IN_RADIANS and self.pi == -self.power:
            return Measure.FREQUENCY
        return Measure.EITHER

    @property
    def counts_cycles(self) -> bool:
        """Whether a rate in cycles is a factor of this, with or without its 2π."""
        return self.measure in _IN_CYCLES and self.power > 0

    def __mul__(self, other: "Rotation") -> "Rotation":
        pi = self.pi + other.pi
        measures = {self.measure, other.measure} - {Measure.NOTHING}
        power = self.power + other.power
        if len(measures) > 1:
            if measures == set(_IN_CYCLES):
                measures = {Measure.REVOLUTIONS}
            elif measures == set(_IN_RADIANS):
                measures = {Measure.ANGLE}
            else:
                measures = {Measure.EITHER}
        # Like measures cancel, as in Hz/Hz. Unlike ones do not: deg/Hz times Hz is no count of cycles.
        remains = measures and (power or measures == {Measure.EITHER})
        degrees = self.degrees + other.degrees
        return Rotation(measures.pop(), power, pi, degrees) if remains else Rotation(pi=pi, degrees=degrees)

    def __pow__(self, power: float) -> "Rotation":
        return (
            Rotation(self.measure, self.power * power, self.pi * power, self.degrees * power) if power else Rotation()
        )

    def along_a_length(self) -> "Rotation":
        """An angle times a radius is an arc, and another length may divide that into radians or into cycles."""
        return replace(self, measure=Measure.EITHER) if self.counted in _IN_RADIANS else self

    def opposes(self, other: "Rotation") -> bool:
        """Whether one number counts cycles and the other radians."""
        both = {self.counted, other.counted}
        return self.power == other.power and bool(both & set(_IN_CYCLES)) and bool(both & set(_IN_RADIANS))

    def converts_to(self, other: "Rotation") -> bool:
        """Whether a conversion between the two supplies 2π.

        It does not between Hz and rad/s, since the SI makes both 1/s, and studies rely on that.
        """
        return self.opposes(other) and {self.counted, other.counted} != {Measure.FREQUENCY, Measure.RADIANS}

    def factor_to(self, other: "Rotation") -> float:
        """What a number inside is multiplied by, to count as the other does."""
        if not self.converts_to(other):
            return 1.0
        return math.tau ** (self.power if self.counted in _IN_CYCLES else -self.power)

    def is_known_as(self, other: "Rotation") -> bool:
        """Whether this says what it counts, to the same power as the other."""
        return self.power == other.power and self.counted in (*_IN_CYCLES, *_IN_RADIANS)


def rotation_of(terms: Sequence[tuple[str, float]]) -> Rotation:
    """The rotation in a unit as it was written, from its symbols and their powers."""
    if list(terms) == [("min", -1)]:  # as name plates give a speed
        return Rotation(Measure.FREQUENCY, 1.0)
    return math.prod((_of_symbol(symbol) ** power for symbol, power in terms), start=Rotation())


def _of_symbol(symbol: str) -> Rotation:
    for measure, symbols in _SYMBOLS.items():
        if symbol in symbols:
            return Rotation(measure, 1.0)
    if symbol.endswith("Hz"):
        return Rotation(Measure.FREQUENCY, 1.0)
    return Rotation(Measure.RADIANS, 1.0) if symbol.endswith("rad") else Rotation()


def power_of_degrees(number: float) -> int:
    """1 for a constant such as 57.3, -1 for one such as 0.01745, and else 0."""
    for power in (1, -1):
        if math.isclose(abs(number), math.degrees(1) ** power, rel_tol=_TYPED_WITHIN):
            return power
    return 0


def power_of_pi(number: float) -> int:
    """1 for a constant such as π or 6.283, -1 for one such as 0.159, and else 0."""
    for power in (1, -1):
        size = abs(number) if power == 1 or not number else 1 / abs(number)
        multiple = size / math.pi
        if not 1 / _LARGEST_TERM <= multiple <= _LARGEST_TERM:
            continue
        typed = any(math.isclose(multiple, usual, rel_tol=_TYPED_WITHIN) for usual in _TYPED_MULTIPLES)
        if typed or math.isclose(multiple, Fraction(multiple).limit_denominator(_LARGEST_TERM), rel_tol=_EXACT_WITHIN):
            return power
    return 0
