"""Sorting by distribution, in compiled code that frees the GIL.

Trials have a smooth density, so a value's place between the least and the greatest nearly tells its rank. The values
are counted into narrow buckets, copied out in the order of those, and finished by insertion (Knuth, The Art of
Computer Programming, volume 3, 5.2 and 5.2.1). That takes a time in proportion to their number. A row that does not
suit, since it has a heavy tail or a value that is not finite, is given up and left to NumPy.
"""

from functools import cache
from pathlib import Path
from string import Template

import numpy as np

from mcuq.backends.compiled.machine import machine_code
from mcuq.backends.compiled.routine import Source
from mcuq.backends.sorting import Sorter
from mcuq.base.arrays import Array

_BUCKETS_PER_VALUE = 2  # more would leave less to insertion, but take longer to add up
_MOVES_PER_VALUE = 8  # on average, beyond which insertion is given up; a normal distribution takes less than one
_LONGEST_NETWORK = 256  # NumPy sorts rows up to this length with vector instructions alone, which is quicker
_LONGEST_ROW = 2**28  # buckets are counted in 32 bits
_SPARE = 3  # places before the sorted values, as `distribute` needs them
_WITHOUT_CUTS = (0, 0, 0, 0, 0)


class CompiledSorter(Sorter):
    def sort(self, values: Array) -> None:
        if not (_suits(values) and values.flags.writeable):
            super().sort(values)
            return
        for row in _on_rows(values, *_WITHOUT_CUTS):
            values[row].sort()

    def ends(self, values: Array, cuts: Array, kept: int) -> Array:
        if not (_suits(values) and kept > 0 and cuts.shape == (len(values), 2)):
            return super().ends(values, cuts, kept)
        cuts = np.ascontiguousarray(cuts, dtype=float)
        ends = np.empty((len(values), 2, kept))
        lows, highs = np.empty((2, values.shape[1]))
        for row in _on_rows(values, cuts.ctypes.data, kept, ends.ctypes.data, lows.ctypes.data, highs.ctypes.data):
            ends[row] = super().ends(values[row, None], cuts[row, None], kept)[0]
        return ends


def _suits(values: Array) -> bool:
    rows, trials = values.shape
    is_plain = values.dtype == np.float64 and values.strides[1] == values.itemsize and values.flags.aligned
    return is_plain and rows > 0 and _LONGEST_NETWORK < trials <= _LONGEST_ROW


def _on_rows(values: Array, *for_ends: int) -> list[int]:
    """Call the compiled code with its working arrays, and return the numbers of the rows that it gave up."""
    rows, trials = values.shape
    done = np.empty(rows, dtype=bool)
    out = np.empty(_SPARE + trials)[_SPARE:]
    counts = np.empty(_BUCKETS_PER_VALUE * trials, dtype=np.int32)
    keys = np.empty(trials, dtype=np.int32)
    working = (array.ctypes.data for array in (done, out, counts, keys))
    machine_code(_source())(values.ctypes.data, rows, values.strides[0], trials, *working, *for_ends)
    return np.flatnonzero(~done).tolist()


@cache
def _source() -> Source:
    template = Template(Path(__file__).with_suffix(".ll").read_text(encoding="utf-8"))
    text = template.substitute(buckets_per_value=_BUCKETS_PER_VALUE, moves_per_value=_MOVES_PER_VALUE)
    return Source("mcuq_sorting", text, ())
