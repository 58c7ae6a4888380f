"""Units: read once through pint, then carried as a factor to SI, an offset and a dimension."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import Any

from mcuq.base.messages import StudyError
from mcuq.units.rotation import Measure, Rotation, rotation_of
from mcuq.units.spelling import LONGEST_SYMBOL, UnclearUnitError, spell

Dimension = tuple[float, ...]

_BASES = {
    "[mass]": "kg",
    "[length]": "m",
    "[time]": "s",
    "[current]": "A",
    "[temperature]": "K",
    "[substance]": "mol",
    "[luminosity]": "cd",
}
_NAMED = (
    "W", "J", "N", "Pa", "V", "ohm", "farad", "H", "T", "coulomb", "Pa*s", "W/m", "W/m^2", "W/m^3", "W/K", "K/W",
    "W/(m*K)", "W/(m^2*K)", "m^2*K/W", "J/(kg*K)", "J/K", "ohm*m",
)  # fmt: skip
MAX_UNIT_LENGTH = 100
_TEMPERATURE: Dimension = (0, 0, 0, 0, 1, 0, 0)
_RATE: Dimension = (0, 0, -1, 0, 0, 0, 0)
_LENGTH = 1  # its place in a dimension
# The symbols to show where pint has none, or one that would be read as something else.
_OWN_SYMBOLS = {
    "counted_turn": "rev",
    "counted_rpm": "rpm",
    "kilocounted_rpm": "krpm",
    "millicandela": "mcd",
    "kilointernational_calorie": "kcal_IT",
    "delta_degree_Celsius": "delta_degC",
    "delta_degree_Fahrenheit": "delta_degF",
}

_POWER_DECIMALS = 9  # powers are rounded to these, so that m^0.1 * m^0.2 is exactly m^0.3
_POWER_TOLERANCE = 1e-6  # within which two dimensions match, so that an exponent written as 0.3333333 is a third
_LINEAR_TOLERANCE = 1e-9  # relative: the steps from 0 to 1 and from 1 to 2 of a unit may differ by rounding alone
_FACTOR_DECIMALS = 12  # a scale's factor is a difference of two values near 273 K, so its later decimals are rounding
_SAME_FACTOR = 1e-12  # relative: two routes to one unit's factor differ by rounding alone
_FAHRENHEIT = 5 / 9  # kelvins in a degree
_MOST_TERMS = 2  # of the user's units that are shown in a product; one of more is shown in SI
_HIGHEST_POWER = 12  # of a user's unit that is shown. Far higher ones could overflow the factor


@dataclass(frozen=True)
class Unit:
    """A number in this unit is `number * factor + offset` in SI."""

    text: str
    factor: float
    offset: float
    dimension: Dimension
    terms: tuple[tuple[str, float], ...]
    rotation: Rotation = field(default=Rotation(), compare=False)

    @property
    def is_pure(self) -> bool:
        return not any(self.dimension)

    @property
    def is_temperature(self) -> bool:
        return self.dimension == _TEMPERATURE

    @property
    def is_rate(self) -> bool:
        return self.dimension == _RATE

    @property
    def is_difference(self) -> bool:
        """True for delta_degC and its like."""
        return self.is_temperature and any(symbol.startswith("delta_") for symbol, _ in self.terms)

    @property
    def described(self) -> str:
        """The unit as a message names it."""
        return "a pure number" if self.is_pure else f"in {self.text}"

    def difference(self) -> "Unit":
        """The unit of a difference of two values in this one."""
        if not self.offset:
            return self
        return parse_unit("K" if self.factor == 1 else "delta_degF")

    def __mul__(self, other: "Unit") -> "Unit":
        rotation = self.rotation * other.rotation
        if not other.terms or not self.terms:
            return replace(self if self.terms else other, rotation=rotation)
        if self._is_length_alone() or other._is_length_alone():
            rotation = rotation.along_a_length()
        terms = dict(self.difference().terms)
        for symbol, power in other.difference().terms:
            terms[symbol] = terms.get(symbol, 0) + power
        dimension = tuple(a + b for a, b in zip(self.dimension, other.dimension, strict=True))
        return replace(_derived(terms, dimension), rotation=rotation)

    def _is_length_alone(self) -> bool:
        """True for m, 1/m and their like."""
        return [at for at, power in enumerate(self.dimension) if power] == [_LENGTH]

    def __pow__(self, power: float) -> "Unit":
        if power == 1:
            return self
        terms = {symbol: exponent * power for symbol, exponent in self.difference().terms}
        unit = _derived(terms, tuple(base * power for base in self.dimension))
        return replace(unit, rotation=self.rotation**power)

    def __truediv__(self, other: "Unit") -> "Unit":
        if self.rotation.counts_cycles and other.rotation.measure is Measure.NOTHING and other._is_length_alone():
            # This π is that of a circle, as in n*T / (pi*r^2). Cycles become radians only by multiplying.
            other = replace(other, rotation=replace(other.rotation, pi=min(other.rotation.pi, 0)))
        return self * other**-1

    def matches(self, other: "Unit") -> bool:
        """Whether the two measure the same kind of thing, so that their factors alone convert between them."""
        if not self.has_dimension_of(other):
            return False
        # A pure number made from a frequency, as a Strouhal number is, may well stand beside an angle.
        names_revolutions = Measure.REVOLUTIONS in (self.rotation.counted, other.rotation.counted)
        return not self.rotation.converts_to(other.rotation) or (self.is_pure and not names_revolutions)

    def has_dimension_of(self, other: "Unit") -> bool:
        return all(abs(a - b) < _POWER_TOLERANCE for a, b in zip(self.dimension, other.dimension, strict=True))

    def for_quantity_in(self, source: "Unit") -> "Unit":
        """This unit with the factor that suits a quantity in `source`, be that in cycles or in radians inside."""
        if not self.has_dimension_of(source):
            return self
        if self.rotation.counted is Measure.REVOLUTIONS and not source.rotation.is_known_as(self.rotation):
            raise StudyError(
                f"nothing shows whether this counts revolutions or radians, so it cannot be given in {self.text}. "
                'For revolutions in a minute, write the unit "1/min" if it counts them, or "turn/min" if it is in '
                "radians."
            )
        return replace(self, factor=self.factor / source.rotation.factor_to(self.rotation), rotation=source.rotation)

    def counting_as(self, target: "Unit") -> "Unit":
        """This unit with the factor that takes its numbers to cycles or radians, whichever `target` has inside."""
        if not self.has_dimension_of(target):
            return self
        target.for_quantity_in(self)  # refuses what is ambiguous
        return replace(self, factor=self.factor * self.rotation.factor_to(target.rotation), rotation=target.rotation)

    def has_size_of(self, other: "Unit") -> bool:
        """Whether a step of 1 is the same in both, wherever their zeros are."""
        return self.matches(other) and math.isclose(self.factor, other.factor, rel_tol=_SAME_FACTOR)

    def zero_above(self, other: "Unit") -> float:
        """How far this scale's zero lies above the other's, in SI. A difference has no zero to move."""
        if self.is_difference or other.is_difference:
            return 0.0
        return self.offset - other.offset


PURE = Unit("", 1.0, 0.0, (0,) * len(_BASES), ())


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("ppb = 1e-9")
    registry.define("counted_turn = count")
    registry.define("counted_rpm = counted_turn / minute")
    return registry


@lru_cache(maxsize=1024)
def _is_name(word: str) -> bool:
    """Whether pint has this word as a name, not as a symbol that it can piece together."""
    for prefix, name, _ in _registry().parse_unit_name(word)[:1]:
        stem = word.removeprefix(prefix).removesuffix("s")
        return word.startswith(prefix) and (len(stem) > LONGEST_SYMBOL or stem == name)
    return False


@cache
def parse_unit(text: str) -> Unit:
    """The unit that this text names."""
    text = text.strip()
    if text in ("", "-", "–", "—", "1", "dimensionless"):
        return PURE
    if len(text) > MAX_UNIT_LENGTH:
        raise StudyError(f'"{text[:40]}..." is too long for a unit, which may have {MAX_UNIT_LENGTH} characters.')
    unknown = StudyError(
        f'"{text}" is not a known unit. Write units like "mm", "degC", "L/min" or "W/(m^2*K)"; "" is a pure number.'
    )
    spelled = spell(text, _is_name)
    if not spelled:
        raise unknown
    registry = _registry()
    try:
        unit = registry.parse_units(spelled)
        # The SI values of 0, 1 and 2 give the offset and the factor, and show up a logarithmic unit.
        zero, one, two = (float(registry.Quantity(x, unit).to_base_units().magnitude) for x in (0.0, 1.0, 2.0))
        factor = float(registry.get_base_units(unit)[0]) if zero == 0 else round(one - zero, _FACTOR_DECIMALS)
        powers = dict(unit.dimensionality)
        terms = tuple((_symbol(name), float(power)) for name, power in registry.Quantity(1, unit).unit_items())
    except Exception as error:  # pint raises many kinds
        raise unknown from error
    is_linear = math.isclose(two - one, one - zero, rel_tol=_LINEAR_TOLERANCE)
    if not is_linear or set(powers) - set(_BASES) or not 0 < factor < math.inf:
        raise StudyError(f'"{text}" is no multiple of an SI unit. Give the quantity as a pure number, with unit = "".')
    if zero and math.isclose(factor, _FAHRENHEIT):
        factor = _FAHRENHEIT  # which the rounding above has cut short
    dimension = tuple(round(float(powers.get(base, 0)), _POWER_DECIMALS) for base in _BASES)
    return Unit(text=text, factor=factor, offset=zero, dimension=dimension, terms=terms, rotation=rotation_of(terms))


def _symbol(name: str) -> str:
    """The symbol to show for one of pint's names. It must read back as the same unit."""
    if name in _OWN_SYMBOLS or name.startswith("delta_"):
        return _OWN_SYMBOLS.get(name, name)
    symbol = str(_registry().get_symbol(name))
    symbol = {"l": "L", "ml": "mL"}.get(symbol, symbol)
    with suppress(UnclearUnitError):
        spelled = spell(symbol, _is_name)
        if spelled and _registry().parse_units(spelled) == _registry().parse_units(name):
            return symbol
    return {"ton": "short_ton"}.get(name, name)  # its symbol would be read as something else


def _power_text(symbol: str, power: float) -> str:
    return symbol if power == 1 else f"{symbol}^{power:g}"


def _compose(terms: dict[str, float], dimension: Dimension) -> Unit:
    """The product of these symbols, each to its power."""
    text = "*".join(_power_text(symbol, power) for symbol, power in terms.items() if power > 0) or "1"
    below = [_power_text(symbol, -power) for symbol, power in terms.items() if power < 0]
    if len(below) == 1:
        text += f"/{below[0]}"
    elif below:
        text += f"/({'*'.join(below)})"
    factor = math.prod(parse_unit(symbol).factor ** power for symbol, power in terms.items())
    return Unit(text, factor, 0.0, dimension, tuple(terms.items()))


def si_unit(dimension: Dimension) -> Unit:
    """The coherent SI unit of a dimension."""
    dimension = tuple(round(power, _POWER_DECIMALS) + 0.0 for power in dimension)  # adding 0.0 turns -0.0 into 0.0
    if not any(dimension):
        return PURE
    if sum(map(bool, dimension)) > 1:
        for name in _NAMED:
            if parse_unit(name).dimension == dimension:
                return parse_unit(name)
    return _compose({base: p for base, p in zip(_BASES.values(), dimension, strict=True) if p}, dimension)


def _derived(terms: dict[str, float], dimension: Dimension) -> Unit:
    """The unit to show for a product: the user's own units while they stay simple, or else SI."""
    si = si_unit(dimension)
    terms = {
        symbol: round(power, _POWER_DECIMALS)
        for symbol, power in terms.items()
        if abs(power) > 10.0**-_POWER_DECIMALS and not parse_unit(symbol).is_pure
    }
    repeats_a_kind = len({parse_unit(symbol).dimension for symbol in terms}) < len(terms)  # as mm*m does
    si_is_shorter = len(terms) > 1 and (si.text in _NAMED or len(si.terms) == 1)
    too_long = len(terms) > _MOST_TERMS or any(abs(power) > _HIGHEST_POWER for power in terms.values())
    if si.is_pure or repeats_a_kind or si_is_shorter or too_long:
        return si
    return _compose(terms, si.dimension)


def doubt_about_turns(source: Unit, target: Unit) -> str:
    """Why a conversion that supplies no 2π may be wrong by that factor, or ""."""
    given = source.rotation
    wanted = target.rotation
    if not source.has_dimension_of(target) or source.is_pure or given.converts_to(wanted):
        return ""
    if given.opposes(wanted):
        if wanted.counted is Measure.RADIANS:
            return f"this counts cycles, and is given in {target.text} with no factor of 2π. Multiply it by 2*pi."
        return f"this is in radians, and is given in {target.text} with no factor of 2π. Divide it by 2*pi."
    if not source.is_rate or given.pi:
        return ""
    if (given.counted, wanted.counted) == (Measure.NOTHING, Measure.ANGLE):
        return f"this is taken as radians, to be given in {target.text}. If it counts cycles, multiply it by 2*pi."
    if (given.counted, wanted.counted) == (Measure.ANGLE, Measure.NOTHING):
        return f'this is given in {target.text} as radians. To confirm, write "rad/s"; to count turns, write "Hz".'
    if (given.counted, wanted.counted) == (Measure.EITHER, Measure.FREQUENCY):
        return f"this comes from an angle, and is given in {target.text} as it is. If it is radians, divide by 2*pi."
    return ""
