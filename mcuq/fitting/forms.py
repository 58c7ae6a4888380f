"""The curves that can be fitted. Each works in coordinates that keep its least squares well conditioned."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.quantity import Quantity
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.node import Graph
from mcuq.graph.subgraph import Subgraph
from mcuq.units.unit import Unit


class Form:
    """`curve(*parameters, *features, *extras)` is y, or ln y where `log_y`.

    The features are the x, shifted and scaled by `frame`, a few constants for each group. The parameters are
    *working* ones in those features; `public` gives the ones that a study names.
    """

    text: str
    names: list[str]
    curve: Subgraph
    arity: int  # features and extras
    log_y = False
    log_x = False
    is_line = False
    takes_angle = False  # an x stands in a sine, a cosine or a tangent
    needs_true_zero: Collection[int] = ()  # the x that it divides by or takes the logarithm of, as Arrhenius's law does
    steps: Collection[str] = ()  # the parameters that only place a step, so that the curve has no slope by them
    degree: int | None = None  # where y is a polynomial in one x
    extras: Sequence[Quantity] = ()

    def frame(self, xs: Sequence[Array], groups: Groups) -> list[Array]:
        return []

    def features(self, xs: Sequence[Any], frame: Sequence[Any]) -> list[Any]:
        return list(xs)

    def public(self, parameters: Sequence[Any], frame: Sequence[Any]) -> list[Any]:
        return list(parameters)

    def units(self, xs: Sequence[Unit], y: Unit) -> list[Unit | None]:
        """The unit of each public parameter; None where it has no fixed one."""
        raise NotImplementedError


class Polynomial(Form):
    """c0 + c1 x + ..., in x centred and scaled. With several x, a plane."""

    def __init__(self, graph: Graph, degree: int, count: int, names: list[str], log_y: bool) -> None:
        self.names, self.arity, self.log_y, self._order = names, count, log_y, degree
        self.is_line = degree == 1 and count == 1
        self.degree = degree if count == 1 and not log_y else None
        parameters = graph.placeholders(len(names))
        features = graph.placeholders(count)
        if count == 1:
            curve = parameters[-1] + 0 * features[0] if degree == 0 else parameters[-1]
            for parameter in reversed(parameters[:-1]):
                curve = curve * features[0] + parameter
            powers = ["", " x", *(f" x^{k}" for k in range(2, degree + 1))]
        else:
            curve = sum((p * t for p, t in zip(parameters[1:], features, strict=True)), parameters[0])
            powers = ["", *(f" x{k}" for k in range(1, count + 1))]
        self.text = " + ".join(name + power for name, power in zip(names, powers, strict=False))
        self.text = f"exp({self.text})" if log_y else self.text
        self.curve = Subgraph([*parameters, *features], [curve])

    def frame(self, xs: Sequence[Array], groups: Groups) -> list[Array]:
        centres = [groups.total(x) / groups.sizes for x in xs]
        if self._order < 2:
            return centres
        spread = np.sqrt(groups.total((xs[0] - centres[0][groups.member]) ** 2) / groups.sizes)
        return [*centres, np.where(spread > 0, spread, 1.0)]

    def features(self, xs: Sequence[Any], frame: Sequence[Any]) -> list[Any]:
        centred = [x - centre for x, centre in zip(xs, frame, strict=False)]
        return centred if self._order < 2 else [centred[0] / frame[1]]

    def public(self, parameters: Sequence[Any], frame: Sequence[Any]) -> list[Any]:
        if self._order < 2:
            return [parameters[0] - sum(p * c for p, c in zip(parameters[1:], frame, strict=False)), *parameters[1:]]
        centre, spread = frame  # Σ p_k ((x - centre) / spread)^k is multiplied out by the binomial theorem
        count = len(parameters)
        return [
            sum(parameters[k] * (math.comb(k, j) * (-centre) ** (k - j) / spread**k) for k in range(j, count))
            for j in range(count)
        ]

    def units(self, xs: Sequence[Unit], y: Unit) -> list[Unit | None]:
        divisors = list(xs) if len(xs) > 1 else [xs[0] ** k for k in range(1, len(self.names))]
        if self.log_y:
            return [y if y.is_pure else None, *(unit**-1 for unit in divisors)]
        return [y, *(y.difference() / unit for unit in divisors)]


class PowerLaw(Form):
    """a x^b, or a x1^b1 x2^b2 ..., in centred logarithms."""

    log_x = True

    def __init__(self, graph: Graph, count: int, log_y: bool) -> None:
        suffixes = [""] if count == 1 else [str(k) for k in range(1, count + 1)]
        self.names = ["a", *(f"b{suffix}" for suffix in suffixes)]
        self.text = " ".join(["a", *(f"x{suffix}^b{suffix}" for suffix in suffixes)])
        self.arity, self.log_y, self.is_line = count, log_y, log_y and count == 1
        parameters = graph.placeholders(count + 1)
        features = graph.placeholders(count)
        curve = sum((p * t for p, t in zip(parameters[1:], features, strict=True)), parameters[0])
        self.curve = Subgraph([*parameters, *features], [curve if log_y else apply("exp", curve)])

    def frame(self, xs: Sequence[Array], groups: Groups) -> list[Array]:
        return [groups.total(np.log(x)) / groups.sizes for x in xs]

    def features(self, xs: Sequence[Any], frame: Sequence[Any]) -> list[Any]:
        return [apply("log", x) - centre for x, centre in zip(xs, frame, strict=True)]

    def public(self, parameters: Sequence[Any], frame: Sequence[Any]) -> list[Any]:
        exponents = parameters[1:]
        return [apply("exp", parameters[0] - sum(b * c for b, c in zip(exponents, frame, strict=True))), *exponents]

    def units(self, xs: Sequence[Unit], y: Unit) -> list[Unit | None]:
        return [y if all(unit.is_pure for unit in xs) else None, *(y**0 for _ in xs)]
