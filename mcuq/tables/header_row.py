"""Telling the header and the row of units from titles above them and data below them."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from mcuq.base.messages import StudyError
from mcuq.tables.cells import Cell, Grid, GridRow, filled_indices, is_missing, is_numeric, is_word, quoted, text_of
from mcuq.tables.headers import bare_name, is_unit, unit_text
from mcuq.tables.section import DataSection

_FORMAT = re.compile(r"\d+[sdn]|%[-\d.]*[a-z]|[AIFE]\d+\.\d+")  # as the USGS, C and Fortran write a column's format
_SEARCHED_ROWS = 400  # bounds the work; a header that lies lower must be stated
_ROWS_ABOVE_TEXT = 5  # no number shows where a table of text begins, so its data are taken to start after these


@dataclass(frozen=True)
class _Profile:
    """What the data of a table look like, by the indices of its columns."""

    filled: set[int]  # the columns that at least half of the rows fill
    numeric: set[int]  # those among them that hold more numbers than words

    def fits(self, cells: list[Cell]) -> bool:
        """Whether a row looks like data: it fills most of the usual columns, and has numbers where they do."""
        fills_most = 2 * len(self.filled.intersection(filled_indices(cells))) > len(self.filled)
        return fills_most and _mostly_numbers([cell for index, cell in enumerate(cells) if index in self.numeric])


class _Merit(NamedTuple):
    """How much a row looks like the header. Merits compare field by field, and the greater is the better."""

    wanted_names: int  # how many of the names that the study asks for it holds
    above_data: bool
    distinct_words: int
    nearness: int  # zero, less one for each sign that the row stands apart from the data


def _mostly_numbers(cells: Collection[Cell]) -> bool:
    return sum(map(is_numeric, cells)) > sum(map(is_word, cells))


def _profile(rows: list[GridRow]) -> _Profile:
    """Judge by the later half of the rows that have numbers, since a preamble may have numbers too."""
    searched = [row.cells for row in rows[:_SEARCHED_ROWS]]
    with_numbers = [cells for cells in searched if any(map(is_numeric, cells))]
    sample = with_numbers[len(with_numbers) // 2 :] or searched
    profile = _Profile(filled=set(), numeric=set())
    for index, column in enumerate(zip_longest(*sample, fillvalue="")):
        if 2 * sum(cell != "" for cell in column) >= len(column):
            profile.filled.add(index)
            if _mostly_numbers(column):
                profile.numeric.add(index)
    return profile


def data_above(above: list[GridRow], body: list[GridRow]) -> list[int]:
    """The numbers of the rows above a header that look like the data below it."""
    if not above or not body:
        return []
    profile = _profile(body)
    return [row.number for row in above if profile.fits(row.cells)]


def find_header(rows: list[GridRow], name: str, section: DataSection, wanted: Collection[str]) -> int | None:
    """The header's index in `rows`, or None where the study gives the names and the file has none."""
    if section.header is not None:
        for index, row in enumerate(rows):
            if row.number == section.header:
                return index
        raise StudyError(
            f"header = {section.header}, but {section.run_word} {section.header} of {name} is empty or is left out."
        )
    if section.names is not None:
        return None
    return _likeliest_header(rows[:_SEARCHED_ROWS], name, section, wanted)


def header_over_data(grid: Grid, section: DataSection) -> int | None:
    """The index of the stated header, or else of the row that stands directly over the data and their units."""
    rows = grid.rows[:_SEARCHED_ROWS]
    if section.header is not None:
        return next((index for index, row in enumerate(rows) if row.number == section.header), None)
    if not rows:
        return None
    profile = _profile(rows)
    first_data = next((index for index, row in enumerate(rows) if profile.fits(row.cells)), 0)
    if not first_data:
        return None
    lowest = first_data - 1
    # Names such as m and V look like units, but the groups above them fill at most every second column.
    above = filled_indices(rows[lowest - 1].cells) if lowest else []
    has_names_above = 2 * len(profile.numeric.intersection(above)) > len(profile.numeric)
    if not has_names_above:
        return lowest
    cells = rows[lowest].cells
    is_below_names = is_units_row(cells, rows[first_data:]) or _describes(cells, rows[lowest - 1].cells, profile)
    return lowest - 1 if is_below_names else lowest


def _describes(cells: list[Cell], above: list[Cell], profile: _Profile) -> bool:
    """Whether a row only says more of the columns that the row above names, each by a name of its own.

    It then has formats such as 14n, or is empty over the columns of text, as units are that mcuq may not know.
    """
    names = {text_of(cell) for index, cell in enumerate(above) if index in profile.filled and is_word(cell)}
    if len(names) < len(profile.filled):
        return False
    filled = filled_indices(cells)
    are_formats = all(_FORMAT.fullmatch(text_of(cells[index])) for index in filled)
    return are_formats or len(profile.filled.difference(filled)) > 0


def _likeliest_header(rows: list[GridRow], name: str, section: DataSection, wanted: Collection[str]) -> int:
    profile = _profile(rows)
    first_data = next((index for index, row in enumerate(rows) if profile.fits(row.cells)), len(rows))
    if not profile.numeric:
        first_data = min(first_data, _ROWS_ABOVE_TEXT)
    names = {bare_name(text) for text in wanted}
    merits = {
        index: _merit(rows, index, first_data, profile, names)
        for index, row in enumerate(rows)
        if index <= first_data or not any(map(is_numeric, row.cells))
    }
    best = max(merits, key=merits.__getitem__)
    merit = merits[best]

    # A row that has no wanted name, and words over at most half of the columns, is more likely a title.
    is_title = merit.above_data and not merit.wanted_names and 2 * merit.distinct_words <= len(profile.filled)
    if is_title and first_data < len(rows):
        if merit.distinct_words and not any(map(is_word, rows[first_data].cells)):
            return best  # nothing else could give names
        best = first_data

    cells = rows[best].cells
    has_reading = any(is_numeric(cell) and "." in text_of(cell) for cell in cells)
    if best == first_data:
        is_data = has_reading or not any(map(is_word, cells))
    else:
        is_data = has_reading and not merit.wanted_names
    if is_data:
        raise _no_header(rows[best], name, section)
    return best


def _merit(rows: list[GridRow], index: int, first_data: int, profile: _Profile, names: set[str]) -> _Merit:
    cells = rows[index].cells
    wanted_names = len(names & {bare_name(text_of(cell).removeprefix("# ")) for cell in cells if cell != ""})
    if index >= first_data:
        # Such a row wins only by names that the study asks for. Of equals, the highest does.
        return _Merit(wanted_names, above_data=False, distinct_words=0, nearness=-index)

    words = {text_of(cell) for column, cell in enumerate(cells) if column in profile.filled and is_word(cell)}
    # Titles stand apart from the table: above an empty row, or among rows with numbers of their own.
    signs_of_title = sum(
        rows[between + 1].number > rows[between].number + 1 or any(map(is_numeric, rows[between].cells))
        for between in range(index, first_data - 1)
    )
    # In a single column, only its place tells a title from the name.
    is_single = len(profile.filled) == 1
    if is_single and index + 1 < first_data and not is_units_row(rows[index + 1].cells, rows[first_data:]):
        signs_of_title += 1
    if text_of(cells[0]).startswith("#"):
        signs_of_title += 1
    return _Merit(wanted_names, above_data=True, distinct_words=len(words), nearness=-signs_of_title)


def _no_header(row: GridRow, name: str, section: DataSection) -> StudyError:
    example = quoted(text_of(next(filter(is_numeric, row.cells))))
    message = (
        f"{name} has no header: {section.run_word} {row.number} holds numbers, such as {example}. "
        f"List the names in names = [...], or set header = {row.number} if these are the names."
    )
    if not section.transposed:
        message += " Set transposed = true if each column is one run."
    return StudyError(message)


def is_units_row(cells: list[Cell], below: list[GridRow], surely_no_data: bool = False) -> bool:
    """Whether a row has units where the rows below have numbers."""
    # A sign such as "n/a" stands for a reading, whereas a dash may stand for no unit.
    readings = [cell for cell in cells if is_numeric(cell) or (is_missing(cell) and text_of(cell).strip("-–—"))]
    if not below or (readings and not surely_no_data):
        return False
    numeric = _profile(below).numeric
    texts = [text_of(cell) for index, cell in enumerate(cells) if index in numeric and not is_missing(cell)]
    units = [text for text in texts if text[0] + text[-1] == "[]" or is_unit(unit_text(text) or "")]
    return bool(units) and (surely_no_data or 2 * len(units) >= len(texts))
