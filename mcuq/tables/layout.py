"""Finding the table in a grid of cells: its header, its row of units and its data."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import zip_longest

from mcuq.base.messages import Notice, StudyError, listing
from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, clean, is_missing, is_numeric, is_word, quoted, text_of
from mcuq.tables.headers import Header, bare_name, is_unit, read_headers, unit_text
from mcuq.tables.section import DataSection

Row = tuple[int, list[Cell]]
_SEARCHED_ROWS = 400


@dataclass(frozen=True)
class Layout:
    """A rectangle of data under its headers."""

    headers: list[Header]
    second_units: list[str | None]  # from a row of units
    columns: list[list[Cell]]
    numbers: list[int]  # each row's number in the file
    understood: tuple[str, ...]
    notices: tuple[Notice, ...]


def lay_out(grid: Grid, section: DataSection, wanted: Collection[str]) -> Layout:
    """Split a grid into headers and columns. `wanted` are names that the study expects to find."""
    rows, word = (_transpose(grid, section), "column") if section.transposed else (grid.rows, "row")
    rows = [row for row in rows if row[0] <= (section.last_row or row[0])]
    if not rows:
        raise StudyError(f"{grid.name} is empty.")
    rows = rows[: max(len(rows) - (section.footer or 0), 1)]
    understood, notices = ["transposed"] * section.transposed, []

    at = _header_index(rows, grid.name, word, section, wanted)
    header = [] if at is None else rows[at][1]
    body = rows if at is None else rows[at + 1 :]
    units: list[Cell] = []
    if at is not None:
        understood.append(f"header in {word} {rows[at][0]}")
        if section.header is None and (skipped := _data_above(rows[:at], body)):
            notices.append(
                Notice(
                    "rows_above_header",
                    f"{grid.name}: the header was found in {word} {rows[at][0]}, so the numbers in {word} "
                    f"{listing(skipped)} are not read. Set header to confirm or change this.",
                )
            )
        if (
            body
            and body[0][0] != section.first_row
            and _is_units_row(body[0][1], body[1:], body[0][0] < (section.first_row or 0))
        ):
            understood.append(f"units in {word} {body[0][0]}")
            units, body = body[0][1], body[1:]
        # Files that were joined end to end repeat these rows.
        body = [row for row in body if row[1] != units and (row[1] != header or not any(map(is_word, header)))]
    body = [row for row in body if row[0] >= (section.first_row or 0)]
    if section.comment:
        body = [row for row in body if not text_of(row[1][0]).startswith(section.comment)]
    if not body:
        raise StudyError(f"{grid.name} has no {word}s of data.")
    if grid.delimiter is not None and not section.transposed:
        _check_widths(body, header, grid, section)

    limits.check(len(body) * max(len(cells) for _, cells in body), limits.CELLS, "cells", grid.name)
    texts = [text_of(cell) for cell in header]
    if texts and texts[0].startswith("# "):
        texts[0] = texts[0][2:]  # as numpy.savetxt writes it
    padded = zip_longest(*(cells for _, cells in body), fillvalue="")
    columns: list[list[Cell]] = [list(column) for column in padded]
    limits.check(len(body) * len(texts), limits.CELLS, "cells", grid.name)
    columns += [[""] * len(body) for _ in texts[len(columns) :]]
    texts += [""] * (len(columns) - len(texts))
    if section.names is not None:
        texts = _given_names(section.names, texts, columns, grid.name, "row" if section.transposed else "column")
    named = [index for index, text in enumerate(texts) if text]
    kept = [row for row in range(len(body)) if any(columns[index][row] != "" for index in named)]
    if not kept:
        raise StudyError(f"{grid.name} has no data under its header.")
    if section.names is None:
        texts = [
            text or (f"column_{index + 1}" if any(columns[index][row] != "" for row in kept) else "")
            for index, text in enumerate(texts)
        ]
        named = [index for index, text in enumerate(texts) if text]
    return Layout(
        read_headers([texts[index] for index in named]),
        [_row_unit(units[index]) if index < len(units) else None for index in named],
        [[columns[index][row] for row in kept] for index in named],
        [body[row][0] for row in kept],
        tuple(understood),
        tuple(notices),
    )


def _filled(cells: list[Cell]) -> list[int]:
    return [index for index, cell in enumerate(cells) if cell != ""]


def _transpose(grid: Grid, section: DataSection) -> list[Row]:
    # A title has one cell. It is no quantity, and must not shift the names.
    start = next((at for at, (_, cells) in enumerate(grid.rows) if len(_filled(cells)) > 1), 0)
    rows = [row for at, row in enumerate(grid.rows) if at >= start or not all(map(is_word, filter(None, row[1])))]
    if section.comment:
        rows = [row for row in rows if not text_of(row[1][0]).startswith(section.comment)]
    if not rows:
        return []
    if grid.delimiter is not None:
        _check_widths(rows, [], grid, section)
    limits.check(len(rows), limits.COLUMNS, "quantities", grid.name)
    limits.check(len(rows) * max(len(cells) for _, cells in rows), limits.CELLS, "cells", grid.name)
    turned = zip_longest(*(cells for _, cells in rows), fillvalue="")
    return [(number, list(cells)) for number, cells in enumerate(turned, 1) if _filled(list(cells))]


def _check_widths(rows: list[Row], header: list[Cell], grid: Grid, section: DataSection) -> None:
    """In a text file, one delimiter too many or too few moves every later cell into another column."""
    model, source = (header, "the header") if header else (rows[0][1], f"row {rows[0][0]}")
    least, most = _filled(model)[-1] + 1, len(model)
    if not header and section.ragged:
        return
    # Empty cells at the end of a row can hide a shift, so a row must also be as long as most others.
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    open_ended = not section.ragged and any(cells[most - 1 : most] == [""] for _, cells in rows)
    for number, cells in rows:
        if len(cells) > most and (
            _filled(cells)[-1] >= most or (open_ended and len(cells) > usual and cells[most - 1])
        ):
            fix = "Mend the row, or set header or delimiter if they were misjudged."
            if grid.delimiter == ",":
                fix = "A comma inside a number or a text needs quotation marks around the cell. " + fix
        elif not section.ragged and (len(cells) < least or (len(cells) < usual and cells[least - 1] == "")):
            fix = "Mend the row, or set ragged = true if it lacks its last cells."
            if text_of(cells[0]).startswith("#"):
                fix = 'Set comment = "#" to skip such rows.'
            elif notes := _trailing_notes(rows, number, least):
                fix = f"Set footer = {notes + (section.footer or 0)} if the data end above it, or mend the row."
        else:
            continue
        if len(cells) == most:
            source, most = "a usual row", usual
        count = f"{len(cells)} cell" + "s" * (len(cells) != 1)
        raise StudyError(f"{grid.name}, row {number} has {count}, but {source} has {most}. {fix}")


def _trailing_notes(rows: list[Row], start: int, width: int) -> int:
    rest = [cells for number, cells in rows if number >= start]
    return len(rest) if start > rows[0][0] and is_word(rest[0][0]) and all(len(row) < width for row in rest) else 0


def _profile(rows: list[Row]) -> tuple[set[int], set[int]]:
    """The columns that the later rows mostly fill, and those among them that mostly hold numbers."""
    sample = [cells for _, cells in rows[:_SEARCHED_ROWS] if any(map(is_numeric, cells))]
    sample = sample[len(sample) // 2 :] or [cells for _, cells in rows[:_SEARCHED_ROWS]]
    core, numeric = set(), set()
    for index, column in enumerate(zip_longest(*sample, fillvalue="")):
        if 2 * sum(cell != "" for cell in column) >= len(column):
            core.add(index)
            if sum(map(is_numeric, column)) > sum(map(is_word, column)):
                numeric.add(index)
    return core, numeric


def _is_data(cells: list[Cell], core: set[int], numeric: set[int]) -> bool:
    under = [cell for index, cell in enumerate(cells) if index in numeric]
    return 2 * len(core.intersection(_filled(cells))) > len(core) and sum(map(is_numeric, under)) > sum(
        map(is_word, under)
    )


def _data_above(above: list[Row], body: list[Row]) -> list[int]:
    if not above or not body:
        return []
    core, numeric = _profile(body)
    return [number for number, cells in above if _is_data(cells, core, numeric)]


def _header_index(rows: list[Row], name: str, word: str, section: DataSection, wanted: Collection[str]) -> int | None:
    if section.header is not None:
        for at, (number, _) in enumerate(rows):
            if number == section.header:
                return at
        raise StudyError(f"header = {section.header}, but {word} {section.header} of {name} is empty or is left out.")
    if section.names is not None:
        return None
    rows = rows[:_SEARCHED_ROWS]
    core, numeric = _profile(rows)
    first = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells, core, numeric)), len(rows))
    if not numeric:
        first = min(first, 5)
    names = {bare_name(text) for text in wanted}

    def merit(at: int) -> tuple[int, bool, int, int]:
        cells = rows[at][1]
        words = [text_of(cell) for index, cell in enumerate(cells) if index in core and is_word(cell)]
        hits = len(names & {bare_name(text_of(cell).removeprefix("# ")) for cell in cells if cell != ""})
        # Titles stand apart from the table: above an empty row, or among rows with numbers of their own.
        gaps = sum(rows[k + 1][0] > rows[k][0] + 1 or any(map(is_numeric, rows[k][1])) for k in range(at, first - 1))
        # In a single column, only its place tells a title from the name.
        gaps += len(core) == 1 and at + 1 < first and not _is_units_row(rows[at + 1][1], rows[first:])
        return hits, at < first, len(set(words)), -gaps - text_of(cells[0]).startswith("#")

    # Below the first numbers, a row is a header only if it has names that the study asks for, and no numbers.
    candidates = [at for at, (_, cells) in enumerate(rows) if at <= first or not any(map(is_numeric, cells))]
    best = max(candidates, key=lambda at: merit(at) if at < first else (merit(at)[0], False, at == first, -at))
    hits, _, words, _ = merit(best)
    if best < first and not hits and 2 * words <= len(core) and first < len(rows):
        titled, best = best, first
        if not any(map(is_word, rows[first][1])) and words:
            return titled
    cells = rows[best][1]
    has_reading = any(is_numeric(cell) and "." in text_of(cell) for cell in cells)
    if (best == first and not any(map(is_word, cells))) or (has_reading and (best == first or not hits)):
        raise StudyError(
            f"{name} has no header: {word} {rows[best][0]} holds numbers, such as "
            f"{quoted(text_of(next(filter(is_numeric, cells))))}. List the names in names = [...], or set header = "
            f"{rows[best][0]} if these are the names."
            + " Set transposed = true if each column is one run."
            * (not section.transposed)
        )
    return best


def _row_unit(cell: Cell) -> str | None:
    """In a row of units, a dash often means only that there is nothing to say."""
    return None if is_missing(cell) else unit_text(text_of(cell))


def _is_units_row(cells: list[Cell], below: list[Row], surely_no_data: bool = False) -> bool:
    """Whether a row has units where the rows below have numbers."""
    readings = [cell for cell in cells if is_numeric(cell) or (is_missing(cell) and text_of(cell).strip("-–—"))]
    if not below or (readings and not surely_no_data):
        return False
    numeric = _profile(below)[1]
    texts = [text_of(cell) for index, cell in enumerate(cells) if index in numeric and not is_missing(cell)]
    units = [text for text in texts if text[0] + text[-1] == "[]" or is_unit(unit_text(text) or "")]
    return bool(units) and (surely_no_data or 2 * len(units) >= len(texts))


def _given_names(names: list[str], texts: list[str], columns: list[list[Cell]], name: str, word: str) -> list[str]:
    """The study's names, one to each column that holds anything, or to every column."""
    used = [index for index, column in enumerate(columns) if texts[index] or _filled(column)]
    for places in (used, range(used[0], used[-1] + 1), range(len(columns))):
        if len(places) == len(names):
            given = dict(zip(places, names, strict=True))
            return [clean(given.get(index, "")) for index in range(len(columns))]
    raise StudyError(f'names has {len(names)} entries, but {name} has {len(used)} {word}s. Write "" for one to skip.')
