"""Recognising equal arrays without copying them, so that a long log is held once."""

import numpy as np

from mcuq.base.arrays import Array

# Rows from which a node or a source is *long*, as those of a log are. Shorter ones are cheap however they are treated.
LONG = 2000
_SAMPLED = 64  # entries, evenly spread, that give the hash of an array


class ArrayKey:
    """A key of a dictionary that is equal for arrays with the same bits. The array must not change afterwards."""

    def __init__(self, array: Array) -> None:
        self.array = array

    def __hash__(self) -> int:
        return hash((self.array.shape, self.array[:: 1 + len(self.array) // _SAMPLED].tobytes()))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ArrayKey) or self.array.dtype != other.array.dtype:
            return False
        bits = f"u{self.array.itemsize}"  # so that NaN equals NaN, and -0.0 differs from 0.0
        return self.array is other.array or np.array_equal(self.array.view(bits), other.array.view(bits))
