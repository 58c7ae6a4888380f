"""Splitting a long text into cells all at once, where its lines are regular.

A regular line has the usual number of cells, at least one of which starts as a number does, and nothing that needs
thought: no control character, no quotation mark but around a whole cell, and no sign of a comment.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

LONGEST_CELL = 1024  # bytes, in a regular line
NUMBER_STARTS = "0123456789+-.,"
_BLOCK_BYTES = 1 << 20  # small enough for the work on a block to stay in the cache
_LONGEST_LINE = np.iinfo(np.uint16).max
_TAB, _LINE_FEED, _RETURN, _SPACE, _QUOTE, _DELETE = b'\t\n\r "\x7f'


def _among(characters: bytes) -> np.ndarray:
    """For each byte, whether it is one of these."""
    return np.isin(np.arange(256), list(characters))


_IS_DIGIT = _among(b"0123456789")
_STARTS_NUMBER = _among(NUMBER_STARTS.encode())
_MAY_BE_BLANK = _among(b"\xc2\xe1\xe2\xe3\xef")  # in UTF-8, these begin the wide blanks and the marks of no width
_JOINS_WORDS = _among(b'"[(#' + bytes(range(128, 256)))  # between blanks, these may change where cells end


@dataclass(frozen=True, eq=False)
class Lines:
    """Where the cells of some lines stand in a text, without their padding and quotation marks."""

    starts: np.ndarray  # (lines + 1,), in the text
    regular: np.ndarray  # (lines,); the cells of other lines are not to be used
    offsets: np.ndarray  # (columns, lines), from the start of the line
    lengths: np.ndarray  # (columns, lines)


def split_lines(text: bytes, start: int, stop: int, delimiter: str, width: int, comment: str | None) -> Lines:
    """The lines of `text[start:stop]`, which ends with a line feed. `width` is the usual number of cells."""
    blocks = [_block(text, low, high, ord(delimiter), width, comment) for low, high in _extents(text, start, stop)]
    return Lines(
        np.concatenate([*(block.starts[:-1] for block in blocks), [stop]]),
        np.concatenate([block.regular for block in blocks]),
        np.concatenate([block.offsets for block in blocks], axis=1),
        np.concatenate([block.lengths for block in blocks], axis=1),
    )


def _extents(text: bytes, start: int, stop: int) -> Iterator[tuple[int, int]]:
    while start < stop:
        end = text.index(b"\n", min(start + _BLOCK_BYTES, stop - 1)) + 1
        yield start, end
        start = end


def _block(text: bytes, low: int, high: int, delimiter: int, width: int, comment: str | None) -> Lines:
    block = np.frombuffer(text, np.uint8, high - low, low)

    def has(character: int) -> bool:
        return text.find(character, low, high) >= 0

    split = _between_blanks if delimiter == _SPACE else _between_delimiters
    line_ends, fits, starts, ends = split(block, delimiter, width)  # the last two are (fitting lines, columns)
    line_starts = np.concatenate([[0], line_ends + 1])
    regular = fits & (np.diff(line_starts) <= _LONGEST_LINE)

    def lines_of(mask: np.ndarray) -> np.ndarray:
        return np.searchsorted(line_ends, np.flatnonzero(mask))

    controls = block < _SPACE
    if np.count_nonzero(controls) > len(line_ends) or has(_DELETE):
        controls &= (block != _LINE_FEED) & (block != _RETURN) & (block != (_TAB if delimiter == _SPACE else delimiter))
        regular[lines_of(controls | (block == _DELETE))] = False
    if delimiter == _SPACE:
        regular[lines_of(_JOINS_WORDS.take(block))] = False
    else:
        if has(_RETURN):
            ends[:, -1] -= (block[ends[:, -1] - 1] == _RETURN) & (ends[:, -1] > starts[:, -1])
        if has(_SPACE):
            _trim(block, starts, ends)
        if has(_QUOTE):
            quoted = (block[starts] == _QUOTE) & (block[ends - 1] == _QUOTE) & (ends - starts > 1)
            quotes = np.bincount(lines_of(block == _QUOTE), minlength=len(fits))
            regular[fits] &= quotes[fits] == 2 * quoted.sum(axis=1)
            starts += quoted
            ends -= quoted
            _trim(block, starts, ends)

    lengths = ends - starts
    regular[fits] &= _are_readings(block, starts, lengths, comment)
    starts -= line_starts[:-1][fits, None]
    return Lines(line_starts + low, regular, _spread(starts, fits), _spread(lengths, fits))


def _between_delimiters(block: np.ndarray, delimiter: int, width: int) -> tuple[np.ndarray, ...]:
    """The end of each line, whether it has `width` cells, and the starts and ends of the cells of those that have."""
    ends = np.flatnonzero((block == delimiter) | (block == _LINE_FEED))
    starts = np.concatenate([[0], ends[:-1] + 1])
    last_cells = np.flatnonzero(block.take(ends) == _LINE_FEED)
    return ends[last_cells], *_of_width(np.diff(last_cells, prepend=-1), starts, ends, width)


def _between_blanks(block: np.ndarray, delimiter: int, width: int) -> tuple[np.ndarray, ...]:
    edges = np.flatnonzero(np.diff(block > delimiter, prepend=False))
    starts = edges[0::2].copy()
    line_ends = np.flatnonzero(block == _LINE_FEED)
    counts = np.diff(np.searchsorted(starts, line_ends), prepend=0)
    return line_ends, *_of_width(counts, starts, edges[1::2].copy(), width)


def _of_width(counts: np.ndarray, starts: np.ndarray, ends: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    fits = counts == width
    cells = slice(None) if fits.all() else np.repeat(fits, counts)
    return fits, starts[cells].reshape(-1, width), ends[cells].reshape(-1, width)


def _trim(block: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    """Move the bounds of the cells past their padding."""
    starts = starts.reshape(-1)
    ends = ends.reshape(-1)
    for bounds, step, look in ((starts, 1, 0), (ends, -1, -1)):
        padded = np.flatnonzero(block.take(bounds + look) == _SPACE)
        while len(padded := padded[starts[padded] < ends[padded]]):
            bounds[padded] += step
            padded = padded[block.take(bounds[padded] + look) == _SPACE]


def _are_readings(block: np.ndarray, starts: np.ndarray, lengths: np.ndarray, comment: str | None) -> np.ndarray:
    """Which lines can be neither a header, a row of units nor a comment, and have no cell that only looks filled."""
    found = np.zeros(len(starts), dtype=bool)
    for column in range(starts.shape[1]):
        first = block.take(starts[:, column])
        last = block.take(starts[:, column] + lengths[:, column] - 1)
        found |= _STARTS_NUMBER.take(first) & _IS_DIGIT.take(last) & (lengths[:, column] > 0)
        if found.all():
            break
    if block.max() > _DELETE:
        found &= ~_MAY_BE_BLANK.take(block.take(starts)).any(axis=1)
    if lengths.max(initial=0) > LONGEST_CELL:
        found &= lengths.max(axis=1) <= LONGEST_CELL
    if comment:
        first = block.take(starts[:, 0])
        found &= (first != comment.encode()[0]) & (first <= _DELETE)
    return found


def _spread(numbers: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """Numbers of (fitting lines, columns) as (columns, lines), in the least room."""
    narrow = numbers.astype(np.uint8 if numbers.max(initial=0) <= np.iinfo(np.uint8).max else np.uint16)
    if fits.all():
        return narrow.T.copy()
    spread = np.zeros((numbers.shape[1], len(fits)), dtype=narrow.dtype)
    spread[:, fits] = narrow.T
    return spread
