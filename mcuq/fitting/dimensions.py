"""The units of a formula's parameters, from the demand that the formula be homogeneous."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import product

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.functions import MATHEMATICAL
from mcuq.expressions.syntax import COMPARISONS, Expression
from mcuq.units.unit import PURE, Unit, parse_unit, si_unit

_SAME_POWER = 1e-6  # two powers of a base unit that differ by less are equal, as 0.333333 and 1/3 are
_HIGHEST_POWER = 4  # of the unit of x in that of a parameter; beyond it, SI is easier to read


def parameter_units(
    tree: Expression, names: Sequence[str], known: Mapping[str, Unit], x: Unit, y: Unit
) -> list[Unit | None]:
    """Each parameter's unit, in those of x and y where they suffice. None where the formula fixes none."""
    powers = [part for part in tree.walk() if part.kind == "**" and _constant(part.args[1]) is None]
    # A formula such as x^n by itself is homogeneous for one n at most. The second pass leaves such powers open.
    for exponents in ([power.args[1] for power in powers], []):
        system = _System(names, known, exponents)
        system.equate(system.of(tree), system.fixed(y))
        dimensions = system.solve(all_pure=all(unit.is_pure for unit in (y, *known.values())))
        if dimensions is not None:
            return [None if dimension is None else _in_terms_of(dimension, x, y) for dimension in dimensions]
    raise StudyError(
        "the units in this formula do not fit together. Give each number its unit, as in quantity(20, 'degC'), "
        "or fit plain numbers by setting x_unit and y_unit."
    )


def _in_terms_of(dimension: tuple[float, ...], x: Unit, y: Unit) -> Unit:
    si = si_unit(dimension)
    if si.is_pure:
        return si
    powers = sorted(
        product((1, -1, 0), range(-_HIGHEST_POWER, _HIGHEST_POWER + 1)), key=lambda pair: abs(pair[0]) + abs(pair[1])
    )
    for of_y, of_x in powers:
        if np.allclose(of_y * np.array(y.dimension) + of_x * np.array(x.dimension), dimension, atol=_SAME_POWER):
            return y**of_y * x**of_x
    return si


class _System:
    """Linear equations for the dimensions of the parameters.

    With exponents n, m ... that are no plain numbers, a dimension is d₀ + n d₁ + m d₂ ..., and two are equal if each of
    these terms is. It is an array of (terms, width): so much of each term of each parameter, then a fixed part. None is
    one that cannot be told.
    """

    def __init__(self, names: Sequence[str], known: Mapping[str, Unit], exponents: Sequence[Expression]) -> None:
        self.names, self.known = list(names), known
        distinct = {_structure(exponent): exponent for exponent in exponents}
        self.term_of = {structure: term for term, structure in enumerate(distinct, 1)}
        # The unit of a parameter may depend on another parameter, as in a x^b, but not on x, as it would in a b^x.
        self.free_terms = [0, *(self.term_of[key] for key, tree in distinct.items() if tree.names().isdisjoint(known))]
        self.unknowns = len(self.free_terms) * len(names)
        self.shape = (1 + len(distinct), self.unknowns + len(PURE.dimension))
        self.rows: list[Array] = []

    def fixed(self, unit: Unit) -> Array:
        dimension = np.zeros(self.shape)
        dimension[0, self.unknowns :] = unit.dimension
        return dimension

    def parameter(self, name: str) -> Array:
        dimension = np.zeros(self.shape)
        dimension[self.free_terms, np.arange(self.names.index(name), self.unknowns, len(self.names))] = 1
        return dimension

    def equate(self, *dimensions: Array | None) -> Array | None:
        """Note that these are equal, and return the one with the fewest unknowns."""
        told = [dimension for dimension in dimensions if dimension is not None]
        self.rows.extend(row for other in told[1:] for row in other - told[0])
        return min(told, key=lambda dimension: np.count_nonzero(dimension[:, : self.unknowns]), default=None)

    def solve(self, all_pure: bool) -> list[tuple[float, ...] | None] | None:
        """Each parameter's dimension, or None where it has no fixed one. None if the equations have no solution."""
        rows = np.array(self.rows).reshape(-1, self.shape[1])
        matrix, target = rows[:, : self.unknowns], -rows[:, self.unknowns :]
        inverse = np.linalg.pinv(matrix, _SAME_POWER**2) if len(rows) else np.zeros((self.unknowns, 0))
        solution = inverse @ target
        if not np.allclose(matrix @ solution, target, atol=_SAME_POWER):
            return None
        # An unknown is settled if the equations have no solution in which it differs.
        settled = (np.isclose(np.diag(inverse @ matrix), 1) | all_pure).reshape(-1, len(self.names))
        terms = solution.reshape(*settled.shape, -1)  # (terms, parameters, base units)
        is_fixed = settled.all(axis=0) & (np.abs(terms[1:]) < _SAME_POWER).all(axis=(0, 2))
        return [tuple(row) if ok else None for row, ok in zip(terms[0].tolist(), is_fixed, strict=True)]

    def of(self, tree: Expression) -> Array | None:
        pure = self.fixed(PURE)
        if tree.kind == "number":
            return pure if tree.value else None
        if tree.kind == "name":
            if tree.value in self.names:
                return self.parameter(str(tree.value))
            return self.fixed(self.known.get(str(tree.value), PURE))
        if tree.kind == "call" and tree.value == "quantity":
            return self.fixed(parse_unit(str(tree.args[1].value)))
        if tree.kind == "call" and tree.value == "time":
            return self.fixed(parse_unit("s"))
        parts = [self.of(arg) for arg in tree.args]
        if tree.kind in ("+", "-", "negate", *COMPARISONS):
            common = self.equate(*parts)
            return pure if tree.kind in COMPARISONS else common
        if tree.kind in ("*", "/"):
            a, b = parts
            if a is None or b is None:
                return None
            return a + b if tree.kind == "*" else a - b
        if tree.kind == "**":
            self.equate(parts[1], pure)
            return self._of_power(parts[0], tree.args[1])
        return self._of_call(str(tree.value), parts) if tree.kind == "call" else None

    def _of_power(self, base: Array | None, exponent: Expression) -> Array | None:
        if base is None:
            return None
        if (number := _constant(exponent)) is not None:
            return base * number
        of_parameters, fixed = np.split(base, [self.unknowns], axis=1)
        term = self.term_of.get(_structure(exponent))
        if term is None:  # a base such as x / τ is taken to be pure, but nothing follows from x^n or K^n
            return self.equate(self.fixed(PURE), base) if of_parameters.any() == fixed.any() else None
        if fixed[1:].any() and not of_parameters.any():  # as in (x^n)^m, whose dimension is not linear in n and m
            return None
        self.rows.extend(base[1:])  # the dimension of the base must not itself depend on an exponent
        power = self.fixed(PURE)
        power[term] = base[0]
        return power

    def _of_call(self, name: str, parts: list[Array | None]) -> Array | None:
        pure = self.fixed(PURE)
        if name in ("sqrt", "cbrt"):
            return None if parts[0] is None else parts[0] / (2 if name == "sqrt" else 3)
        if name in ("abs", "min", "max", "hypot", "where"):
            return self.equate(*(parts[1:] if name == "where" else parts))
        if name in ("magnitude", "sign", "atan2", "arctan2"):
            return pure
        return self.equate(pure, *parts) if name in MATHEMATICAL else None


def _structure(tree: Expression) -> Hashable:
    """What two expressions share if they differ only in spaces and brackets."""
    return (tree.kind, tree.value, *map(_structure, tree.args))


def _constant(tree: Expression) -> float | None:
    """The value of a number, its negative, or a ratio of two."""
    parts = [_constant(arg) for arg in tree.args]
    if tree.kind == "number":
        return float(tree.value)
    if tree.kind == "negate" and parts[0] is not None:
        return -parts[0]
    return parts[0] / parts[1] if tree.kind == "/" and parts[0] is not None and parts[1] else None
