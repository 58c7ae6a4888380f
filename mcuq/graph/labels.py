"""A column of labels held as codes, so that sorting, grouping and joining rows are operations on arrays."""

from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from mcuq.base.arrays import Array

Label = str | int | float
ABSENT = -1  # the code of a label that a column does not have
_LARGEST_CODE = 2**62  # of a combination of labels, which must fit in a 64-bit integer
_SPARSEST = 4  # possible codes a row, up to which counting them is quicker than sorting


class Labels(Sequence[Label]):
    """Row i has the label `distinct[codes[i]]`, which it gives as a plain Python number or text.

    `distinct` is sorted, with numbers before texts, so the codes sort as the labels do. It may hold labels that no row
    has. It is an array of integers or of floats where all labels are of that type, and otherwise one of objects.
    """

    def __init__(self, codes: Array, distinct: Array) -> None:
        self.codes = codes
        self.distinct = distinct

    @staticmethod
    def of(column: Sequence[Label] | Array) -> "Labels":
        if isinstance(column, Labels):
            return column
        values = _as_array(column)
        if values.dtype != object:
            distinct, codes = np.unique(values, return_inverse=True)
            return Labels(codes, distinct)
        ordered = sorted(dict.fromkeys(values), key=lambda label: (isinstance(label, str), label))
        code_of = {label: code for code, label in enumerate(ordered)}
        codes = np.fromiter(map(code_of.__getitem__, values), np.intp, len(values))
        return Labels(codes, np.array(ordered, dtype=object))

    def __len__(self) -> int:
        return len(self.codes)

    @overload
    def __getitem__(self, row: int) -> Label: ...

    @overload
    def __getitem__(self, row: slice) -> list[Label]: ...

    def __getitem__(self, row: Any) -> Any:
        codes = self.codes[row]
        return self.distinct[codes].tolist() if isinstance(row, slice) else self.distinct.item(codes)

    def __iter__(self) -> Iterator[Label]:
        return iter(self[:])

    def __contains__(self, label: object) -> bool:
        if isinstance(label, str) and self.distinct.dtype != object:
            return False
        return label in self.present()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Labels | list):
            return NotImplemented
        return other is self or np.array_equal(self.codes, self.codes_of(Labels.of(other)))

    def __repr__(self) -> str:
        return f"Labels({self.distinct[self.codes]})"

    def at(self, rows: Array) -> "Labels":
        return Labels(self.codes[rows], self.distinct)

    def present(self) -> list[Label]:
        """The labels that some row has, sorted."""
        return list(self.distinct[np.flatnonzero(np.bincount(self.codes))].tolist())

    def codes_of(self, other: "Labels") -> Array:
        """The code that this column gives to the label of each row of another, or ABSENT."""
        if other.distinct is self.distinct:
            return other.codes
        if self.distinct.dtype == other.distinct.dtype != object and len(self.distinct):
            nearest = np.minimum(np.searchsorted(self.distinct, other.distinct), len(self.distinct) - 1)
            translated = np.where(self.distinct[nearest] == other.distinct, nearest, ABSENT)
        else:
            code_of = {label: code for code, label in enumerate(self.distinct.tolist())}
            translated = np.array([code_of.get(label, ABSENT) for label in other.distinct.tolist()], dtype=np.intp)
        return translated[other.codes]


def _as_array(column: Sequence[Label] | Array) -> Array:
    """The labels as numbers if that changes none of them, and otherwise as objects."""
    if isinstance(column, range):
        return np.arange(column.start, column.stop, column.step)
    if isinstance(column, np.ndarray):
        return column if column.dtype.kind in "if" else column.astype(object)
    if set(map(type, column)) in ({int}, {float}):
        numbers = np.array(column)
        if numbers.dtype.kind == ("i" if isinstance(column[0], int) else "f"):  # not so for a huge integer
            return numbers
    return np.array(column, dtype=object)


def numbered(columns: Sequence[Array], rows: int) -> Array:
    """The rank of each row's combination of codes among those that occur. The first column decides first."""
    combined = np.zeros(rows, dtype=np.int64)
    for codes in columns:
        radix = int(codes.max(initial=0)) + 1 - ABSENT
        if int(combined.max(initial=0)) * radix > _LARGEST_CODE:
            combined = _ranks(combined)
        combined *= radix
        combined += codes - ABSENT
    return _ranks(combined)


def _ranks(codes: Array) -> Array:
    """Codes from 0 without gaps, in the order of these codes, none of which is negative."""
    if codes.max(initial=0) > _SPARSEST * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
