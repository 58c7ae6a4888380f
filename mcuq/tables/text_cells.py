"""A column of a long text file, whose cells stay in the file's bytes."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcuq.tables.cells import Cell, clean
from mcuq.tables.forms import WORD
from mcuq.tables.stores import BLOCK, Coded, Store, first_of_each

_ASCII_END = 127


@dataclass(frozen=True, eq=False)
class TextCells(Store):
    """The regular rows point into the text. The few others were split one by one, and bring their own cells."""

    text: bytes  # UTF-8, with room after the last cell for the longest one
    line_starts: np.ndarray  # (rows,)
    offsets: np.ndarray  # (rows,)
    lengths: np.ndarray  # (rows,)
    other_rows: np.ndarray  # ascending
    other_texts: np.ndarray  # byte strings
    is_ascii: bool

    def __len__(self) -> int:
        return len(self.line_starts)

    def at(self, rows: np.ndarray) -> list[Cell]:
        return [text.decode() for start in range(0, len(rows), BLOCK) for text in self._texts(rows[start:][:BLOCK])]

    def coded(self) -> Coded:
        return self._coded(self.encoded())

    def take(self, rows: np.ndarray) -> Coded:
        if not len(rows):
            return Coded.listing([])
        return self._coded(self._texts(rows[start:][:BLOCK]) for start in range(0, len(rows), BLOCK))

    def may_be_words(self, rows: np.ndarray) -> np.ndarray:
        first = np.frombuffer(self.text, np.uint8)[self.line_starts[rows] + self.offsets[rows]]
        return (first < ord("0")) | (first > ord("9")) | (self.lengths[rows] == 0)

    def encoded(self) -> Iterator[np.ndarray]:
        for start in range(0, len(self), BLOCK):
            low, high = np.searchsorted(self.other_rows, [start, start + BLOCK])
            texts = self._regular_texts(slice(start, start + BLOCK))
            yield _replaced(texts, self.other_rows[low:high] - start, self.other_texts[low:high])

    def _texts(self, rows: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.other_rows, rows).clip(max=len(self.other_rows) - 1)
        are_other = np.flatnonzero(self.other_rows[places] == rows)
        return _replaced(self._regular_texts(rows), are_other, self.other_texts[places[are_other]])

    def _regular_texts(self, rows: slice | np.ndarray) -> np.ndarray:
        lengths = self.lengths[rows]
        width = -(-int(lengths.max(initial=1)) // WORD) * WORD
        # Entry i of this view is the `width` bytes from place i on. What lies past a cell's end is then masked.
        windows = np.ndarray(len(self.text) - width + 1, f"S{width}", self.text, strides=1)
        texts = windows[np.add(self.line_starts[rows], self.offsets[rows], dtype=np.intp)]
        words = texts.view(np.uint64).reshape(len(texts), width // WORD)
        words &= _masks(width).take(lengths, axis=0)
        if self.is_ascii:
            return texts
        beyond = np.flatnonzero(words.view(np.uint8).max(axis=1) > _ASCII_END)
        first, codes = first_of_each(texts[beyond])
        cleaned = np.array([clean(text.decode()).encode() for text in texts[beyond[first]]], dtype=bytes)
        return _replaced(texts, beyond, cleaned[codes])

    @staticmethod
    def _coded(blocks: Iterator[np.ndarray]) -> Coded:
        distinct, parts = [], []
        count = 0
        for texts in blocks:
            first, codes = first_of_each(_comparable(texts))
            distinct.append(texts[first])
            parts.append(codes + count)
            count += len(first)
        texts = np.concatenate(distinct)  # those of each block, of which others may have some too
        first, merged = first_of_each(_comparable(texts))
        return Coded([text.decode() for text in texts[first].tolist()], merged[np.concatenate(parts)])


def _comparable(texts: np.ndarray) -> np.ndarray:
    """Texts of one word as integers, which sort several times as quickly."""
    return texts.view(np.uint64) if texts.itemsize == WORD else texts


@functools.lru_cache(maxsize=16)
def _masks(width: int) -> np.ndarray:
    """For each length, words that keep so many bytes."""
    return (np.tri(width + 1, width, -1, dtype=np.uint8) * np.uint8(0xFF)).view(np.uint64)


def _replaced(texts: np.ndarray, rows: np.ndarray, new: np.ndarray) -> np.ndarray:
    if len(rows):
        texts = texts.astype(f"S{max(texts.itemsize, np.strings.str_len(new).max())}", copy=False)
        texts[rows] = new
    return texts
