"""The index, which works on codes, against plain Python on the labels themselves. The labels are seeded and random."""

import itertools
import random

import numpy as np
import pytest

from mcuq.base.messages import StudyError
from mcuq.graph.index import build, join
from mcuq.graph.labels import Labels, numbered

POOLS = [
    [-3, 0, 2, 10, 11],
    [-0.5, 0.1, 2.0, 10.0, 1e300],
    ["", "10", "2", "B", "a", "é"],
    [2, 2.5, 10, "10", "a"],
    [-1, 2**53, 2**53 + 1, 2**63, 10**30],
]
seeds = pytest.mark.parametrize("seed", range(25))


def sort_key(labels):
    return [(isinstance(label, str), label) for label in labels]


def table(rng, pools, share=0.7):
    """Some combinations of the labels of each key, shuffled, and their index."""
    every = list(itertools.product(*pools.values()))
    rows = rng.sample(every, max(2, round(share * len(every))))
    return rows, build(list(pools), dict(zip(pools, map(list, zip(*rows, strict=True)), strict=True)))[0]


def random_pools(rng, keys):
    return {key: rng.choice(POOLS) for key in keys}


def as_written(index, keys):
    rows = index.tuples(keys)
    return [rows[row] for row in index.shown]


@pytest.mark.parametrize("pool", POOLS)
def test_a_column_gives_back_its_labels_with_their_types(pool):
    given = [*reversed(pool), *pool]
    column = Labels.of(given)
    assert repr(list(column)) == repr([column[row] for row in range(len(given))]) == repr(given)
    assert column == given
    assert column != given[1:]
    assert given[0] in column
    assert given[0] not in column.at(np.array([1, 2]))


@seeds
def test_rows_are_sorted_with_numbers_before_texts_and_shown_as_written(seed):
    rng = random.Random(seed)
    rows, index = table(rng, random_pools(rng, "abc"))
    assert repr(index.tuples("abc")) == repr(sorted(rows, key=sort_key))
    assert as_written(index, "abc") == rows


@seeds
def test_groups_are_sorted_and_stand_where_their_first_row_was_written(seed):
    rng = random.Random(seed)
    rows, index = table(rng, random_pools(rng, "abc"))
    groups, member = index.group(["c", "a"])
    written = list(dict.fromkeys((c, a) for a, _, c in rows))
    assert groups.tuples("ca") == sorted(written, key=sort_key)
    assert as_written(groups, "ca") == written
    assert [groups.tuples("ca")[group] for group in member] == index.tuples("ca")
    assert "b" not in groups.columns


@seeds
def test_a_look_up_finds_equal_labels_of_any_type(seed):
    rng = random.Random(seed)
    _, coarse = table(rng, random_pools(rng, "ab"))
    _, fine = table(rng, random_pools(rng, "cba"))
    row_of = {labels: row for row, labels in enumerate(coarse.tuples("ab"))}
    assert coarse.lookup(fine).tolist() == [row_of.get(labels, -1) for labels in fine.tuples("ab")]


@seeds
def test_a_product_pairs_the_rows_that_agree_on_the_shared_key(seed):
    rng = random.Random(seed)
    pools = random_pools(rng, "abc")
    left, first = table(rng, {key: pools[key] for key in "ab"}, share=0.9)
    right, second = table(rng, {key: pools[key] for key in "bc"}, share=0.9)
    pairs = [(a, b, c) for a, b in left for other, c in right if b == other]
    product, _ = join(first, second)
    assert product.tuples("abc") == sorted(pairs, key=sort_key)
    assert as_written(product, "abc") == pairs


@seeds
def test_some_rows_keep_their_written_order(seed):
    rng = random.Random(seed)
    rows, index = table(rng, random_pools(rng, "ab"))
    chosen = sorted(rng.sample(range(len(rows)), 7))
    kept = [index.tuples("ab")[row] for row in chosen]
    part = index.subset(np.array(chosen))
    assert part.tuples("ab") == kept
    assert as_written(part, "ab") == [kept[row] for row in part.written] == [row for row in rows if row in kept]


def test_a_label_that_was_left_out_is_not_found():
    index, _ = build(["run"], {"run": [3, 1, 2]})
    part = index.subset(np.array([0, 2]))
    assert part.select({"run": ["3"]})[1].tolist() == [1]
    with pytest.raises(StudyError, match='no row has run = "2"'):
        part.select({"run": 2})
    with pytest.raises(StudyError, match="no value for run 2"):
        join(build(["run", "x"], {"run": [1, 2], "x": [0, 0]})[0], part)


def test_combinations_too_many_for_an_integer_keep_their_order():
    columns = np.random.default_rng(1).integers(0, 3, (6, 200)) * 2**20
    rows = list(zip(*columns.tolist(), strict=True))
    assert numbered(list(columns), 200).tolist() == [sorted(set(rows)).index(row) for row in rows]
