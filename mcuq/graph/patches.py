"""Polynomials that stand in for a costly function, each within a box in which it was checked against that function."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array

Powers = tuple[int, ...]  # of each argument in one term

_HIGHEST_DEGREE = 8  # where this is not enough, a smaller box does better than a higher degree
_POINTS_A_TERM = 3  # in the least-squares fit
_CHECKED_POINTS = 48  # for each argument that varies, besides the corners. The fit sees none of them
_NEGLIGIBLE = 0.25  # of the error that is aimed at: all the terms that are left out add up to no more


class Box(NamedTuple):
    """The limits of each argument, both (arguments,). They are equal for one that does not vary."""

    low: Array
    high: Array


class Patch(NamedTuple):
    """A polynomial in arguments that are scaled to -1 ... 1 within its box."""

    box: Box
    terms: Mapping[Powers, float]
    error: float  # the largest at the points that were checked


def fit_patch(function: Callable[[Array], Array], box: Box, aim: float) -> Patch | None:
    """The polynomial of the lowest total degree whose error is within the aim, or else the best one.

    `function` takes points as (arguments, points). There is no patch if it gives NaN at any of them.
    """
    varies = box.high > box.low
    generator = np.random.default_rng(0)  # the points belong to the method, and not to the seed of a run

    def scattered(count: int) -> Array:
        """Points with the density of Chebyshev's, which crowd towards the faces, where a polynomial errs most."""
        return np.cos(np.pi * generator.random((len(varies), count))) * varies[:, None]

    def values_at(scaled: Array) -> Array:
        return function((box.low + (box.high - box.low) * (scaled.T + 1) / 2).T)

    corners = np.array(list(itertools.product(*([-1.0, 1.0] if free else [0.0] for free in varies)))).T
    checked = np.hstack([corners, scattered(_CHECKED_POINTS * int(varies.sum()))])
    wanted = values_at(checked)
    if not np.isfinite(wanted).all():
        return None

    points = np.empty((len(varies), 0))
    values = np.empty(0)
    patches = []
    for degree in range(1, _HIGHEST_DEGREE + 1):
        every = itertools.product(*(range(degree + 1 if free else 1) for free in varies))
        powers = [term for term in every if sum(term) <= degree]
        if further := _POINTS_A_TERM * len(powers) - len(values):
            points = np.hstack([points, scattered(further)])
            values = np.append(values, values_at(points[:, -further:]))
        if not np.isfinite(values).all():
            return None
        design = np.prod(points.T[:, None, :] ** np.array(powers), axis=2)  # (points, terms)
        coefficients = np.linalg.lstsq(design, values - values[0])[0]  # less a level, which would cost digits
        least = _NEGLIGIBLE * aim / len(powers)
        terms = {term: c for term, c in zip(powers, coefficients.tolist(), strict=True) if abs(c) > least}
        terms[powers[0]] = coefficients[0] + values[0]
        patches.append(Patch(box, terms, float(np.abs(horner(terms, list(checked)) - wanted).max())))
        if patches[-1].error <= aim:
            break
    return min(patches, key=lambda patch: patch.error)


def horner(terms: Mapping[Powers, Any], xs: Sequence[Any]) -> Any:
    """Σ c x₁ⁱ x₂ʲ ..., by Horner's rule in each x in turn. It uses only what the compiled back end can trace."""
    if not xs:
        return terms[()]
    by_power: dict[int, dict[Powers, Any]] = defaultdict(dict)
    for powers, coefficient in terms.items():
        by_power[powers[0]][powers[1:]] = coefficient
    highest = max(by_power)
    total = horner(by_power[highest], xs[1:])
    for power in reversed(range(highest)):
        total = total * xs[0]
        if power in by_power:
            total = total + horner(by_power[power], xs[1:])
    return total


@dataclass(frozen=True)
class Patches:
    """A patch for each row, as tables. Several rows may share one, and a row with none has an empty box."""

    of_row: Array  # (rows,)
    low: Array  # (arguments, patches), as are the next three
    high: Array
    centre: Array
    scale: Array  # the reciprocal of half the width, or 0 where there is no width
    terms: Mapping[Powers, Array]  # each (patches,)

    @classmethod
    def of(cls, patches: Sequence[Patch], of_row: Array) -> "Patches":
        """`of_row` holds the place of each row's patch, or -1."""
        low, high = (np.array(ends).T for ends in zip(*(patch.box for patch in patches), strict=True))
        scale = np.divide(2, high - low, out=np.zeros_like(low), where=high > low)
        powers = sorted({term for patch in patches for term in patch.terms})
        terms = {term: np.array([*(patch.terms.get(term, 0.0) for patch in patches), 0.0]) for term in powers}
        # The last column is the empty box: nothing lies between limits of NaN.
        tables = (low, high, (low + high) / 2, scale)
        low, high, centre, scale = (np.pad(table, [(0, 0), (0, 1)], constant_values=np.nan) for table in tables)
        return cls(of_row % (len(patches) + 1), low, high, centre, scale, terms)

    def derivative(self, position: int) -> "Patches":
        """By one argument. A box in which that does not vary says nothing about it, and becomes empty."""
        scale = self.scale[position]
        terms = {(0,) * len(self.low): np.zeros_like(scale)}
        for powers, coefficients in self.terms.items():
            if power := powers[position]:
                terms[(*powers[:position], power - 1, *powers[position + 1 :])] = power * scale * coefficients
        return replace(self, low=np.where(scale > 0, self.low, np.nan), terms=terms)

    def at(self, pick: Callable[[Array], Any], args: Sequence[Any]) -> tuple[Any, Any]:
        """The polynomial, and whether the arguments are in its box. `pick` takes the row's entry from a table."""
        inside: Any = None
        for arg, low, high in zip(args, self.low, self.high, strict=True):
            within = (arg >= pick(low)) & (arg <= pick(high))
            inside = within if inside is None else inside & within
        scaled = [(arg - pick(c)) * pick(s) for arg, c, s in zip(args, self.centre, self.scale, strict=True)]
        return horner({powers: pick(table) for powers, table in self.terms.items()}, scaled), inside
