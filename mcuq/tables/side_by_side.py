"""Tables side by side, whose header repeats its names: telling the columns apart, or stacking the blocks as runs."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from mcuq.base.messages import StudyError, listing
from mcuq.tables.cells import Cell, Grid, GridRow, filled_indices, is_numeric, is_word, text_of
from mcuq.tables.header_row import header_over_data
from mcuq.tables.headers import Header, matching, read_headers
from mcuq.tables.parts import Part
from mcuq.tables.region import find_region
from mcuq.tables.section import DataSection
from mcuq.tables.widths import check_widths


@dataclass(frozen=True)
class _Blocks:
    """A header with repeated titles."""

    index: int  # of the header among the grid's rows
    titles: list[str]
    labels: dict[int, str]  # by the column of each repeated title: the group above it, or its number
    are_numbered: bool

    def header(self, column: int) -> Header:
        """A repeated title with its label after the name, as in `level T=20 [cm]`."""
        (plain,) = read_headers([self.titles[column]])
        name = f"{plain.name} {self.labels[column]}"
        return Header(name, plain.unit, f"{name} [{plain.unit}]" if plain.unit else name)


def read_side_by_side(grid: Grid, section: DataSection, wanted: Collection[str]) -> list[Part] | None:
    """The parts of a grid whose blocks the study stacks or names. None means that it is read as one plain table."""
    blocks = None if section.names is not None or section.transposed else _find_blocks(grid, section)
    if section.stack is not None:
        if blocks is None:
            raise StudyError(
                f"stack is set, but the header of {grid.name} repeats no name, or names or transposed is set. "
                "Remove stack, or set header to the row whose names repeat."
            )
        return _stacked(grid, blocks, section, wanted)
    if blocks is None:
        return None

    renamed = {column: blocks.header(column) for column in blocks.labels}
    if wanted:
        repeated = read_headers([blocks.titles[column] for column in renamed])
        named = [name for name in wanted if matching(name, [*repeated, *renamed.values()])]
        is_meant = bool(named) and not _plain_table_has(named, grid, section, wanted)
    else:  # one name that is repeated under no groups is more likely a slip than a second table
        is_meant = not blocks.are_numbered or len({blocks.titles[column] for column in renamed}) > 1
    if not is_meant:
        return None
    _refuse_repeated(grid, blocks, wanted)
    header = grid.rows[blocks.index]
    titles: list[Cell] = [renamed[at].written if at in renamed else cell for at, cell in enumerate(header.cells)]
    # Files that were joined end to end repeat the header.
    rows = [GridRow(row.number, titles) if row.cells == header.cells else row for row in grid.rows]
    grid = replace(grid, rows=rows)
    region = find_region(grid, section.model_copy(update={"header": header.number}), wanted)
    how = "numbered" if blocks.are_numbered else "told apart by the row above"
    return [Part(grid, replace(region, understood=(*region.understood, f"repeated names {how}")))]


def _plain_table_has(names: list[str], grid: Grid, section: DataSection, wanted: Collection[str]) -> bool:
    """The row that repeats may be one of units, as `V, V` is below the names `V, U`."""
    try:
        headers = find_region(grid, section, wanted).headers
    except StudyError:
        return False
    return all(len(matching(name, headers)) == 1 for name in names)


def _find_blocks(grid: Grid, section: DataSection) -> _Blocks | None:
    index = header_over_data(grid, section)
    if index is None:
        return None
    header = grid.rows[index]
    if section.header is None and any(map(is_numeric, header.cells)):
        return None
    titles = [text_of(cell) for cell in header.cells]
    counts = Counter(text_of(cell) for cell in header.cells if is_word(cell))
    seen: Counter[str] = Counter()
    numbers = {}
    for column, title in enumerate(titles):
        if counts[title] > 1:
            seen[title] += 1
            numbers[column] = str(seen[title])
    if not numbers:
        return None
    above = grid.rows[index - 1] if index else None
    groups = _groups(above.cells, titles, numbers) if above and above.number == header.number - 1 else None
    return _Blocks(index, titles, groups or numbers, are_numbered=groups is None)


def _groups(above: list[Cell], titles: list[str], numbers: dict[int, str]) -> dict[int, str] | None:
    """Each column's group: the nearest label above it or to the left, as a merged cell is saved. None if unclear."""
    starts = filled_indices(above)
    if starts[0] > min(numbers):
        return None
    groups = {column: text_of(above[max(start for start in starts if start <= column)]) for column in numbers}
    if len({(titles[column], group) for column, group in groups.items()}) < len(groups):
        return None
    # Labels in the middle of their blocks would pass to the neighbours. Equal blocks show that, as they can be counted.
    pairs = {(numbers[column], group) for column, group in groups.items()}
    if _are_alike(titles, numbers) and len(pairs) > len(set(numbers.values())):
        return None
    return groups


def _are_alike(titles: list[str], columns: Collection[int]) -> bool:
    """Whether every repeated title occurs equally often."""
    return len(set(Counter(titles[column] for column in columns).values())) == 1


def _refuse_repeated(grid: Grid, blocks: _Blocks, wanted: Collection[str]) -> None:
    """A repeated name alone does not say which block is meant."""
    header = grid.rows[blocks.index]
    headers = read_headers(blocks.titles)
    for name in wanted:
        columns = matching(name, headers)
        if len(columns) > 1 and set(columns) <= blocks.labels.keys():
            choices = listing(f'"{blocks.header(column).name}"' for column in columns)
            raise StudyError(
                f'{grid.name} has {len(columns)} columns called "{name}", in row {header.number}. Write one of '
                f'{choices}, or set stack = "run" to read the blocks as runs.'
            )


def _stacked(grid: Grid, blocks: _Blocks, section: DataSection, wanted: Collection[str]) -> list[Part]:
    """One part for each block. The columns to the left of all blocks belong to each of them."""
    header = grid.rows[blocks.index]
    place = f"{grid.name}, row {header.number}"
    cure = "Give every block the same names, or read the blocks by their names without stack."
    if blocks.are_numbered and not _are_alike(blocks.titles, blocks.labels):
        raise StudyError(f"{place}: some names occur more often than others, so the blocks are unclear. {cure}")
    left, right = min(blocks.labels), max(blocks.labels)
    for column in range(left, right):
        if blocks.titles[column] and column not in blocks.labels:
            raise StudyError(f'{place}: "{blocks.titles[column]}" stands among the blocks, but only once. {cure}')
    shared = [column for column in range(left) if blocks.titles[column]]

    body = [row for row in grid.rows[blocks.index + 1 :] if row.number <= (section.last_row or row.number)]
    body = body[: len(body) - (section.footer or 0)]
    body = [row for row in body if not (section.comment and text_of(row.cells[0]).startswith(section.comment))]
    data = [row for row in body if row.number >= (section.first_row or 0)]
    if data and grid.delimiter is not None:
        check_widths(data, header.cells, grid, section)

    stated = section.model_copy(update={"header": header.number, "footer": None, "comment": None})
    parts = []
    for label in dict.fromkeys(blocks.labels.values()):
        own = [column for column, other in blocks.labels.items() if other == label]
        # A short block leaves empty cells below it, which are no rows of its run.
        rows = [_cut(row, shared + own) for row in (header, *body) if filled_indices(_cut(row, own).cells)]
        block = replace(grid, name=f"{grid.name}, {section.stack} {label}", rows=rows)
        region = find_region(block, stated, wanted)
        region = replace(region, understood=(*region.understood, "blocks stacked"))
        parts.append(Part(block, region, {str(section.stack): label}))
    return parts


def _cut(row: GridRow, columns: list[int]) -> GridRow:
    return GridRow(row.number, [row.cells[column] if column < len(row.cells) else "" for column in columns])
