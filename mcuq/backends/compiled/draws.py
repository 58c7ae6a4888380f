"""The draws of a sampler as nodes of a graph, so that they are compiled with the steps that use them.

Kernels make normal, uniform and gamma draws. The shapes, the copulas and the t distributions are traced on those.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcuq.backends.compiled import generators
from mcuq.backends.compiled.frame import Frame, Stored
from mcuq.backends.compiled.values import LANES, Value
from mcuq.base.arrays import Array, Traceable
from mcuq.graph.node import Graph, Node, Operation
from mcuq.graph.rows import take
from mcuq.sources import shapes
from mcuq.sources.copula import Copula, square_root
from mcuq.sources.gamma import Gamma
from mcuq.sources.sampler import Sampler
from mcuq.sources.shapes import Shape

_FROM_NORMAL = (shapes.Normal, shapes.Lognormal, shapes.Asymmetric)  # their `from_normal` can be traced
_FROM_UNIFORM = (shapes.Rectangular, shapes.Trapezoid, shapes.Arcsine)  # bounded, so 2³² levels reach their ends
_VECTORS_A_CALL = 8  # at the least, so that a call of a generator repays loading and saving its state


@dataclass(frozen=True, eq=False)
class Draw(Operation):
    """Independent draws from a named stream: "normal", "uniform", or "gamma" with a shape for each row."""

    stream: str
    distribution: str
    gamma_shapes: Array | None = None

    def write(self, frame: Frame, state: Value, rows: int) -> Stored:
        """The code that makes a pass's draws."""
        routine = frame.routine
        if self.gamma_shapes is not None:
            drawn = frame.scratch(rows)
            table = frame.numbers(self.gamma_shapes)
            routine.call(generators.fill_gamma(), None, state, drawn.address, routine.integer(rows), table.address)
            return drawn
        # These draws come in pairs, so a call serves an even number of passes unless the rows are even.
        passes = _VECTORS_A_CALL if rows < _VECTORS_A_CALL else 1 + rows % 2
        drawn = frame.scratch(passes * rows)
        turn = (frame.first_trial >> (LANES.bit_length() - 1)) % passes
        with routine.when(turn == 0):
            fill = generators.fill_in_pairs(self.distribution)
            routine.call(fill, None, state, drawn.address, routine.integer(drawn.rows))
        return Stored(drawn.at(turn * rows), rows)


class _FromNormal(Operation):
    """The draws of a shape that have the ranks of normal ones. NumPy computes them, between two kernels."""

    elementwise = True

    def __init__(self, shape: Shape) -> None:
        self.shape = shape

    def evaluate(self, *args: Array) -> Array:
        return self.shape.from_normal(args[0])


class DrawGraph:
    """`nodes` has the standardised draws of each source, with the number of rows that `sizes` gives it.

    They rest on leaves, known by their ids: those that a kernel is to draw, and those that NumPy must, as for a
    distribution of SciPy's. Each source has streams of its own, so that no other source changes its numbers.
    """

    def __init__(self, graph: Graph, sampler: Sampler, sizes: Mapping[str, int]) -> None:
        self._graph = graph
        self.by_kernel: dict[int, Draw] = {}
        self.by_numpy: dict[int, tuple[str, Shape]] = {}
        self.nodes = {
            source.name: self._shaped(source.name, source.shape, sizes[source.name]) for source in sampler.free
        }
        for copula in sampler.copulas:
            self.nodes |= self._correlated(copula)
        scales = {name: self._t_scale(f"{name} scale", estimate.dof) for name, estimate in sampler.estimates.items()}
        for source in sampler.sources:
            if source.estimate and source.is_scaled:
                assert source.estimate_rows is not None
                scale = source.scale_of_estimates(scales[source.estimate.name])
                self.nodes[source.name] *= take(scale, source.estimate_rows)

    def _leaf(self, rows: int) -> Node:
        # The nominal value is never used. It only has to lie where every distribution has some density.
        return self._graph.leaf(f"draw {len(self._graph.nodes)}", np.full(rows, 0.5))

    def _drawn(self, stream: str, distribution: str, rows: int, gamma_shapes: Array | None = None) -> Traceable:
        leaf = self._leaf(rows)
        self.by_kernel[leaf.id] = Draw(stream, distribution, gamma_shapes)
        return leaf

    def _t_scale(self, stream: str, dof: Array) -> Node:
        """√(ν / χ²), where χ² is twice a gamma draw of the shape ν / 2 (JCGM 101, 6.4.9)."""
        return np.sqrt(self._graph.constant(dof / 2) / self._drawn(stream, "gamma", len(dof), dof / 2))

    def _shaped(self, name: str, shape: Shape, rows: int) -> Traceable:
        if isinstance(shape, _FROM_NORMAL):
            return shape.from_normal(self._drawn(name, "normal", rows))
        if isinstance(shape, _FROM_UNIFORM):
            return shape.quantile(self._drawn(name, "uniform", rows))
        if isinstance(shape, shapes.Student):
            return self._drawn(name, "normal", rows) * self._t_scale(f"{name} t", np.full(rows, float(shape.dof)))
        if isinstance(shape, Gamma):
            return shape.standardised(self._drawn(name, "gamma", rows, np.broadcast_to(shape.counts[:, 0], rows)))
        leaf = self._leaf(rows)
        self.by_numpy[leaf.id] = (name, shape)
        return leaf

    def _correlated(self, copula: Copula) -> dict[str, Node]:
        normals = [self._drawn(source.name, "normal", source.size) for source in copula.sources]
        root = square_root(copula.latent)
        nodes: dict[str, Traceable] = {}
        for place, source in enumerate(copula.sources):
            first, *others = (self._graph.constant(root[..., place, k]) * normal for k, normal in enumerate(normals))
            score: Traceable = sum(others, first)
            if isinstance(source.shape, _FROM_NORMAL):
                nodes[source.name] = source.shape.from_normal(score)
            else:
                nodes[source.name] = self._graph.apply(_FromNormal(source.shape), score)
        return nodes
