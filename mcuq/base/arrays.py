"""The type of every array, whose shape is stated where it is used; and memory for the arrays of the trials."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Traceable: TypeAlias = Any  # an array, or what stands for one while a formula is traced into a graph or into code

_CACHE_LINE = 64  # bytes
_FLOAT = 8  # bytes
_HEAP_LIMIT = 30 << 20  # bytes: just under the most to which glibc will raise its threshold for mmap


def aligned(rows: int, trials: int) -> Array:
    """An empty array that starts on a cache line, so that no wide store straddles two."""
    raw = np.empty(rows * trials + _CACHE_LINE // _FLOAT)
    start = -raw.ctypes.data % _CACHE_LINE // _FLOAT
    return raw[start : start + rows * trials].reshape(rows, trials)


def keep_arrays_on_heap() -> None:
    """Freeing a large array tells glibc to reuse the memory of smaller ones, in place of fresh pages."""
    np.empty(_HEAP_LIMIT, np.uint8)
