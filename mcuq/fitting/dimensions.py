"""The units of a formula's parameters, from the demand that the formula be homogeneous."""

from collections.abc import Mapping, Sequence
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
    system = _System(names, known)
    system.equate(system.of(tree), system.fixed(y))
    rows = np.array(system.rows).reshape(-1, system.width)
    matrix, target = rows[:, : len(names)], -rows[:, len(names) :]
    inverse = np.linalg.pinv(matrix) if len(rows) else np.zeros((len(names), 0))
    solution = inverse @ target
    if not np.allclose(matrix @ solution, target, atol=_SAME_POWER):
        raise StudyError(
            "the units in this formula do not fit together. Give each number its unit, as in quantity(20, 'degC'), "
            "or fit plain numbers by setting x_unit and y_unit."
        )
    # A parameter's dimension is settled if the equations have no solution in which it differs.
    settled = np.isclose(np.diag(inverse @ matrix), 1) | all(unit.is_pure for unit in (y, *known.values()))
    return [_in_terms_of(tuple(row), x, y) if ok else None for row, ok in zip(solution.tolist(), settled, strict=True)]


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
    """A dimension is a vector: so much of each parameter's, then a fixed part. None is one that cannot be told."""

    def __init__(self, names: Sequence[str], known: Mapping[str, Unit]) -> None:
        self.names, self.known = list(names), known
        self.width = len(names) + len(PURE.dimension)
        self.rows: list[Array] = []

    def fixed(self, unit: Unit) -> Array:
        return np.array([0.0] * len(self.names) + list(unit.dimension))

    def equate(self, *dimensions: Array | None) -> Array | None:
        told = [dimension for dimension in dimensions if dimension is not None]
        self.rows.extend(other - told[0] for other in told[1:])
        return told[0] if told else None

    def of(self, tree: Expression) -> Array | None:
        pure = self.fixed(PURE)
        if tree.kind == "number":
            return pure if tree.value else None
        if tree.kind == "name":
            if tree.value in self.names:
                return np.eye(self.width)[self.names.index(str(tree.value))]
            return self.fixed(self.known.get(str(tree.value), PURE))
        if tree.kind == "call" and tree.value == "quantity":
            return self.fixed(parse_unit(str(tree.args[1].value)))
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
            return self._of_power(parts[0], _constant(tree.args[1]))
        return self._of_call(str(tree.value), parts) if tree.kind == "call" else None

    def _of_power(self, base: Array | None, exponent: float | None) -> Array | None:
        """`exponent` is None where it is no plain number."""
        if base is None:
            return None
        if exponent is not None:
            return base * exponent
        of_parameters, fixed = np.split(base, [len(self.names)])
        if fixed.any() and not of_parameters.any():  # as in a x^b, where the unit of a depends on b
            return None
        return self.equate(self.fixed(PURE), base)

    def _of_call(self, name: str, parts: list[Array | None]) -> Array | None:
        pure = self.fixed(PURE)
        if name in ("sqrt", "cbrt"):
            return None if parts[0] is None else parts[0] / (2 if name == "sqrt" else 3)
        if name in ("abs", "min", "max", "hypot", "where"):
            return self.equate(*(parts[1:] if name == "where" else parts))
        if name in ("magnitude", "sign", "atan2", "arctan2"):
            return pure
        return self.equate(pure, *parts) if name in MATHEMATICAL else None


def _constant(tree: Expression) -> float | None:
    """The value of a number, its negative, or a ratio of two."""
    parts = [_constant(arg) for arg in tree.args]
    if tree.kind == "number":
        return float(tree.value)
    if tree.kind == "negate" and parts[0] is not None:
        return -parts[0]
    return parts[0] / parts[1] if tree.kind == "/" and parts[0] is not None and parts[1] else None
