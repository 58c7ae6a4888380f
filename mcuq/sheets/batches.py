"""Gathering terms into batches, so that a formula that is filled down becomes one step over many rows."""

from collections import defaultdict
from collections.abc import Iterable
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse

from mcuq.sheets.terms import Number, Term, ancestors


def batches(wanted: Iterable[Number]) -> list[list[Term]]:
    """The terms that these need, in batches of one site. Each batch comes after those that it reads.

    Copies of a formula that need each other, as those of a running total do, cannot be taken at once. Their sites form
    a cycle, within which a batch holds only terms that lie equally deep.
    """
    from scipy.sparse.csgraph import connected_components

    terms = ancestors(wanted)
    if not terms:
        return []
    links = {(term.site, arg.site) for term in terms for arg in term.args if isinstance(arg, Term)}
    ends = np.array(list(links), dtype=np.int32).reshape(-1, 2).T
    count = max(term.site for term in terms) + 1
    matrix = sparse.csr_array((np.ones(len(links)), tuple(ends)), shape=(count, count))
    cycle = connected_components(matrix, connection="strong")[1].tolist()

    keys: dict[Term, tuple[int, int]] = {}  # the site, and the depth within its cycle
    members: dict[tuple[int, int], list[Term]] = defaultdict(list)
    reads: dict[tuple[int, int], dict[tuple[int, int], None]] = defaultdict(dict)
    for term in terms:
        read = dict.fromkeys(keys[arg] for arg in term.args if isinstance(arg, Term))
        depth = max((depth + 1 for site, depth in read if cycle[site] == cycle[term.site]), default=0)
        key = keys[term] = (term.site, depth)
        members[key].append(term)
        reads[key] |= read
    return [sorted(members[key], key=lambda term: term.cell) for key in TopologicalSorter(reads).static_order()]
