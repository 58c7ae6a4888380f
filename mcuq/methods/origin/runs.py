"""The runs whose errors give most of each result's linear variance."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.slopes import Slope
from mcuq.results.records import Key, RunShare
from mcuq.sources.source import COMPONENT, Source

MOST_RUNS = 5
_LEADING = 16  # runs of each wide mean or fit that are candidates
_CHUNK = 2000  # results at a time
_MOST_DRAWS = 200_000  # of a source. More are the rows of a log, of which no single one matters
_LEAST_SHARE = 1e-12  # a smaller share is rounding


def leading_runs(program: Program, factors: Factors, slopes: Sequence[Slope], u: Array) -> list[tuple[RunShare, ...]]:
    """For each result, the runs that matter most. `u` is its linear standard uncertainty."""
    keys, members = _number_runs(program, factors.sources)
    if not keys:
        return [()] * len(u)
    leading: list[list[RunShare]] = [[] for _ in u]
    for start in range(0, len(u), _CHUNK):
        span = slice(start, start + _CHUNK)
        chunk = {i: Slope(slope.direct[span], slope.through[span], slope.pivots) for i, slope in enumerate(slopes)}
        top = _largest(_variance_by_run(factors, _write_out(chunk, members), members), MOST_RUNS)
        with np.errstate(all="ignore"):
            shares = top.data / u[span][top.row] ** 2
        for row, run, share in zip(top.row.tolist(), top.col.tolist(), shares.tolist(), strict=True):
            if _LEAST_SHARE < share < np.inf:
                leading[start + row].append(RunShare(keys[run], share))
    return [tuple(runs) for runs in leading]


def _variance_by_run(
    factors: Factors, slopes: dict[int, sparse.csr_array], members: dict[int, sparse.csr_array]
) -> sparse.csr_array:
    """Σ c_i r_ij c_j over the draws of each run, as (results, runs), for the slopes c and the correlations r."""
    by_source = []
    for i, slope in slopes.items():
        with_partners = slope
        tie = factors.tie_of.get(i)
        if tie is not None:
            for place, j in enumerate(tie.members):
                if j != i and j in slopes:
                    r = tie.copula.coefficients(tie.members.index(i), place)
                    with_partners = with_partners + slopes[j].multiply(r)
        by_source.append(slope.multiply(with_partners) @ members[i])
    return sum(by_source[1:], by_source[0])


def _number_runs(program: Program, sources: Sequence[Source]) -> tuple[list[Key], dict[int, sparse.csr_array]]:
    """The key of each run, and for each source that is drawn run by run, the (draws, runs) matrix of ones."""
    within = {entry.section.along for entry in program.inputs.values()}  # keys inside a run, such as a station
    run_keys = [[key for key in source.index.keys if key not in {*within, COMPONENT}] for source in sources]
    known = {
        frozenset(keys) for source, keys in zip(sources, run_keys, strict=True) if not (source.shared or source.fit)
    }
    numbers: dict[tuple, int] = {}
    key_of_run: list[Key] = []
    run_of_draw = {}
    for i, (source, keys) in enumerate(zip(sources, run_keys, strict=True)):
        # A fit's scatter belongs to the runs where it has a draw for each of them.
        by_point = source.fit and not known and set(keys) > set(source.through)
        if source.shared or source.size > _MOST_DRAWS or not keys or not (frozenset(keys) in known or by_point):
            continue
        groups, group_of_draw = source.index.group(keys)
        table = source.index.table if "row" in keys else ""  # row numbers of different tables are different runs
        run_of_group = []
        for key in map(groups.key, range(len(groups))):
            identity = (table, frozenset(key.items()))
            if identity not in numbers:
                numbers[identity] = len(key_of_run)
                key_of_run.append(key)
            run_of_group.append(numbers[identity])
        run_of_draw[i] = np.array(run_of_group)[group_of_draw]
    members = {
        i: sparse.csr_array((np.ones(len(runs)), (np.arange(len(runs)), runs)), (len(runs), len(numbers)))
        for i, runs in run_of_draw.items()
    }
    return key_of_run, members


def _write_out(slopes: dict[int, Slope], members: dict[int, sparse.csr_array]) -> dict[int, sparse.csr_array]:
    """The exact slopes by the draws of the candidate runs: a result's own, and those that lead its wide pivots."""
    if not any(slopes[i].through.nnz for i in members):
        return {i: slopes[i].direct for i in members}
    marks = []
    for i, member in members.items():
        slope = slopes[i]
        leading = _largest(slope.pivots.multiply(slope.pivots) @ member, _LEADING).tocsr()
        marks.append(abs(slope.direct) @ member + abs(slope.through) @ leading)
    candidates = sum(marks[1:], marks[0])  # (results, runs)
    written = {}
    for i, member in members.items():
        slope = slopes[i]
        wanted = (candidates @ member.T).tocoo()  # (results, draws)
        values = slope.through[wanted.row].multiply(slope.pivots.T.tocsr()[wanted.col]).sum(axis=1)
        written[i] = slope.direct + sparse.csr_array((values, (wanted.row, wanted.col)), wanted.shape)
    return written


def _largest(matrix: sparse.csr_array, most: int) -> sparse.coo_array:
    """The largest entries of each row, in falling order."""
    entries = matrix.tocoo()
    order = np.lexsort((entries.col, -entries.data, entries.row))
    rows = entries.row[order]
    # An entry's rank in its row is its place less that of the row's first entry.
    order = order[np.arange(len(rows)) - np.searchsorted(rows, rows) < most]
    return sparse.coo_array((entries.data[order], (entries.row[order], entries.col[order])), matrix.shape)
