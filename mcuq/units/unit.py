"""Units: read once through pint, then carried as a factor to SI, an offset and a dimension."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from mcuq.base.messages import StudyError
from mcuq.units.spelling import UnclearUnitError, spell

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


@dataclass(frozen=True)
class Unit:
    """A number in this unit is `number * factor + offset` in SI."""

    text: str
    factor: float
    offset: float
    dimension: Dimension
    terms: tuple[tuple[str, float], ...]

    @property
    def is_pure(self) -> bool:
        return not any(self.dimension)

    @property
    def is_temperature(self) -> bool:
        return self.dimension == _TEMPERATURE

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
        if not other.terms or not self.terms:
            return self if self.terms else other
        first, second = self.difference(), other.difference()
        terms = dict(first.terms)
        for symbol, power in second.terms:
            terms[symbol] = terms.get(symbol, 0) + power
        dimension = tuple(a + b for a, b in zip(self.dimension, other.dimension, strict=True))
        return _derived(terms, dimension)

    def __pow__(self, power: float) -> "Unit":
        if power == 1:
            return self
        terms = {symbol: own * power for symbol, own in self.difference().terms}
        return _derived(terms, tuple(base * power for base in self.dimension))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def matches(self, other: "Unit") -> bool:
        """Whether the two measure the same kind of thing."""
        return all(abs(a - b) < 1e-6 for a, b in zip(self.dimension, other.dimension, strict=True))


PURE = Unit("", 1.0, 0.0, (0,) * len(_BASES), ())


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("ppb = 1e-9")
    return registry


def _is_name(word: str) -> bool:
    """Whether pint has this word as a name, not as a symbol that it can piece together."""
    for prefix, name, _ in _registry().parse_unit_name(word)[:1]:
        stem = word.removeprefix(prefix)
        return word.startswith(prefix) and (len(stem.removesuffix("s")) > 3 or stem.removesuffix("s") == name)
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
    if not (spelled := spell(text, _is_name)):
        raise unknown
    registry = _registry()
    try:
        unit = registry.parse_units(spelled)
        zero, one, two = (float(registry.Quantity(x, unit).to_base_units().magnitude) for x in (0.0, 1.0, 2.0))
        factor = float(registry.get_base_units(unit)[0]) if zero == 0 else round(one - zero, 12)
        powers = dict(unit.dimensionality)
        terms = tuple((_symbol(name), float(power)) for name, power in registry.Quantity(1, unit).unit_items())
    except Exception as error:  # pint raises many kinds
        raise unknown from error
    if not math.isclose(two - one, one - zero, rel_tol=1e-9) or set(powers) - set(_BASES) or not 0 < factor < math.inf:
        raise StudyError(f'"{text}" is no multiple of an SI unit. Give the quantity as a pure number, with unit = "".')
    if zero:  # one - zero is inexact
        factor = 5 / 9 if math.isclose(factor, 5 / 9) else factor
    return Unit(text, factor, zero, tuple(round(float(powers.get(base, 0)), 9) for base in _BASES), terms)


def _symbol(name: str) -> str:
    if name.startswith("delta_"):
        return {"delta_degree_Celsius": "delta_degC", "delta_degree_Fahrenheit": "delta_degF"}.get(name, name)
    symbol = str(_registry().get_symbol(name))
    symbol = {"l": "L", "ml": "mL"}.get(symbol, symbol)
    with suppress(UnclearUnitError):
        if (spelled := spell(symbol, _is_name)) and _registry().parse_units(spelled) == _registry().parse_units(name):
            return symbol
    return {"ton": "short_ton"}.get(name, name)  # its symbol would be read as something else


def _compose(terms: dict[str, float], dimension: Dimension) -> Unit:
    def part(symbol: str, power: float) -> str:
        return symbol if power == 1 else f"{symbol}^{power:g}"

    above = "*".join(part(symbol, power) for symbol, power in terms.items() if power > 0) or "1"
    below = [part(symbol, -power) for symbol, power in terms.items() if power < 0]
    text = above if not below else f"{above}/{below[0]}" if len(below) == 1 else f"{above}/({'*'.join(below)})"
    factor = math.prod(parse_unit(symbol).factor ** power for symbol, power in terms.items())
    return Unit(text, factor, 0.0, dimension, tuple(terms.items()))


def si_unit(dimension: Dimension) -> Unit:
    """The coherent SI unit of a dimension."""
    dimension = tuple(round(power, 9) + 0.0 for power in dimension)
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
    terms = {symbol: round(p, 9) for symbol, p in terms.items() if abs(p) > 1e-9 and not parse_unit(symbol).is_pure}
    kinds = {parse_unit(symbol).dimension for symbol in terms}
    named = si.text in _NAMED or len(si.terms) == 1
    if si.is_pure or len(terms) > 2 or len(kinds) < len(terms) or (named and len(terms) > 1):
        return si
    return si if any(abs(power) > 12 for power in terms.values()) else _compose(terms, si.dimension)
