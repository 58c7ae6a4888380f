"""The cells of NumPy arrays and of the columns of data frames, without an object for each number."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcuq.tables.cells import Cell, Special
from mcuq.tables.stores import BLOCK, Coded, Numbers, Store, first_of_each
from mcuq.tables.workbook import native_cell

_DATE_LENGTH = len("2024-05-01")


@dataclass(frozen=True, eq=False)
class Moments(Store):
    """An array of datetime64, whose cells are written as Python and pandas write them. NaT is an empty cell."""

    moments: np.ndarray

    def __len__(self) -> int:
        return len(self.moments)

    def at(self, rows: np.ndarray) -> list[Cell]:
        return [Special("date", text.decode()) if text else "" for text in _written(self.moments[rows]).tolist()]

    def coded(self) -> Coded:
        first, codes = first_of_each(self.moments.view(np.int64))
        return Coded(self.at(first), codes)

    def take(self, rows: np.ndarray) -> Coded:
        return Moments(self.moments[rows]).coded()

    def may_be_words(self, rows: np.ndarray) -> np.ndarray:
        return np.zeros(len(rows), dtype=bool)

    def encoded(self) -> Iterator[np.ndarray]:
        for start in range(0, len(self), BLOCK):
            yield _written(self.moments[start : start + BLOCK])


def _written(moments: np.ndarray) -> np.ndarray:
    """Each moment to the day, the second, the microsecond or the nanosecond: the coarsest that holds it."""
    texts = np.zeros(len(moments), dtype="S32")
    left = ~np.isnat(moments)
    for unit in ("D", "s", "us", "ns"):
        rounded = moments.astype(f"datetime64[{unit}]")
        exact = left if unit == "ns" else left & (rounded == moments)
        texts[exact] = rounded[exact].astype(texts.dtype)
        left = left & ~exact
    between = texts.view(np.uint8)[_DATE_LENGTH :: texts.itemsize]
    between[between == ord("T")] = ord(" ")
    return texts


def array_cells(values: np.ndarray) -> Store:
    """The cells of an array of one dimension."""
    if values.dtype.kind in "iu":
        return Numbers(values.astype(values.dtype.newbyteorder("="), copy=False))
    if values.dtype.kind == "f":
        return Numbers(values.astype(float, copy=False))
    if values.dtype.kind == "M":
        return Moments(values)
    if values.dtype.kind == "m":
        values = values.astype("timedelta64[us]")
    cells = [value.decode("utf-8", "replace") if isinstance(value, bytes) else value for value in values.tolist()]
    return Coded.listing([_cell(value) for value in cells])


def series_cells(series: Any) -> Store:
    """The cells of a pandas Series or Index."""
    import pandas as pd

    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufM":
        return array_cells(series.to_numpy(copy=True))
    if pd.api.types.infer_dtype(series) in ("mixed", "mixed-integer", "mixed-integer-float", "floating", "decimal"):
        # 1, 1.0 and True are equal, and so are 0.0 and -0.0, but they are different cells.
        codes, values = np.arange(len(series)), series
    else:
        codes, values = pd.factorize(series, use_na_sentinel=False)
    return Coded(["" if absent else _cell(value) for value, absent in zip(values, pd.isna(values), strict=True)], codes)


def _cell(value: object) -> Cell:
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    return "" if value != value else native_cell(value)
