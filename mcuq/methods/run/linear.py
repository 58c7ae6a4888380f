"""The law of propagation of uncertainty (JCGM 100, clauses 5 and 6, annex G)."""

from statistics import NormalDist

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.graph.node import Node
from mcuq.results.records import BudgetLine, Linear, interval, number
from mcuq.sources.linearisation import Variances
from mcuq.sources.source import COMPONENT, Source

_MOST_SLOPES = 4_000_000  # derivatives by one source's draws, beyond which the budget leaves out its sensitivities
_NORMAL_DOF = 1e12  # beyond this, t's quantile is the normal one to some eleven digits
_DOF_SLACK = 1e-9  # so that a whole number of dof that rounding has left just short is not truncated to the one below


def coverage_factor(dof: Array | float, coverage: float) -> Array:
    """Student's t for a two-sided interval (JCGM 100, G.3), which is the normal value at infinite dof."""
    dof = np.asarray(dof, dtype=float)
    normal = np.full(dof.shape, NormalDist().inv_cdf((1 + coverage) / 2))
    if np.isinf(dof).all():
        return normal
    from scipy.special import stdtrit  # late, since SciPy is slow to load

    return np.where(dof > _NORMAL_DOF, normal, stdtrit(np.minimum(dof, 1e12), (1 + coverage) / 2))


def factors(variances: Variances, coverage: float, rule: str) -> Array:
    """The coverage factor of each row, by a rule of `settings.coverage_factor`."""
    if rule == "each":
        return _factor_of_each(variances, coverage)
    dof = variances.dof  # by the Welch-Satterthwaite formula (JCGM 100, G.4.1)
    if rule == "truncated":
        dof = np.maximum(np.floor(dof + _DOF_SLACK), 1)
    return coverage_factor(dof, coverage)


def _factor_of_each(variances: Variances, coverage: float) -> Array:
    """Each part of the variance is expanded by the t of its own dof, so that k² = Σ t_i² u_i² / u²."""
    normal_squared = coverage_factor(np.inf, coverage) ** 2
    excess = sum(
        (coverage_factor(dof, coverage) ** 2 - normal_squared) * variance for dof, variance in variances.by_dof.items()
    )
    with np.errstate(all="ignore"):
        return np.sqrt(normal_squared + np.nan_to_num(excess / variances.total))


def half_widths(program: Program, node: Node, coverage: float) -> Array:
    """The expanded uncertainty of each row of any node."""
    variances = program.linearisation.variances(node)
    return np.sqrt(variances.total) * factors(variances, coverage, program.settings.coverage_factor)


def propagate_linear(program: Program, coverage: float) -> list[Linear]:
    """The linear uncertainty and budget of each result."""
    with np.errstate(all="ignore"):
        return [linear for output in program.outputs for linear in _of_output(program, output, coverage)]


def _of_output(program: Program, output: Output, coverage: float) -> list[Linear]:
    """For each row of an output: u (JCGM 100, 5.2.2), and the interval value ± k u (6.2.1)."""
    variances = program.linearisation.variances(output.node)
    value: Array = output.node.value[:, 0]
    u = np.where(np.isfinite(value), np.sqrt(variances.total), np.nan)
    k = np.where(np.isfinite(u), factors(variances, coverage, program.settings.coverage_factor), np.nan)
    low = value - k * u
    high = value + k * u
    dof = variances.dof
    return [
        Linear(u=number(u[i]), dof=number(dof[i]), k=number(k[i]), interval=interval(low[i], high[i]), budget=budget)
        for i, budget in enumerate(_budgets(program, output.node, variances))
    ]


def _budgets(program: Program, node: Node, variances: Variances) -> list[tuple[BudgetLine, ...]]:
    """The budget of each row, with the largest contribution first."""
    contributions = np.sqrt(variances.alone)  # (sources, rows)
    lines = [
        _lines_of_source(program, node, program.sources[name], contributions[j], variances.part[j] / variances.total)
        for j, name in enumerate(variances.sources)
    ]
    orders = np.argsort(-np.nan_to_num(variances.alone), axis=0, kind="stable").T.tolist()
    return [tuple(lines[j][row] for j in order) for row, order in enumerate(orders)]


def _lines_of_source(
    program: Program, node: Node, source: Source, contributions: Array, shares: Array
) -> list[BudgetLine]:
    """One source's line in the budget of each row. The arrays are (rows,)."""
    u = None if source.u is None else source.u / source.unit.factor
    # A draw is in units of u, so this is the sensitivity coefficient of JCGM 100, 5.1.3.
    sensitivities = _single_slopes(program, node, source) / u if u else np.full(len(shares), np.nan)
    unit = source.unit.text
    dof = number(source.dof.min())
    rows = zip(contributions.tolist(), shares.tolist(), sensitivities.tolist(), strict=True)
    return [
        BudgetLine(source.name, number(contribution), number(share), u, unit, number(sensitivity), dof)
        for contribution, share, sensitivity in rows
    ]


def _single_slopes(program: Program, node: Node, source: Source) -> Array:
    """The derivative by the source's draw, for each row that rests on one at most; NaN for the others."""
    if COMPONENT in source.index.keys or (source.size > 1 and source.size * node.rows > _MOST_SLOPES):
        return np.full(node.rows, np.nan)
    slopes = program.linearisation.by_source(node, [source.name])[source.name]
    draws_per_row = np.diff(slopes.indptr)  # of a sparse (rows, draws) matrix
    return np.where(draws_per_row > 1, np.nan, slopes.sum(axis=1))


def correlation_of(covariance: Array) -> tuple[tuple[float, ...], ...]:
    """The correlation matrix (JCGM 100, 5.2.2). It has NaN where a quantity has no variance."""
    with np.errstate(all="ignore"):
        u = np.sqrt(np.diag(covariance))
        return tuple(map(tuple, np.clip(covariance / u[:, None] / u, -1, 1).tolist()))
