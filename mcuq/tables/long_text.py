"""Long text files, read by column.

The head, the tail and every line that is not regular make a small grid, in which `region.find_region` finds the table
and all that is wrong with it, as it does in a short file. The regular lines are then put in their places.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, GridRow, is_word, text_of
from mcuq.tables.delimited import SAMPLE_CHARACTERS, Text, decoded, grid_rows, split, with_delimiter
from mcuq.tables.forms import WORD
from mcuq.tables.header_row import header_over_data
from mcuq.tables.lines import LONGEST_CELL, NUMBER_STARTS, Lines, split_lines
from mcuq.tables.parts import Part
from mcuq.tables.region import DataRegion, find_region
from mcuq.tables.section import DataSection
from mcuq.tables.stores import as_store
from mcuq.tables.text import Decoded
from mcuq.tables.text_cells import TextCells

LEAST_BYTES = 100_000  # a shorter file is read as quickly line by line
_HEAD_LINES = 420  # that hold anything: the header and the delimiter are looked for in the first 400
_TAIL_LINES = 2  # regular ones, besides the footer, which show that the data go on below a short line
_FILLED_LINE = re.compile(rb"[^\s,;|][^\n]*\n")
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_ASCII_END = 127


class _Source(NamedTuple):
    """A file as bytes whose lines end in a line feed, and which are UTF-8 from `body` on."""

    text: bytes
    body: int  # where the head ends
    head: str
    sample: Decoded  # as much of the start as shows the delimiter
    is_ascii: bool  # the body


@dataclass(frozen=True, eq=False)
class LongText:
    """A long file as the grid of its telling rows, and the regular lines that the grid leaves out."""

    grid: Grid
    source: _Source
    lines: Lines
    bulk: np.ndarray  # a mask of the lines that are left out
    first_number: int  # the row of the first of `lines`

    @property
    def is_all_regular(self) -> bool:
        """Whether every line below the head is regular or blank, but for the last few."""
        return bool((self.lines.regular | (np.diff(self.lines.starts) <= len("\r\n"))).all())

    def is_copied_by(self, rows: list[GridRow]) -> bool:
        """Whether these rows are those of the grid from some row of its head on, with their cells in their places."""
        own = [row for row in self.grid.rows if row.number >= rows[0].number]
        if rows[0].number >= self.first_number or [row.number for row in own] != [row.number for row in rows]:
            return False
        pairs = (zip_longest(old.cells, new.cells, fillvalue="") for old, new in zip(own, rows, strict=True))
        return all(old == new for row in pairs for old, new in row)

    def whole(self, part: Part) -> Part | None:
        """A part that was found in the grid, with the regular lines in their places; None if they may not fit."""
        region = _with_bulk(part.region, self.source, self.lines, self.bulk, self.first_number)
        return None if region is None else replace(part, region=region)


def read_long_text(
    raw: bytes, name: str, section: DataSection, wanted: Collection[str], words: Collection[str]
) -> Part | None:
    """The table of a long file. None means that the file must be read line by line."""
    long = sample_long_text(raw, name, section, words)
    if long is None or _repeats_names(long.grid, section):
        return None
    return long.whole(Part(long.grid, find_region(long.grid, section, wanted)))


def sample_long_text(raw: bytes, name: str, section: DataSection, words: Collection[str]) -> LongText | None:
    """The telling rows of a long file. None means that the file must be read line by line."""
    if len(raw) < LEAST_BYTES or section.transposed or section.stack:
        return None
    source = _source(raw, name, section, words)
    if source is None:
        return None
    sample = with_delimiter(source.sample, name, section)
    head = source.head[len(source.sample.text) - len(sample.text) :]  # less a line such as sep=;
    delimiter = sample.delimiter or "\t"
    head_lines = _records(head, delimiter)
    # A cell is read through a window of its greatest length, so the last lines are left to be split one by one.
    stop = source.text.rfind(b"\n", 0, max(len(source.text) - LONGEST_CELL - WORD, 0)) + 1
    if head_lines is None or stop <= source.body or not delimiter.isascii():
        return None
    rows = grid_rows(enumerate(head_lines, 1), sample.delimiter, name)
    if not rows:
        return None
    width = Counter(len(row.cells) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
    _check_size(source.text, delimiter, width, name)

    lines = split_lines(source.text, source.body, stop, delimiter, width, section.comment)
    first_number = len(head_lines) + 1
    limits.check(len(head_lines) + len(lines.regular) + source.text.count(b"\n", stop), limits.ROWS, "rows", name)
    count = min(len(lines.regular), max((section.last_row or limits.ROWS) - first_number + 1, 0))
    bulk = _bulk(lines, count, section.footer or 0)
    others = _other_rows(source.text, lines, bulk, first_number, sample, name)
    if others is None:
        return None
    bulk[count:] = False
    unlisted = (width, int(np.count_nonzero(bulk)))
    grid = Grid(name, rows + others, sample.understood, sample.delimiter, sample.doubt, unlisted=unlisted)
    return LongText(grid, source, lines, bulk, first_number)


def _source(raw: bytes, name: str, section: DataSection, words: Collection[str]) -> _Source | None:
    """Most logs leave ASCII only in their heads. Their bytes serve as they are, with no copy."""
    body = _head_end(raw, section)
    is_wide = b"\0" in raw[:body] or "16" in (section.encoding or "") or "32" in (section.encoding or "")
    if body and not is_wide and _is_ascii(raw, body) and not (b"\r" in raw and _LONE_RETURN.search(raw)):
        head = decoded(raw[:body], name, section, words)
        more = raw[body : body + 2 * SAMPLE_CHARACTERS].decode().replace("\r\n", "\n")
        return _Source(raw, body, head.text, head._replace(text=head.text + more), is_ascii=True)
    whole = decoded(raw, name, section, words)
    text = whole.text.encode(errors="replace")
    body = _head_end(text, section)
    if not body:
        return None
    head_text = text[:body].decode()
    sample = whole._replace(text=whole.text[: len(head_text) + 2 * SAMPLE_CHARACTERS])
    return _Source(text, body, head_text, sample, _is_ascii(text, body))


def _is_ascii(text: bytes, start: int) -> bool:
    return bool(np.frombuffer(text, np.uint8, offset=start).max(initial=0) <= _ASCII_END)


def _head_end(text: bytes, section: DataSection) -> int:
    """The place after the lines that settle the layout, or 0 if the file has no more than those."""
    needed = _HEAD_LINES + max(section.header or 0, section.first_row or 0)
    if b"\n" not in text[:SAMPLE_CHARACTERS]:
        return 0
    lines = _FILLED_LINE.finditer(text, 0, text.rfind(b"\n") + 1)
    return next((line.end() for count, line in enumerate(lines, 1) if count == needed), 0)


def _records(text: str, delimiter: str) -> list[list[str]] | None:
    """The cells of whole lines. None if a quotation mark stays open beyond them."""
    try:
        *records, last = split(text + "end", delimiter)
    except csv.Error:
        return None
    return records if last == ["end"] else None


def _check_size(text: bytes, delimiter: str, width: int, name: str) -> None:
    """Refuse a file whose lines would take more room than the limits allow, before they take it."""
    if len(text) * width > limits.CELLS:
        blocks = np.array_split(np.frombuffer(text, np.uint8), len(text) // SAMPLE_CHARACTERS + 1)
        count = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
        limits.check(count, limits.ROWS, "rows", name)
        limits.check(count * width, limits.CELLS, "cells", name)


def _bulk(lines: Lines, count: int, footer: int) -> np.ndarray:
    """A mask of the regular lines that tell nothing which the others do not. The first `count` lines are read.

    The checks of a row's width ask whether one cell is empty, so the first line that fills each column and the first
    that leaves it empty are kept apart.
    """
    bulk = lines.regular.copy()
    regular = lines.regular[:count]
    bulk[np.flatnonzero(regular)[-(footer + _TAIL_LINES) :]] = False
    for lengths in lines.lengths[:, :count] if count else ():
        for telling in (regular & (lengths > 0), regular & (lengths == 0)):
            bulk[telling.argmax()] = False
    return bulk


def _other_rows(
    text: bytes, lines: Lines, bulk: np.ndarray, first_number: int, sample: Text, name: str
) -> list[GridRow] | None:
    """The lines below the head that are split one by one. None if a cell runs over several of them."""
    # Blank lines need no splitting, and some files have one after each row.
    others = np.flatnonzero(~bulk & (np.diff(lines.starts) > 1))
    limits.check_split(len(others) * len(lines.lengths), name)
    texts = [text[start:end] for start, end in zip(lines.starts[others], lines.starts[others + 1], strict=True)]
    tail = text[lines.starts[-1] :]
    tail += b"" if tail.endswith(b"\n") else b"\n"
    numbers = [*others.tolist(), *range(len(bulk), len(bulk) + tail.count(b"\n"))]
    joined = b"".join([*texts, tail]).decode().replace("\r\n", "\n")
    records = _records(joined, sample.delimiter or "\t")
    if records is None or len(records) != len(numbers) or "```" in joined:
        return None
    return grid_rows(zip([first_number + at for at in numbers], records, strict=True), sample.delimiter, name)


def _repeats_names(grid: Grid, section: DataSection) -> bool:
    """Whether there may be tables side by side, which are cut apart row by row."""
    repeating = (row.cells for row in grid.rows if len(set(row.cells)) < len(row.cells))
    if section.names is not None or not any(map(_has_a_word_twice, repeating)):
        return False
    index = header_over_data(grid, section)
    return index is not None and _has_a_word_twice(grid.rows[index].cells)


def _has_a_word_twice(cells: list[Cell]) -> bool:
    words = list(filter(is_word, cells))
    return len(set(words)) < len(words)


def _with_bulk(
    region: DataRegion, source: _Source, lines: Lines, bulk: np.ndarray, first_number: int
) -> DataRegion | None:
    """The region with the regular lines in their places. None if some of those may be no rows of it."""
    width = len(lines.lengths)
    titled = [
        place
        for place, header in zip(region.places, region.headers, strict=True)
        if place < width and header.name != f"column_{place + 1}"
    ]
    if not lines.lengths[titled].max(axis=0, initial=0)[bulk].all():
        return None
    if any(text[0] in NUMBER_STARTS and text[-1].isdigit() for text in region.above if text):
        return None  # a line that repeats this header would pass for regular
    listed = [as_store(column).coded().cells for column in region.columns]
    other_texts = [np.array([text_of(cell).encode() for cell in column], dtype=bytes) for column in listed]
    if max(texts.itemsize for texts in other_texts) > LONGEST_CELL:
        return None

    bulk_numbers = first_number + np.flatnonzero(bulk)
    before = np.searchsorted(bulk_numbers, region.row_numbers)  # how many regular rows come before each other row
    other_rows = before + np.arange(len(before))
    is_regular = np.ones(len(bulk_numbers) + len(before), dtype=bool)
    is_regular[other_rows] = False

    def placed(numbers: np.ndarray) -> np.ndarray:
        spread = np.zeros(len(is_regular), dtype=numbers.dtype)
        spread[is_regular] = numbers[bulk]
        return spread

    line_starts = placed(lines.starts[:-1].astype(np.uint32))  # limits.BYTES is within 32 bits
    nothing = np.zeros(len(line_starts), dtype=np.uint8)  # for a column that the regular lines lack
    columns = [
        TextCells(
            source.text,
            line_starts,
            placed(lines.offsets[place]) if place < width else nothing,
            placed(lines.lengths[place]) if place < width else nothing,
            other_rows,
            texts,
            source.is_ascii,
        )
        for place, texts in zip(region.places, other_texts, strict=True)
    ]
    return replace(
        region, columns=columns, row_numbers=np.insert(bulk_numbers, before, region.row_numbers).astype(np.int32)
    )
