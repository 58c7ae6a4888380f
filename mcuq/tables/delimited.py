"""CSV and its relatives: finding the delimiter, and splitting lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from mcuq.base.messages import StudyError
from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, GridRow, clean, is_numeric, is_word, quoted, text_of
from mcuq.tables.headers import is_unit
from mcuq.tables.section import DataSection
from mcuq.tables.text import Decoded, Doubt, decode

_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks", "": "one column"}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
# A file is binary if more than 1 % of its start is control characters.
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_START_CHARACTERS = 2000
_MOST_CONTROLS = 20
# These bound the work of finding the delimiter.
SAMPLE_CHARACTERS = 1_000_000
_SAMPLE_LINES = 400
_SAMPLE_COLUMNS = 200
_CONVINCING_SPLITS = 10  # so many split rows show a delimiter, however many others it leaves whole


class _Fitness(NamedTuple):
    """How well a delimiter splits a sample. These compare field by field, and the greater is the better."""

    headed: bool  # some row of words has as many cells as the data
    numeric_characters: int  # in the cells that are numbers


class Text(NamedTuple):
    """A text whose delimiter is known."""

    text: str
    delimiter: str
    understood: tuple[str, ...]
    doubt: Doubt | None


def read_delimited(raw: bytes, name: str, section: DataSection, words: Collection[str]) -> Grid:
    """The cells of a text file."""
    text, delimiter, understood, doubt = with_delimiter(decoded(raw, name, section, words), name, section)
    if delimiter.strip(" "):
        limits.check_split(text.count(delimiter), name)
    rows = grid_rows(enumerate(split(text, delimiter), 1), delimiter, name)
    return Grid(name, rows, understood, delimiter, doubt)


def decoded(raw: bytes, name: str, section: DataSection, words: Collection[str]) -> Decoded:
    """A file's text, with line feeds as its line ends."""
    try:
        text, encoding, doubt = decode(raw, section.encoding, words)
    except StudyError as error:
        raise StudyError(f"{name}: {error.problem}") from None
    if len(_CONTROL.findall(text[:_START_CHARACTERS])) > _MOST_CONTROLS:
        raise StudyError(f"{name} is neither text nor in a supported format. Export the data as CSV or xlsx.")
    text = _FENCE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    limits.check(text.count("\n"), limits.ROWS, "rows", name)
    return Decoded(text, encoding, doubt)


def with_delimiter(file: Decoded, name: str, section: DataSection) -> Text:
    """The text, less any line that declares its delimiter."""
    text = file.text
    delimiter = section.delimiter
    if declared := _SEP_LINE.match(text):
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    if delimiter is None:
        delimiter = _detect(text, name, section)
    elif delimiter in '"\r\n':
        raise StudyError("delimiter cannot be a quotation mark or a line end.")
    understood = (file.encoding, _NAMES.get(delimiter, f'delimiter "{delimiter}"'))
    return Text(text, delimiter, understood, file.doubt)


def grid_rows(lines: Iterable[tuple[int, list[str]]], delimiter: str, name: str) -> list[GridRow]:
    """The rows that hold anything, of lines that come with their numbers."""
    rows = []
    number = total = 0
    try:
        for number, cells in lines:
            total += len(cells)
            limits.check(len(cells), limits.COLUMNS, "columns", name)
            limits.check_split(total, name)
            if "\n" in "".join(cells):
                _check_quotes(cells, delimiter, f"{name}, row {number}")
            row: list[Cell] = [*_cleaned(cells)]
            if any(row):
                rows.append(GridRow(number, row))
    except csv.Error:
        raise StudyError(f'{name}, row {number + 1}: a cell is too long. Is a quotation mark (") left open?') from None
    return rows


def _cleaned(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    return list(map(str.strip if joined.isascii() and joined.isprintable() else clean, cells))


def split(text: str, delimiter: str) -> Iterator[list[str]]:
    """The cells of each line."""
    if delimiter == " ":
        return (_split_at_blanks(line) for line in text.split("\n"))
    return csv.reader(io.StringIO(text), delimiter=delimiter or "\t", skipinitialspace=True)


def _split_at_blanks(line: str) -> list[str]:
    """A bracketed unit stays with the name before it, and a leading # with the word after it."""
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
            if len(below) >= len(cells) - 1 and any(is_numeric(clean(text.partition("\n")[0])) for text in below):
                raise StudyError(f'{place}: a quotation mark (") is left open, and takes in the next row. Remove it.')


def _sample(text: str, delimiter: str) -> list[list[str]]:
    try:
        rows = [_cleaned(row[:_SAMPLE_COLUMNS]) for row in islice(split(text, delimiter), _SAMPLE_LINES)]
    except csv.Error:
        return []
    return [row for row in rows if any(row)]


def _fitness(rows: list[list[str]]) -> _Fitness | None:
    """Judge a delimiter by the rows that it gives. None means that it does not split the data."""
    later = rows[len(rows) // 2 :]  # titles and notes come first
    widths = Counter(len(row) for row in later if len(row) > 1)
    if not widths or widths.total() < min(len(later) / 2, _CONVINCING_SPLITS):
        widths = Counter(len(row) for row in rows if any(map(is_numeric, row)))
        if not widths or widths.most_common(1)[0][0] < 2:
            return None
    usual = max(widths, key=lambda width: (widths[width], width))
    wordy = (row for row in rows if sum(map(is_word, row)) > sum(map(is_numeric, row)))
    return _Fitness(
        headed=any(len(row) == usual or sum(map(bool, row)) == usual for row in wordy),
        numeric_characters=sum(len(cell) for row in rows if len(row) > 1 for cell in row if is_numeric(cell)),
    )


def _ends_in_several_numbers(rows: list[list[str]]) -> bool:
    """Whether the later rows hold only numbers, which are not the groups of digits of one."""
    later = rows[len(rows) // 2 :]
    return all(all(map(is_numeric, row)) and not is_numeric(" ".join(row)) for row in later)


def _detect(text: str, name: str, section: DataSection) -> str:
    """The delimiter that best lines numbers up under a header, or "" for a single column."""
    text = text[:SAMPLE_CHARACTERS]
    samples = {mark: _sample(text, mark) for mark in "\t;,| " if mark in text}
    if section.decimal == "," and '"' not in text:
        samples.pop(",", None)
    if not section.names and _has_one_name(samples.get(" ", [])):
        del samples[" "]  # the blanks are within numbers, such as "1 234"
    fitness = {mark: judged for mark, rows in samples.items() if (judged := _fitness(rows))}

    # Blanks also stand inside names and between thousands, so they are the last resort.
    blanks = fitness.pop(" ", _Fitness(headed=False, numeric_characters=0))
    headless = section.transposed or section.names is not None
    if not fitness:
        splits = blanks.headed or headless or _ends_in_several_numbers(samples.get(" ", []))
        return " " if blanks.numeric_characters and splits else ""
    best = max(fitness, key=lambda mark: fitness[mark].numeric_characters if headless else fitness[mark])
    if blanks.headed and not fitness[best].headed and blanks.numeric_characters >= fitness[best].numeric_characters:
        return " "
    if best == "," and not section.transposed and _commas_are_decimal(samples[","], text, name, section):
        return ""
    return best


def _has_one_name(rows: list[list[str]]) -> bool:
    """Whether the last row without numbers has a single cell."""
    wordy = [row for row in rows if not any(map(is_numeric, row))]
    return bool(wordy) and len(wordy[-1]) == 1


def _commas_are_decimal(rows: list[list[str]], text: str, name: str, section: DataSection) -> bool:
    """A line such as "114,61" is two cells, or one with a decimal comma. The header tells which."""
    data = [row for row in rows if any(map(is_numeric, row))]
    if not data or not all(len(row) <= 2 and is_numeric(",".join(row).rstrip(",")) for row in data):
        return False
    if section.names is not None:
        return len(section.names) == 1
    above = rows[: rows.index(data[0])]
    if not above:
        return False
    header = above[-1]
    if len(header) == 1:
        return True
    # A header such as "mass, g" may be one name with its unit.
    header_line = ", ".join(header)
    first_line = ",".join(map(text_of, data[0]))
    if "." not in text and header_line in text and is_unit(header[1]) and first_line in text:
        raise StudyError(
            f"{name}: {quoted(first_line)} under {quoted(header_line)} is two cells, or one number with a "
            'decimal comma. Set delimiter = "," for two, or decimal = "," for one.'
        )
    return False
