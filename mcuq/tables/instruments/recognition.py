"""Choosing between an instrument's layout and the plain reading of a text file."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from mcuq.base.messages import Notice, StudyError
from mcuq.tables.cells import Grid, GridRow, fold, text_of
from mcuq.tables.delimited import read_delimited
from mcuq.tables.headers import Header, matching
from mcuq.tables.instruments import benchlink, campbell, hobo, keysight, labview, pasco, rigol, tektronix
from mcuq.tables.instruments.layout import Block, Layout
from mcuq.tables.long_text import LongText, sample_long_text
from mcuq.tables.loose_units import named_columns
from mcuq.tables.parts import Part
from mcuq.tables.patterns import field_names
from mcuq.tables.region import find_region
from mcuq.tables.section import DataSection

_LAYOUTS = [module.LAYOUT for module in (labview, campbell, hobo, benchlink, pasco, rigol, tektronix, keysight)]
_READ_BY_COLUMN = [module.LAYOUT for module in (labview, campbell, benchlink, keysight)]  # they keep every line
_SEARCHED_BYTES = 65_536  # BenchLink lists the settings of up to 120 channels above its header
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xfe\xff"
# With one of these a study says itself how the file is laid out.
_LAYOUT_SETTINGS = ("header", "first_row", "names", "ragged", "transposed", "stack")
_PROCESSING = ("Smp", "Avg", "Max", "Min", "Tot", "Std", "WVc", "TMx", "TMn")  # in the fourth row of a TOA5 file


def read_instrument(
    raw: bytes,
    name: str,
    section: DataSection,
    wanted: Collection[str],
    words: Collection[str],
    read_plainly: Callable[[], list[Part]],
) -> list[Part]:
    """The parts of a text file: by its instrument's layout if it has one, and else by `read_plainly`.

    `wanted` are the columns that the study names, and `words` help to tell the code page. A study that was written
    for the plain reading of an instrument's file keeps that reading.
    """
    start = _start_of(raw)
    layout, match = next(((one, match) for one in _LAYOUTS if (match := one.signature.search(start))), (None, None))
    if layout is None or match is None:
        return read_plainly()
    if setting := _layout_setting(layout, section):
        return _noted(read_plainly(), f"the {layout.name} layout is not used since {setting} is set")

    delimited = section.model_copy(update={"delimiter": section.delimiter or match["delimiter"]})
    fields = field_names(section.file or "")
    in_file = [column for column in wanted if column not in ("row", "file", *fields)]
    try:
        long, grid, blocks = _read_blocks(layout, raw, name, delimited, words)
    except StudyError:
        if plain := _plain_instead(read_plainly, in_file, in_layout=set()):
            return _noted(plain, f"the {layout.name} layout is not used since the file departs from it")
        raise
    if not blocks:
        return read_plainly()

    in_layout = _in_layout(blocks, in_file)
    is_about_events = layout is hobo.LAYOUT and _chooses_among_events(section)
    if (is_about_events or len(in_layout) < len(set(in_file))) and (
        plain := _plain_instead(read_plainly, in_file, in_layout, is_preferred=is_about_events)
    ):
        return _noted(plain, f"the {layout.name} layout is not used since the study names the file's own cells")

    blocks = [block for block in map(_without_repeated_header, blocks) if block.rows]
    if not blocks:
        raise StudyError(f"{name} is a {layout.name} file with no readings.")
    if len(blocks) == 1 and blocks[0].labels.keys() <= set(fields):  # the file's name says which run it holds
        blocks = [replace(blocks[0], labels={})]
    gains_units = layout is labview.LAYOUT and _is_plain_table(grid, section, wanted)
    grid = replace(grid, gains_units=gains_units)
    parts = [_part(block, grid, layout, section, wanted) for block in blocks]
    if long is None:
        return parts
    if whole := long.whole(parts[0]):
        return [whole]
    grid = replace(_above_footer(read_delimited(raw, name, delimited, words), section), gains_units=gains_units)
    blocks = [_without_repeated_header(block) for block in layout.read(grid)]
    return [_part(block, grid, layout, section, wanted) for block in blocks if block.rows]


def _read_blocks(
    layout: Layout, raw: bytes, name: str, section: DataSection, words: Collection[str]
) -> tuple[LongText | None, Grid, list[Block]]:
    """The grid and its blocks. They are a sample of a long text where its lines are one block's rows as they stand."""
    long = sample_long_text(raw, name, section, words) if layout in _READ_BY_COLUMN else None
    if long is not None and long.is_all_regular:
        long = replace(long, grid=_above_footer(long.grid, section))
        blocks = layout.read(long.grid)
        if len(blocks) == 1 and blocks[0].rows and long.is_copied_by(blocks[0].rows):
            return long, long.grid, blocks
    grid = _above_footer(read_delimited(raw, name, section, words), section)
    return None, grid, layout.read(grid)


def _start_of(raw: bytes) -> str:
    """The start of a file, with its ASCII right in any encoding: UTF-16 and UTF-32 only add zero bytes to it."""
    text = raw[:_SEARCHED_BYTES].replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS).decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _layout_setting(layout: Layout, section: DataSection) -> str:
    """The setting with which a study lays the file out itself, or ""."""
    if setting := next((key for key in _LAYOUT_SETTINGS if getattr(section, key)), ""):
        return setting
    if layout is not campbell.LAYOUT:
        return ""
    # Read plainly, the row of processing is row 1 of the data, and these settings leave it out.
    if any(label in _PROCESSING for label in section.missing):
        return "missing"
    if any(label in ("", *_PROCESSING) or (column, label) == ("row", "1") for column, label in _excluded(section)):
        return "exclude"
    return ""


def _excluded(section: DataSection) -> Iterator[tuple[str, str]]:
    """Each column and label that `exclude` names."""
    for condition in [section.exclude] if isinstance(section.exclude, dict) else section.exclude:
        for column, entry in condition.items():
            yield from ((fold(column), text_of(label)) for label in (entry if isinstance(entry, list) else [entry]))


def _chooses_among_events(section: DataSection) -> bool:
    """Read plainly, a HOBO file has its rows of events, which `row` counts and `exclude` may leave out."""
    return "row" in section.where or any(key == "row" or label in ("", "Logged") for key, label in _excluded(section))


def _in_layout(blocks: list[Block], names: Collection[str]) -> set[str]:
    """The names that the layout gives to a column, as `Force` is and `Force (N) Run #2` is not."""
    titles = {*blocks[0].labels, *(header.name for block in blocks for header in block.headers)}
    headers = [Header(title, None, title) for title in titles]
    return {name for name in names if matching(name, headers)}


def _plain_instead(
    read_plainly: Callable[[], list[Part]], names: Collection[str], in_layout: set[str], is_preferred: bool = False
) -> list[Part]:
    """The plain reading, if it has more of the study's columns than the layout; as many will do if it is preferred.

    Some of `names` may be the columns of the study's other tables, so neither reading need have them all.
    """
    with suppress(StudyError):
        parts = read_plainly()
        in_plain = {name for name in names if len(named_columns(name, parts[0].region.headers)) == 1}
        if in_plain > in_layout or (is_preferred and in_plain == in_layout):
            return parts
    return []


def _is_plain_table(grid: Grid, section: DataSection, wanted: Collection[str]) -> bool:
    """Whether a study could have been written for the file without its layout."""
    try:
        find_region(grid, section.model_copy(update={"footer": None}), wanted)
    except StudyError:
        return False
    return True


def _without_repeated_header(block: Block) -> Block:
    """Files that were joined end to end repeat their names and units."""
    repeated = ([header.written for header in block.headers], [unit or "" for unit in block.units])
    return replace(block, rows=[row for row in block.rows if row.cells not in repeated])


def _noted(parts: list[Part], note: str) -> list[Part]:
    return [replace(part, region=replace(part.region, understood=(*part.region.understood, note))) for part in parts]


def _above_footer(grid: Grid, section: DataSection) -> Grid:
    rows = [row for row in grid.rows if not section.last_row or row.number <= section.last_row]
    rows = rows[: max(len(rows) - (section.footer or 0), 1)]
    if not rows:
        raise StudyError(f"{grid.name} is empty.")
    below = (row for row in rows[1:] if not (section.comment and text_of(row.cells[0]).startswith(section.comment)))
    return replace(grid, rows=[rows[0], *below])


def _part(block: Block, file: Grid, layout: Layout, section: DataSection, wanted: Collection[str]) -> Part:
    """A block as a grid of its own, under a header that stands above the file's first line."""
    name = f"{file.name}, run {block.labels['run']}" if "run" in block.labels else file.name
    header = GridRow(0, [f"column_{number}" for number in range(len(block.headers))])
    grid = replace(
        file, name=name, rows=[header, *block.rows], understood=(layout.name, *file.understood), has_layout=True
    )
    stated = {"header": 0, "first_row": block.rows[0].number, "last_row": None, "footer": None, "comment": None}
    doubted = [column for column in block.doubts if any(fold(column) == fold(name) for name in wanted)]
    doubts = [Notice("time_assumed", f'{name}: "{column}" {block.doubts[column]}') for column in doubted]
    found = find_region(grid, section.model_copy(update=stated), wanted)
    region = replace(
        found,
        headers=block.headers,
        units_row=block.units,
        understood=block.understood,
        notices=(*found.notices, *doubts),
    )
    return Part(grid, region, block.labels, block.decimal)
