"""The error that each point of a workbook's line gets from its scatter, correlated with that of the lines beside it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.cell_pairs import Family
from mcuq.graph.index import build
from mcuq.graph.node import Node
from mcuq.graph.rows import take
from mcuq.sheets.terms import Term, nominal
from mcuq.sources.copula import Copula
from mcuq.sources.shapes import Normal
from mcuq.sources.source import Estimate, Source

if TYPE_CHECKING:
    from mcuq.compiler.cell_steps import CellCompiler

_LEAST_COMMON = 3  # points, from which two lines' residuals tell of a correlation
_ALIKE = 1.5  # ratio of degrees of freedom, within which lines of the same readings have much the same estimate of σ


def draws(compiler: "CellCompiler", batch: Sequence[Term]) -> Node:
    context = compiler.context
    (line,) = batch[0].args
    assert isinstance(line, Term)
    sigma, fraction = compiler.model.excess[line]
    if not sigma:
        return context.graph.constant(0)
    name = f"scatter({line.cell})"
    while name in context.sources:  # one formula holds several lines
        name += "'"
    family = compiler.model.pairing.families[line]
    count = len(family.slots)
    earlier = [other for other in family.lines if other in compiler.lines]
    dof = _dof(compiler, family, line)
    estimates = (compiler.lines[other].estimate for other in earlier)
    source = context.sources[name] = compiler.lines[line] = Source(
        name,
        build(["point"], {"point": range(1, count + 1)})[0],
        Normal(),
        context.graph.leaf(name, np.zeros(count)),
        next((each for each in estimates if each and each.dof[0] == dof), Estimate(name, np.array([dof]))),
        np.zeros(count, dtype=np.intp),
        excess=np.array([fraction]),
        student_t=context.student_t,
        averages=np.ones(count),
        u=float(sigma),
    )
    if earlier:
        _tie(compiler, family, line, earlier)
    return take(source.leaf * sigma, np.array([family.lines[line][term.detail] for term in batch]))


def _dof(compiler: "CellCompiler", family: Family, line: Term) -> float:
    """The fewest among the lines of mostly the same readings, whose errors separate estimates would not let cancel."""
    points = compiler.model.pairing.points
    own = set(points[line].readings)
    related = (other.detail[0] for other in family.lines if 2 * len(own & set(points[other].readings)) > len(own))
    return float(min((dof for dof in related if dof * _ALIKE >= line.detail[0]), default=line.detail[0]))


def _tie(compiler: "CellCompiler", family: Family, line: Term, earlier: Sequence[Term]) -> None:
    """Like σ, the coefficients are kept from the study as written."""
    context, known = compiler.context, compiler.model.line_correlations
    for other in earlier:
        if (line, other) not in known:
            known[line, other] = known[other, line] = _correlation(compiler, family, line, other)
    lines = [*earlier, line]
    matrix = _possible(np.array([[known.get((a, b), 1.0) for a in lines] for b in lines]))
    sources = tuple(compiler.lines[each] for each in lines)
    others = (old for old in context.copulas if sources[0] not in old.sources)
    context.copulas[:] = [*others, Copula(sources, matrix, matrix)]
    context.linearisation.jacobian([source.leaf for source in sources])  # new columns make it read the copulas again


def _correlation(compiler: "CellCompiler", family: Family, a: Term, b: Term) -> float:
    """Of two lines' scatter on one occasion: 1 for one reading, or else that of the residuals beyond stated errors.

    That is S(a, b) / √(S(a, a) S(b, b)), where S(a, b) = Σ r_a r_b - Σ u(r_a, r_b) over their common occasions.
    """
    points = compiler.model.pairing.points
    _, in_a, in_b = np.intersect1d(family.lines[a], family.lines[b], return_indices=True)
    if len(in_a) and all(points[a].readings[i] == points[b].readings[j] for i, j in zip(in_a, in_b, strict=True)):
        return 1.0
    if len(in_a) < _LEAST_COMMON:
        return 0.0
    of_a, of_b = [a.args[at] for at in in_a], [b.args[at] for at in in_b]
    left, right = [*of_a, *of_a, *of_b], [*of_b, *of_a, *of_b]
    stated = compiler.context.linearisation.row_covariance(compiler.gathered(left), compiler.gathered(right))
    seen = np.array([nominal(x) * nominal(y) for x, y in zip(left, right, strict=True)])
    ab, aa, bb = (seen - stated).reshape(3, -1).sum(axis=1)
    return float(np.clip(ab / np.sqrt(aa * bb), -1, 1)) if min(aa, bb) > 0 else 0.0


def _possible(matrix: Array) -> Array:
    """Coefficients from different points need not hold together. Negative eigenvalues are then set to 0."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= 0:
        return matrix
    mended = (vectors * np.maximum(values, 0)) @ vectors.T
    scale = np.sqrt(np.diag(mended))
    return np.clip(mended / np.outer(scale, scale), -1, 1)
