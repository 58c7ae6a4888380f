"""The sources of some outputs as the factors of a sensitivity analysis: drawn twice, and swapped one by one."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.sources.copula import Copula
from mcuq.sources.feeds import Feed, t_scale
from mcuq.sources.sampler import Draws
from mcuq.sources.shapes import Normal

SINGULAR = 1e-10  # a smaller eigenvalue or pivot of a correlation matrix is taken for zero, as when r = 1


@dataclass(frozen=True, eq=False)
class Tie:
    """The part of a copula that reaches the outputs. `members` are the numbers of its sources among the factors."""

    members: list[int]
    copula: Copula


def regression(matrix: Array, given: Array) -> Array:
    """The matrix that takes correlated normal draws to their expectation, given those that the mask marks.

    For the correlation matrix R, its columns of the given draws g are R[:, g] R[g, g]⁻¹, and the others are zero.
    R may be a stack of matrices.
    """
    out = np.zeros_like(matrix)
    if given.any():
        columns = matrix[..., given]
        out[..., given] = columns @ np.linalg.pinv(columns[..., given, :], SINGULAR, hermitian=True)
        out[..., given, :] = np.eye(len(given))[given]
    return out


def alike_outputs(program: Program) -> list[list[Output]]:
    """The outputs, grouped by the dependent sources that reach them.

    A source that does not reach an output is integrated out, so that it takes no share through a correlation.
    """
    users = Counter(s.estimate.name for s in program.sources.values() if s.estimate and s.is_scaled)
    dependent = {name for name, s in program.sources.items() if s.estimate and users[s.estimate.name] > 1}
    dependent |= {source.name for copula in program.copulas for source in copula.sources}
    groups: dict[frozenset[str], list[Output]] = {}
    for output in program.outputs:
        groups.setdefault(output.node.leaves & dependent, []).append(output)
    return list(groups.values())


class Factors:
    """A source is one factor, however many draws it has.

    A *point* holds each factor's draws; for a correlated factor, those of the copula's normal space. The chi-square
    draw behind a t belongs to its source. One that several sources share is *held*: both points have the same.
    """

    def __init__(self, program: Program, outputs: Sequence[Output]) -> None:
        self.names = sorted({name for output in outputs for name in output.node.leaves})
        self.sources = [program.sources[name] for name in self.names]
        self.ties: list[Tie] = []
        for whole in program.copulas:
            copula = whole.marginal(self.names)
            if len(copula.sources) > 1:
                self.ties.append(Tie([self.names.index(name) for name in copula.names], copula))
        self.tie_of = {member: tie for tie in self.ties for member in tie.members}
        scaled = {i: s.estimate for i, s in enumerate(self.sources) if s.estimate and s.is_scaled}
        users = Counter(estimate.name for estimate in scaled.values())
        self.held = {e.name: e for i, e in scaled.items() if users[e.name] > 1 or i in self.tie_of}
        estimates = {estimate.name: len(estimate.dof) for estimate in scaled.values()}
        self.dimension = sum(source.size for source in self.sources) + sum(estimates.values())

    def __len__(self) -> int:
        return len(self.names)

    def scales(self, feed: Feed, trials: int) -> dict[str, Array]:
        """The held scales, by estimate."""
        return {name: t_scale(feed, estimate, trials) for name, estimate in self.held.items()}

    def draw(self, feed: Feed, trials: int, held: Mapping[str, Array] | None = None) -> list[Array]:
        """A point, with (draws, trials) for each factor. Its `held` scales come from the feed, unless given."""
        held = self.scales(feed, trials) if held is None else held
        point = []
        for i, source in enumerate(self.sources):
            values = np.empty((source.size, trials))
            feed.fill(source.name, Normal() if i in self.tie_of else source.shape, values)
            if (estimate := source.estimate) and source.is_scaled:
                scale = held[estimate.name] if estimate.name in held else t_scale(feed, estimate, trials)
                values *= source.scale(scale)
            point.append(values)
        for tie in self.ties:
            for i, scores in zip(tie.members, tie.copula.correlate([point[i] for i in tie.members]), strict=True):
                point[i] = scores
        return point

    def draws(self, point: Mapping[int, Array]) -> Draws:
        """What the graph takes for these factors of a point."""
        return {
            self.names[factor]: self.sources[factor].shape.from_normal(values) if factor in self.tie_of else values
            for factor, values in point.items()
        }

    def swap(self, a: list[Array], b: list[Array], swapped: Array, moving: Iterable[int]) -> dict[int, Array]:
        """Point a with the `swapped` factors drawn afresh from b, given the others.

        `swapped` is a mask (factors, segments), for equal segments of the samples. Only the `moving` factors, and
        those that are correlated with them, are returned.
        """
        out: dict[int, Array] = {}
        size = a[0].shape[1] // swapped.shape[1]
        for i in moving:
            if i not in self.tie_of:
                out[i] = b[i] if swapped[i].all() else np.where(np.repeat(swapped[i], size), b[i], a[i])
            elif i not in out:
                out |= _condition(self.tie_of[i], a, b, ~swapped[self.tie_of[i].members])
        return out

    def borrow(self, a: list[Array], b: list[Array], factor: int) -> dict[int, Array]:
        """Point a with one correlated factor as b has it, and its partners drawn given that."""
        tie = self.tie_of[factor]
        return _condition(tie, b, a, (np.array(tie.members) == factor)[:, None])


def _condition(tie: Tie, known: list[Array], fresh: list[Array], given: Array) -> dict[int, Array]:
    """The expectation given some members of one point, plus the residual of another point about its own.

    With the regression B on the given members, that is B known + (fresh - B fresh). For normal draws the residual is
    independent of those members, so this is a draw from the conditional distribution. `given` is (members, segments).
    """
    masks, which = np.unique(given.T, axis=0, return_inverse=True)
    matrices = np.array([regression(tie.copula.latent, mask) for mask in masks])[which.ravel()]
    start = np.stack([fresh[i] for i in tie.members])  # (members, draws, trials)
    gap = (np.stack([known[i] for i in tie.members]) - start).reshape(*start.shape[:2], len(matrices), -1)
    subscripts = "gij,jrgt->irgt" if matrices.ndim == 3 else "grij,jrgt->irgt"  # the second has a matrix for each draw
    moved = start + np.einsum(subscripts, matrices, gap).reshape(start.shape)
    return dict(zip(tie.members, moved, strict=True))
