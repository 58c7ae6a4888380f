"""The law of propagation of uncertainty (JCGM 100, clauses 5 and 6, annex G)."""

from statistics import NormalDist

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.graph.node import Node
from mcuq.results.records import BudgetLine, Linear, interval, number
from mcuq.sources.linearisation import Variances
from mcuq.sources.source import Source

_MOST_SLOPES = 4_000_000


def coverage_factor(dof: Array | float, coverage: float) -> Array:
    """Student's t for a two-sided interval; the normal value at infinite dof."""
    dof = np.asarray(dof, dtype=float)
    normal = np.full(dof.shape, NormalDist().inv_cdf((1 + coverage) / 2))
    if np.isinf(dof).all():
        return normal
    from scipy.special import stdtrit

    return np.where(dof > 1e12, normal, stdtrit(np.minimum(dof, 1e12), (1 + coverage) / 2))


def factors(variances: Variances, coverage: float, rule: str) -> Array:
    """The coverage factor of each row, by a rule of `settings.coverage_factor`."""
    dof = variances.dof
    if rule != "each":
        return coverage_factor(np.maximum(np.floor(dof + 1e-9), 1) if rule == "truncated" else dof, coverage)
    normal = coverage_factor(np.inf, coverage) ** 2
    extra = sum((coverage_factor(level, coverage) ** 2 - normal) * part for level, part in variances.by_dof.items())
    with np.errstate(all="ignore"):
        return np.sqrt(normal + np.nan_to_num(extra / variances.total))


def half_widths(program: Program, node: Node, coverage: float) -> Array:
    """The expanded uncertainty of each row of any node."""
    variances = program.linearisation.variances(node)
    return np.sqrt(variances.total) * factors(variances, coverage, program.settings.coverage_factor)


def propagate_linear(program: Program, coverage: float) -> list[Linear]:
    """The linear uncertainty and budget of each result."""
    with np.errstate(all="ignore"):
        return [linear for output in program.outputs for linear in _of_output(program, output, coverage)]


def _of_output(program: Program, output: Output, coverage: float) -> list[Linear]:
    variances = program.linearisation.variances(output.node)
    value: Array = output.node.value[:, 0]
    u = np.where(np.isfinite(value), np.sqrt(variances.total), np.nan)
    k = np.where(np.isfinite(u), factors(variances, coverage, program.settings.coverage_factor), np.nan)
    sources = [program.sources[name] for name in variances.sources]
    columns = []
    for source, own, part in zip(sources, variances.alone, variances.part, strict=True):
        size = None if source.u is None else source.u / source.unit.factor
        slope = _single_slopes(program, output.node, source) / size if size else np.full(len(u), np.nan)
        unit, dof = source.unit.text, number(source.dof.min())
        figures = zip(np.sqrt(own).tolist(), (part / variances.total).tolist(), slope.tolist(), strict=True)
        columns.append(
            [BudgetLine(source.name, number(c), number(s), size, unit, number(d), dof) for c, s, d in figures]
        )
    order = np.argsort(-np.nan_to_num(variances.alone), axis=0, kind="stable").T.tolist()
    low, high, effective = value - k * u, value + k * u, variances.dof
    return [
        Linear(
            number(u[i]),
            number(effective[i]),
            number(k[i]),
            interval(low[i], high[i]),
            tuple(columns[j][i] for j in ranks),
        )
        for i, ranks in enumerate(order)
    ]


def _single_slopes(program: Program, node: Node, source: Source) -> Array:
    """The derivative by the source's draw, for each row that rests on one at most; NaN for the others."""
    if source.size > 1 and source.size * node.rows > _MOST_SLOPES:
        return np.full(node.rows, np.nan)
    slopes = program.linearisation.by_source(node, [source.name])[source.name]
    return np.where(np.diff(slopes.indptr) > 1, np.nan, slopes.sum(axis=1))


def correlation_of(covariance: Array) -> tuple[tuple[float, ...], ...]:
    """NaN where a quantity has no variance."""
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.diag(covariance))
        return tuple(map(tuple, np.clip(covariance / spread[:, None] / spread, -1, 1).tolist()))
