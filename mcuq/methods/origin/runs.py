"""The runs whose errors give most of each result's linear variance."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.slopes import Slope
from mcuq.results.records import Key, RunShare
from mcuq.sources.source import Source

MOST_RUNS = 5
_LEADING = 16  # runs of each wide mean or fit that are candidates
_CHUNK = 2000  # results at a time


def leading_runs(program: Program, factors: Factors, slopes: Sequence[Slope], u: Array) -> list[tuple[RunShare, ...]]:
    """For each result, the runs that matter most. `u` is its linear standard uncertainty."""
    keys, members = _number_runs(program, factors.sources)
    found: list[list[RunShare]] = [[] for _ in u]
    for start in range(0, len(u) if keys else 0, _CHUNK):
        span = slice(start, start + _CHUNK)
        written = _write_out(
            {i: Slope(s.direct[span], s.through[span], s.pivots) for i, s in enumerate(slopes)}, members
        )
        parts = []
        for i, own in written.items():
            whole = own
            if tie := factors.tie_of.get(i):
                pairs = zip(tie.members, tie.copula.correlation[tie.members.index(i)], strict=True)
                whole = sum((r * written[j] for j, r in pairs if j != i and j in written), own)
            parts.append(own.multiply(whole) @ members[i])
        top = _largest(sum(parts[1:], parts[0]), MOST_RUNS)
        with np.errstate(all="ignore"):
            shares = top.data / u[span][top.row] ** 2
        for row, run, share in zip(top.row.tolist(), top.col.tolist(), shares.tolist(), strict=True):
            if 1e-12 < share < np.inf:
                found[start + row].append(RunShare(keys[run], share))
    return [tuple(runs) for runs in found]


def _number_runs(program: Program, sources: Sequence[Source]) -> tuple[list[Key], dict[int, sparse.csr_array]]:
    """The key of each run, and for each source that is drawn run by run, the (draws, runs) matrix of ones."""
    within = {own.section.along for own in program.inputs.values()}  # keys inside a run, such as a station
    run_keys = [[key for key in source.index.keys if key not in within] for source in sources]
    known = {
        frozenset(keys) for source, keys in zip(sources, run_keys, strict=True) if not (source.shared or source.fit)
    }
    numbers: dict[tuple, int] = {}
    found: list[Key] = []
    run_of = {}
    for i, (source, keys) in enumerate(zip(sources, run_keys, strict=True)):
        # A fit's scatter belongs to the runs where it has a draw for each of them.
        by_point = source.fit and not known and set(keys) > set(source.through)
        if source.shared or not keys or not (frozenset(keys) in known or by_point):
            continue
        runs, member = source.index.group(keys)
        table = source.index.table if "row" in keys else ""
        own = []
        for key in map(runs.key, range(len(runs))):
            own.append(numbers.setdefault((table, frozenset(key.items())), len(found)))
            if own[-1] == len(found):
                found.append(key)
        run_of[i] = np.array(own)[member]
    members = {
        i: sparse.csr_array((np.ones(len(runs)), (np.arange(len(runs)), runs)), (len(runs), len(numbers)))
        for i, runs in run_of.items()
    }
    return found, members


def _write_out(slopes: dict[int, Slope], members: dict[int, sparse.csr_array]) -> dict[int, sparse.csr_array]:
    """The exact slopes by the draws of the candidate runs: a result's own, and those that lead its wide pivots."""
    if not any(slopes[i].through.nnz for i in members):
        return {i: slopes[i].direct for i in members}
    marks = []
    for i, member in members.items():
        slope = slopes[i]
        leading = _largest(slope.pivots.multiply(slope.pivots) @ member, _LEADING).tocsr()
        marks.append(abs(slope.direct) @ member + abs(slope.through) @ leading)
    candidates = sum(marks[1:], marks[0])
    written = {}
    for i, member in members.items():
        slope, wanted = slopes[i], (candidates @ member.T).tocoo()
        values = slope.through[wanted.row].multiply(slope.pivots.T.tocsr()[wanted.col]).sum(axis=1)
        written[i] = slope.direct + sparse.csr_array((values, (wanted.row, wanted.col)), wanted.shape)
    return written


def _largest(matrix: sparse.csr_array, most: int) -> sparse.coo_array:
    """The largest entries of each row, in falling order."""
    entries = matrix.tocoo()
    order = np.lexsort((entries.col, -entries.data, entries.row))
    rows = entries.row[order]
    order = order[np.arange(len(rows)) - np.searchsorted(rows, rows) < most]
    return sparse.coo_array((entries.data[order], (entries.row[order], entries.col[order])), matrix.shape)
