"""Refusing rows of a text file whose cells may have shifted into other columns."""

import json
from collections import Counter

from mcuq.base.messages import StudyError
from mcuq.tables.cells import Cell, Grid, GridRow, filled_indices, is_word, text_of
from mcuq.tables.section import DataSection


def check_widths(rows: list[GridRow], header: list[Cell], grid: Grid, section: DataSection) -> None:
    """In a text file, one delimiter too many or too few moves every later cell into another column."""
    if not header and section.ragged:
        return
    template = header or rows[0].cells
    template_name = "the header" if header else f"row {rows[0].number}"
    least = filled_indices(template)[-1] + 1
    most = len(template)
    # Empty cells at the end of a row can hide a shift, so a row must also be as long as most others.
    widths = Counter(len(row.cells) for row in rows)
    widths.update(dict([grid.unlisted]))
    usual = widths.most_common(1)[0][0]
    last_may_be_empty = not section.ragged and any(len(cells) >= most and cells[most - 1] == "" for _, cells in rows)

    if header and grid.delimiter == " " and all(len(row.cells) < least for row in rows):
        _check_spare_words(rows, header, grid, section)

    for row in rows:
        cells = row.cells
        width = len(cells)
        overflows = width > most and filled_indices(cells)[-1] >= most
        pushed_into_last = last_may_be_empty and width > max(most, usual) and cells[most - 1]
        if overflows or pushed_into_last:
            fix = _fix_for_long_row(grid)
        elif not section.ragged and (width < least or (width < usual and cells[least - 1] == "")):
            fix = _fix_for_short_row(row, rows, least, grid, section)
        else:
            continue
        count = "1 cell" if width == 1 else f"{width} cells"
        expected = f"a usual row has {usual}" if width == most else f"{template_name} has {most}"
        raise StudyError(f"{grid.name}, row {row.number} has {count}, but {expected}. {fix}")


def _check_spare_words(rows: list[GridRow], header: list[Cell], grid: Grid, section: DataSection) -> None:
    """Between blanks, a header with more words than any row has cells does not show which word names which column."""
    words = [text_of(cell) for cell in header]
    width = max(len(row.cells) for row in rows)
    starts_with_label = words[0].endswith((":", "=")) or not any(map(str.isalnum, words[0]))
    if section.ragged and not starts_with_label:
        return
    names = json.dumps(words[1:], ensure_ascii=False) if starts_with_label and len(words) == width + 1 else "[...]"
    raise StudyError(
        f"{grid.name}: the header has {len(words)} words, but no row has more than {width}, so the names may stand "
        f"over the wrong columns. Set names = {names} and first_row = {rows[0].number}."
    )


def _fix_for_long_row(grid: Grid) -> str:
    fix = "Mend the row, or set header or delimiter if they were misjudged."
    if grid.delimiter == ",":
        return "A comma inside a number or a text needs quotation marks around the cell. " + fix
    return fix


def _fix_for_short_row(short: GridRow, rows: list[GridRow], least: int, grid: Grid, section: DataSection) -> str:
    if text_of(short.cells[0]).startswith("#"):
        return 'Set comment = "#" to skip such rows.'
    rest = [row for row in rows if row.number >= short.number]
    are_notes = len(rest) < len(rows) and is_word(short.cells[0]) and all(len(row.cells) < least for row in rest)
    if are_notes:
        return f"Set footer = {len(rest) + (section.footer or 0)} if the data end above it, or mend the row."
    if len(rest) == 1 < len(rows) and not section.transposed:  # its last cell may be cut too, so ragged is no cure
        return f"If the log was cut off in this last row, set footer = {1 + (section.footer or 0)}. Else mend the row."
    if grid.delimiter == " ":
        return (
            "Between blanks, an empty cell moves the later ones to the left. Write n/a in it, or set ragged = true "
            "only if the last cells are the ones that are lacking."
        )
    return "Mend the row, or set ragged = true if it lacks its last cells."
