"""The compiled sorter gives NumPy's very numbers, whatever the rows hold."""

import numpy as np
import pytest

from mcuq.backends.compiled import sorting
from mcuq.backends.compiled.sorting import CompiledSorter

LARGEST = np.finfo(float).max


def rows_of_every_kind(trials):
    """The first five suit the method. The rest strain it, and the last two hold NaN."""
    random = np.random.default_rng(trials)
    normal = random.standard_normal(trials)

    def with_one(value, place=trials // 3):
        return np.where(np.arange(trials) == place, value, normal)

    suited = [normal, random.uniform(-1, 1, trials), np.sort(normal)[::-1], normal.round(), 1e8 + normal]
    strained = [
        random.standard_cauchy(trials),
        np.full(trials, 3.0),
        np.where(normal > 0, 0.0, -0.0),
        1 + np.finfo(float).eps * (normal > 0),
        normal * 1e-320,
        normal * 1e-305,
        random.uniform(-1, 1, trials) * LARGEST,
        random.uniform(0, 1, trials) * LARGEST,
        normal + 1e6 * (random.random(trials) < 0.5),
        *map(with_one, (1e300, np.inf, -np.inf)),
    ]
    return np.array([*suited, *strained, with_one(np.nan), with_one(np.nan, trials - 1)])


@pytest.mark.parametrize("trials", [1, 256, 257, 1407, 20_001])
def test_rows_are_sorted_in_place_and_what_lies_between_them_is_left(trials):
    rows = rows_of_every_kind(trials)
    padded = np.pad(rows, [(0, 0), (5, 7)], constant_values=42)
    CompiledSorter().sort(padded[:, 5:-7])
    np.testing.assert_array_equal(padded, np.pad(np.sort(rows), [(0, 0), (5, 7)], constant_values=42))


@pytest.mark.parametrize("place_of_cut", [0, 298, 299, 450, 4999])
def test_the_ends_do_not_depend_on_the_cuts(place_of_cut):
    rows = rows_of_every_kind(5000)[:-2]
    ordered = np.sort(rows)
    ends = CompiledSorter().ends(rows, ordered[:, [place_of_cut, -1 - place_of_cut]], 300)
    np.testing.assert_array_equal(ends[:, 0], ordered[:, :300])
    np.testing.assert_array_equal(ends[:, 1], -ordered[:, ::-1][:, :300])


def test_smooth_rows_are_not_left_to_numpy_but_a_far_outlier_is():
    given_up = sorting._on_rows(rows_of_every_kind(20_001), *sorting._WITHOUT_CUTS)
    assert min(given_up) >= 5
    assert 14 in given_up
