"""The errors of a fit's points at their fitted values.

The error of a point often depends on its value: it is stated in per cent, or y is a logarithm or a product. Taken at
the reading, the weight then follows the noise, and biases the fit by an amount that does not fall with the number of
points. So the readings are adjusted until each point lies on the curve, and the errors are taken there.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.fitting.point_errors import PointErrors
from mcuq.fitting.points import Points
from mcuq.fitting.tangent import as_matrices
from mcuq.graph.elementwise import rebuild
from mcuq.graph.node import Graph, Leaf, Node, ancestors
from mcuq.graph.rows import Reduce, Take, spread_to
from mcuq.graph.schedule import Schedule
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.measured import Measured

_SETTLED = 1e-3  # standard deviations: a smaller adjustment changes no weight by a thousandth
_SETTLED_IF_SLOW = 0.3  # where each new set of errors costs several calls of a slow model for every point
_HALVINGS = 4  # of an adjustment that takes a reading where the equations have no value
_SINGULAR = 1e-9  # an eigenvalue of a point's correlation matrix below which its x and y move only together
_RESIZED = 0.01  # of an error: a smaller change is not worth further steps in every trial


class Adjustment:
    """Holds a shift of each reading behind the points, and their errors there."""

    def __init__(self, points: Points) -> None:
        self.points = points
        context = points.context
        behind = {node.id for node in ancestors(points.data)}
        self._inputs = [entry for entry in context.measured if entry.node.id in behind]
        self._shifts = [np.zeros(entry.node.rows) for entry in self._inputs]
        terms = [term for entry in self._inputs for term in entry.terms]
        self._movable = {
            term.source: points.independent[term.source] for term in terms if term.source in points.independent
        }
        self._is_fixed = not any(term.follows_reading for term in terms) and _is_affine(points.data)
        self._settled = _SETTLED_IF_SLOW if Schedule(points.data).slow else _SETTLED
        self.errors = PointErrors(points, context.linearisation, points.data)
        self.has_counts = any(term.is_count and term.source in self._movable for term in terms)
        if self.has_counts:  # an empty bin needs an error before it can be moved
            self.errors = self._errors_at(self._shifts)

    @property
    def shifts(self) -> dict[str, Array]:
        """What has been added to the readings of each input so far, by its key."""
        return {entry.key: shift for entry, shift in zip(self._inputs, self._shifts, strict=True)}

    def move_to(self, target: Array) -> PointErrors:
        """Take a step of Newton's method towards these coordinates of (coordinates, points)."""
        if self._is_fixed or not self._movable:
            return self.errors
        draws = self._least_draws(target)
        if not max(np.abs(values).max() for values in draws.values()) > self._settled:
            return self.errors
        steps = [self._step(entry, shift, draws) for entry, shift in zip(self._inputs, self._shifts, strict=True)]
        for halvings in range(_HALVINGS):
            shifts = [shift + step / 2**halvings for shift, step in zip(self._shifts, steps, strict=True)]
            try:
                errors = self._errors_at(shifts)
            except StudyError:
                continue
            if all(np.isfinite(node.value).all() for node in errors.data):
                self._shifts, self.errors = shifts, errors
                return errors
        self._is_fixed = True  # the curve lies where the readings cannot follow, so the last errors stand
        return self.errors

    def fourth_cumulants(self) -> Array:
        """The fourth cumulant of each y: Σ c⁴ / μ, over counts of expectation μ that each give it a deviation c."""
        errors = self.errors
        slopes = errors.linearisation.by_source(errors.data[0], self._movable)
        cumulants = np.zeros(len(self.points.index))
        for entry, shift in zip(self._inputs, self._shifts, strict=True):
            for term, size in zip(entry.terms, entry.sizes(shift), strict=True):
                if term.of_one_count is not None and term.source in slopes:
                    rows = self.points.context.linearisation.by_source(term.draw, self._movable)[term.source]
                    events = (size / term.of_one_count**2) ** 2  # a mean of n counts holds those of all n
                    expected = (events @ rows) / rows.sum(axis=0)  # of each draw
                    cumulants += slopes[term.source].power(4) @ (1 / expected)
        return cumulants

    def resized_data(self) -> list[Node]:
        """The points' coordinates, with per-point errors of the sizes that they have at the fitted values."""
        context = self.points.context
        replacements = {}
        for entry, shift in zip(self._inputs, self._shifts, strict=True):
            node = entry.node
            for term, size in zip(entry.terms, entry.sizes(shift), strict=True):
                if term.source in self._movable and (np.abs(size - term.u) > _RESIZED * term.u).any():
                    node = node + context.graph.constant(size - term.u) * term.draw
                    if term.is_count:
                        context.withdraw(entry.key, "zero_uncertainty")
            if node is not entry.node:
                replacements[entry.node.id] = node
        if not replacements:
            return self.points.data
        return _rebuilt(self.points.data, replacements, lambda node: node)

    def _least_draws(self, target: Array) -> dict[str, Array]:
        """The least draws z with G z = target - present, for the derivatives G: z = Gᵀ (G Gᵀ)⁻¹ (target - present)."""
        errors = self.errors
        covariances = errors.independent
        if len(self._movable) < len(self.points.independent):
            covariances = self.points.covariances_of(errors.linearisation, errors.data, self._movable)
        matrices = as_matrices(covariances, len(target)).transpose(2, 0, 1)  # G Gᵀ of each point
        deviations = np.sqrt(np.einsum("ikk->ik", matrices))
        deviations[deviations == 0] = np.inf
        correlations = matrices / deviations[:, :, None] / deviations[:, None, :]
        gaps = (target - [node.value[:, 0] for node in errors.data]).T / deviations
        multipliers = (
            np.einsum("ijk,ik->ij", np.linalg.pinv(correlations, _SINGULAR, hermitian=True), gaps) / deviations
        )
        draws = {name: np.zeros(len(is_movable)) for name, is_movable in self._movable.items()}
        for node, multiplier in zip(errors.data, multipliers.T, strict=True):
            for name, slopes in errors.linearisation.by_source(node, self._movable).items():
                draws[name] += np.where(self._movable[name], multiplier @ slopes, 0)
        return draws

    @staticmethod
    def _step(entry: Measured, shift: Array, draws: dict[str, Array]) -> Array:
        """What these draws add to the readings of an input."""
        step = np.zeros(len(shift))
        for term, size in zip(entry.terms, entry.sizes(shift), strict=True):
            if term.source in draws:
                schedule = Schedule([term.draw])
                (draw,) = schedule.run(schedule.nominal | {schedule.leaves[term.source]: draws[term.source][:, None]})
                step += size * draw[:, 0]
        return step

    def _errors_at(self, shifts: Sequence[Array]) -> PointErrors:
        """The errors at shifted readings. They are worked out in a graph of their own, which no result keeps."""
        context = self.points.context
        graph = Graph()
        leaves: dict[str, Node] = {}

        def copy(node: Node) -> Node:
            if not isinstance(node.operation, Leaf):
                return graph.constant(node.value)
            name = node.operation.name
            return leaves[name] if name in leaves else leaves.setdefault(name, graph.leaf(name, node.value))

        inputs = {}
        for entry, shift in zip(self._inputs, shifts, strict=True):
            node = graph.constant(entry.node.value[:, 0] + shift)
            draws = _rebuilt([term.draw for term in entry.terms], {}, copy)
            for draw, size in zip(draws, entry.sizes(shift), strict=True):
                node = node + graph.constant(size) * draw
            inputs[entry.node.id] = node
        data = _rebuilt(self.points.data, inputs, copy)
        return PointErrors(self.points, Linearisation(context.sources, context.copulas), data)


def _rebuilt(nodes: Sequence[Node], replacements: dict[int, Node], start: Callable[[Node], Node]) -> list[Node]:
    """The nodes, built again on some replacements by id. `start` gives what stands for a constant or a leaf."""
    built = dict(replacements)
    for node in ancestors(nodes, lambda other: other.id in replacements):
        if node.id in built:
            continue
        if node.operation is None or not node.args:
            built[node.id] = start(node)
        else:
            built[node.id] = spread_to(rebuild(node.operation, [built[arg.id] for arg in node.args]), node.rows)
    return [built[node.id] for node in nodes]


def _is_affine(nodes: Sequence[Node]) -> bool:
    """Whether the nodes are sums of draws times constants, whose derivatives are the same at any reading."""
    for node in ancestors(nodes):
        operation = node.operation
        if operation is None or isinstance(operation, Leaf | Take):
            continue
        name = operation.name if isinstance(operation, Reduce) else operation.signature()
        is_scaling = name == "multiply" and not all(arg.leaves for arg in node.args)
        if not (
            name in ("add", "subtract", "negative") or is_scaling or (name == "divide" and not node.args[1].leaves)
        ):
            return False
    return True
