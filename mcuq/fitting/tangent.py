"""A curve's tangent at a place near each point, on which the point's errors in x become errors in y."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.estimator import Covariances
from mcuq.fitting.forms import Form
from mcuq.fitting.points import Points
from mcuq.graph.subgraph import Subgraph, derivative


@dataclass(frozen=True)
class Tangent:
    """Its x are all the coordinates but y: the form's features, and then its other quantities."""

    x: Array  # (x, points): where it touches the curve
    y: Array  # (points,)
    by_x: Array  # (x, points): ∂f/∂x
    slopes: Array  # (points, parameters): ∂f/∂θ

    @property
    def gradient(self) -> Array:
        """The derivatives of the residual y - f by each coordinate, as (coordinates, points)."""
        return np.vstack([np.ones(len(self.y)), -self.by_x])

    def slid(self, coordinates: Array) -> Array:
        """Points of (coordinates, points), slid along the tangent to its x. That keeps their residuals from it."""
        y = coordinates[0] + (self.by_x * (self.x - coordinates[1:])).sum(axis=0)
        return np.vstack([y, self.x])

    def with_residual(self, covariances: Covariances) -> Array:
        """The covariance of each coordinate with the residual, as (coordinates, points)."""
        return np.einsum("jki,ki->ji", as_matrices(covariances, len(self.x) + 1), self.gradient)

    def variances(self, covariances: Covariances) -> Array:
        """The variance of each residual (JCGM 100, equation 13)."""
        return np.maximum((self.with_residual(covariances) * self.gradient).sum(axis=0), 0)


def as_matrices(covariances: Mapping[tuple[int, int], Array], coordinates: int) -> Array:
    """The covariance matrix of each point, as (coordinates, coordinates, points)."""
    matrices = np.zeros((coordinates, coordinates, len(covariances[0, 0])))
    for (j, k), moment in covariances.items():
        matrices[j, k] = matrices[k, j] = moment
    return matrices


class Tangents:
    """The derivatives of a fit's form, at any parameters of (parameters, groups) and any x of (x, points)."""

    def __init__(self, points: Points) -> None:
        form: Form = points.form
        graph = points.context.graph
        self._member = points.groups.member
        self._parameters = graph.placeholders(len(form.names))
        self._xs = graph.placeholders(form.arity)
        curve = form.curve(*self._parameters, *self._xs)[0]
        self._by_x = [derivative(curve, x) for x in self._xs]
        slopes = [derivative(curve, parameter) for parameter in self._parameters]
        self._first = Subgraph([*self._parameters, *self._xs], [curve, *self._by_x, *slopes])

    def at(self, parameters: Array, x: Array) -> Tangent:
        values = self._tabulate(self._first, parameters, x)
        by_x, slopes = np.split(values[1:], [len(x)])
        return Tangent(x, values[0], _finite(by_x), slopes.T)

    def curvatures(self, parameters: Array, x: Array) -> tuple[Array, Array]:
        """∂²f/∂x∂x as (x, x, points), and ∂²f/∂x∂θ as (x, parameters, points)."""
        leaves = [*self._parameters, *self._xs]
        second = Subgraph(leaves, [derivative(slope, leaf) for slope in self._by_x for leaf in leaves])
        values = _finite(self._tabulate(second, parameters, x)).reshape(len(x), len(leaves), -1)
        return values[:, len(parameters) :], values[:, : len(parameters)]

    def _tabulate(self, subgraph: Subgraph, parameters: Array, x: Array) -> Array:
        with np.errstate(all="ignore"):
            outputs = subgraph(*parameters[:, self._member], *x)
        return np.array([np.broadcast_to(output, self._member.shape) for output in outputs])


def _finite(slopes: Array) -> Array:
    """A fractional power is infinitely steep at x = 0. Such an x can have no error, so its slope plays no part."""
    return np.where(np.isfinite(slopes), slopes, 0)
