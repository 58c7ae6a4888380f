"""CSV and its relatives: finding the delimiter, and splitting lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice

from mcuq.base.messages import StudyError
from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, clean, is_numeric, is_word, quoted, text_of
from mcuq.tables.headers import is_unit
from mcuq.tables.section import DataSection
from mcuq.tables.text import decode

_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks", "": "one column"}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
# Between blanks, a bracketed unit stays with the name before it.
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLE_LINES = 400


def read_delimited(raw: bytes, name: str, section: DataSection, words: Collection[str]) -> Grid:
    """The cells of a text file."""
    try:
        text, encoding, doubt = decode(raw, section.encoding, words)
    except StudyError as error:
        raise StudyError(f"{name}: {error.problem}") from None
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
        raise StudyError(f"{name} is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
    text = _FENCE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    limits.check(text.count("\n"), limits.ROWS, "rows", name)
    delimiter = section.delimiter
    if declared := _SEP_LINE.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is None:
        delimiter = _detect(text, name, section)
    elif delimiter in '"\r\n':
        raise StudyError("delimiter cannot be a quotation mark or a line end.")
    if delimiter.strip(" "):
        limits.check(text.count(delimiter), limits.CELLS, "cells", name)

    rows: list[tuple[int, list[Cell]]] = []
    number = total = 0
    try:
        for number, cells in enumerate(_split(text, delimiter), 1):
            total += len(cells)
            limits.check(len(cells), limits.COLUMNS, "columns", name)
            limits.check(total, limits.CELLS, "cells", name)
            if "\n" in "".join(cells):
                _check_quotes(cells, delimiter, f"{name}, row {number}")
            row: list[Cell] = [clean(cell) for cell in cells]
            if any(row):
                rows.append((number, row))
    except csv.Error:
        raise StudyError(f'{name}, row {number + 1}: a cell is too long. Is a quotation mark (") left open?') from None
    return Grid(name, rows, (encoding, _NAMES.get(delimiter, f'delimiter "{delimiter}"')), delimiter, doubt)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return (_split_at_blanks(line) for line in text.split("\n"))
    return csv.reader(io.StringIO(text), delimiter=delimiter or "\t", skipinitialspace=True)


def _split_at_blanks(line: str) -> list[str]:
    cells: list[str] = []
    for in_quotes, bare in _TOKEN.findall(line):
        after_name = len(cells) > 0 and is_word(cells[-1]) and not cells[-1].endswith(("]", ")"))
        if cells == ["#"] or (after_name and bare.startswith(("[", "("))):
            cells[-1] += " " + (bare or in_quotes)
        else:
            cells.append(bare or in_quotes)
    return cells


def _check_quotes(cells: list[str], delimiter: str, place: str) -> None:
    """Refuse a quoted cell that has swallowed the rows below it, as ditto and inch marks make one do."""
    for cell in cells:
        if "\n" in cell.rstrip():
            below = cell.partition("\n")[2].split(delimiter or "\n")
            if len(below) >= len(cells) - 1 and any(is_numeric(clean(part.partition("\n")[0])) for part in below):
                raise StudyError(f'{place}: a quotation mark (") is left open, and takes in the next row. Remove it.')


def _sample(text: str, delimiter: str) -> list[list[str]]:
    try:
        rows = [[clean(cell) for cell in row[:200]] for row in islice(_split(text, delimiter), _SAMPLE_LINES)]
    except csv.Error:
        return []
    return [row for row in rows if any(row)]


def _fitness(rows: list[list[str]]) -> tuple[bool, int] | None:
    """Whether a header has as many cells as the data, and how much of the text is numbers. None: no split."""
    widths = Counter(len(row) for row in rows[len(rows) // 2 :] if len(row) > 1)
    if 2 * widths.total() < min(len(rows) - len(rows) // 2, 20) or not widths:
        widths = Counter(len(row) for row in rows if any(map(is_numeric, row)))
        if not widths or widths.most_common(1)[0][0] < 2:
            return None
    width = max(widths, key=lambda width: (widths[width], width))
    wordy = (row for row in rows if sum(map(is_word, row)) > sum(map(is_numeric, row)))
    headed = any(len(row) == width or sum(map(bool, row)) == width for row in wordy)
    return headed, sum(len(cell) for row in rows if len(row) > 1 for cell in row if is_numeric(cell))


def _detect(text: str, name: str, section: DataSection) -> str:
    """The delimiter that best lines numbers up under a header, or "" for a single column."""
    text = text[:1_000_000]
    samples = {mark: _sample(text, mark) for mark in "\t;,| " if mark in text}
    if section.decimal == "," and '"' not in text:
        samples.pop(",", None)
    fits = {mark: fit for mark, rows in samples.items() if (fit := _fitness(rows))}
    if [len(row) for row in samples.get(" ", []) if not any(map(is_numeric, row))][-1:] == [1] and not section.names:
        fits.pop(" ", None)  # one name over numbers such as "1 234"
    headless = section.transposed or section.names is not None
    blanks = fits.pop(" ", (False, 0))
    best = max(fits, key=lambda mark: fits[mark][1:] if headless else fits[mark], default="")
    if not best:
        # Blanks also stand inside names and between thousands, so they are the last resort.
        return " " if blanks[1] and (blanks[0] or headless) else ""
    if blanks[0] and not fits[best][0] and blanks[1] >= fits[best][1]:
        return " "
    if best != "," or section.transposed:
        return best

    # "114,61" is two cells, or one with a decimal comma. The header tells which.
    lines = [row for row in samples[","] if any(map(is_numeric, row))]
    if not lines or not all(len(row) <= 2 and is_numeric(",".join(row).rstrip(",")) for row in lines):
        return ","
    if section.names is not None:
        return "" if len(section.names) == 1 else ","
    above = samples[","][: samples[","].index(lines[0])]
    if above and len(above[-1]) == 1:
        return ""
    if above and "." not in text and ", ".join(above[-1]) in text and is_unit(above[-1][1]):
        first = ",".join(map(text_of, lines[0]))
        if first in text:
            raise StudyError(
                f"{name}: {quoted(first)} under {quoted(', '.join(above[-1]))} is two cells, or one number with a "
                'decimal comma. Set delimiter = "," for two, or decimal = "," for one.'
            )
    return ","
