"""Many cells at once, by their form: the text with a 0 for every digit.

A logger writes a million cells in a handful of forms. A rule is applied once to each form, and NumPy then reads the
digits of all its cells from the same places.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_ZERO = ord("0")
_AS_FORM = bytes.maketrans(b"123456789", b"000000000")
WORD = 8  # bytes that are compared at a time
_DIGITS_IN_32_BITS = 9
_MOST_PASSES = 24  # one pass picks out one form; where there are more, as among labels, sorting is quicker


class Form(NamedTuple):
    """The cells of one form."""

    text: bytes
    rows: np.ndarray  # (cells,), ascending
    digits: np.ndarray  # (cells, at least the form's length): the value of each digit, and 0 in other places

    def integers(self, places: range | list[int]) -> np.ndarray:
        """The whole number that the digits at these places make in each cell. There may be up to 19."""
        kind = np.uint32 if len(places) <= _DIGITS_IN_32_BITS else np.uint64
        total: np.ndarray = np.zeros(len(self.rows), dtype=kind)
        for place in places:
            total *= kind(10)
            total += self.digits[:, place]
        return total.astype(np.uint64, copy=False)

    def texts(self, chosen: np.ndarray | slice) -> np.ndarray:
        """Some of the cells, as byte strings."""
        characters = self.digits[chosen, : len(self.text)] + np.frombuffer(self.text, np.uint8)
        return characters.view(f"S{len(self.text)}")[:, 0]


def form_of(text: str) -> bytes:
    return text.encode().translate(_AS_FORM)


def by_form(texts: np.ndarray) -> Iterator[Form]:
    """The forms among an array of byte strings."""
    width = -(-texts.itemsize // WORD) * WORD
    texts = np.ascontiguousarray(texts, dtype=f"S{width}")
    characters = texts.view(np.uint8).reshape(len(texts), width)
    digits = characters - np.uint8(_ZERO)  # a character below 0 wraps around to a large number
    digits *= (digits <= 9).view(np.uint8)
    forms = (characters - digits).view(texts.dtype)[:, 0]
    for rows in _equal_rows(forms):
        yield Form(bytes(forms[rows[0]]), rows, digits if len(rows) == len(texts) else digits.take(rows, axis=0))


def _equal_rows(forms: np.ndarray) -> Iterator[np.ndarray]:
    words = forms.view(np.uint64).reshape(len(forms), forms.itemsize // WORD)
    words = np.ascontiguousarray(words.T)
    left = np.ones(len(forms), dtype=bool)
    for _ in range(_MOST_PASSES):
        if not left.any():
            return
        first = left.argmax()
        same = left.copy()
        for word in words:
            same &= word == word[first]
        left ^= same
        yield np.flatnonzero(same)
    rest = np.flatnonzero(left)
    if len(rest):
        rest = rest[np.argsort(forms[rest], kind="stable")]
        yield from np.split(rest, np.flatnonzero(forms[rest[1:]] != forms[rest[:-1]]) + 1)
