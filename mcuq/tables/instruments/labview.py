"""LabVIEW measurement files (.lvm): a file header, then segments that may each have a header of their own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal

from mcuq.base.messages import StudyError
from mcuq.tables.cells import Cell, Grid, GridRow, is_word
from mcuq.tables.instruments.layout import (
    Block,
    Layout,
    cell_at,
    full_rows,
    headers_of,
    sample_time,
    stated_number,
    texts,
)

_X = "X_Value"
_END_OF_HEADER = "***End_of_Header***"
# Delta_X is printed with six decimals, so 1/1024 s becomes 0.000977. A step with no more significant digits than
# this, such as 0.000250, is taken to be exact; one with at least _FULL_DIGITS is good to a part in 10^5.
_ROUND_DIGITS = 2
_FULL_DIGITS = 6
_PRINTED_DECIMALS = 6


@dataclass
class _Segment:
    """A segment's header, by the tags that start its rows, and its data."""

    tags: dict[str, GridRow]
    titles: GridRow
    rows: list[GridRow] = field(default_factory=list)

    def entry(self, tag: str, column: int) -> str:
        """What the header says of the channel in a column."""
        return cell_at(self.tags[tag].cells, column) if tag in self.tags else ""


def _read(grid: Grid) -> list[Block]:
    end = next((index for index, row in enumerate(grid.rows) if row.cells[0] == _END_OF_HEADER), 0)
    settings = {cell_at(row.cells, 0): cell_at(row.cells, 1) for row in grid.rows[:end]}
    segments = [segment for segment in _segments(grid.rows[end + 1 :]) if segment.rows]
    if not segments:
        raise StudyError(f"{grid.name} is a LabVIEW file with no data below a row that starts with {_X}.")
    decimal = settings.get("Decimal_Separator")
    blocks: list[Block] = []
    for number, segment in enumerate(segments, 1):
        block = _block(segment, settings.get("X_Columns", "One"), grid.name)
        # As a label, the number leaves the rows as the file has them, so that a long log can be read by column.
        block = replace(block, labels={"segment": "1"}) if len(segments) == 1 else _numbered(block, number)
        if blocks and (blocks[-1].headers, blocks[-1].units) == (block.headers, block.units):
            blocks[-1].rows.extend(block.rows)
            blocks[-1].doubts.update(block.doubts)
        else:
            blocks.append(replace(block, decimal=decimal if decimal in (".", ",") else None))
    return blocks


def _segments(rows: list[GridRow]) -> Iterator[_Segment]:
    """Split the rows below the file header. A segment's header ends with the row of titles."""
    segment: _Segment | None = None
    tags: dict[str, GridRow] = {}
    pending: list[GridRow] = []  # rows from a word onwards: the next header, or else bad data for the guards to name
    for row in _without_special_blocks(rows):
        first = cell_at(row.cells, 0)
        if first == _X:
            if segment:
                yield segment
            tags = {cell_at(tagged.cells, 0): tagged for tagged in pending} or tags
            segment = _Segment(tags, row)
            pending = []
        elif segment is None or is_word(first):
            pending.append(row)
        else:
            segment.rows += [*pending, row]
            pending = []
    if segment:
        segment.rows += pending
        yield segment


def _without_special_blocks(rows: list[GridRow]) -> Iterator[GridRow]:
    """Programs keep notes of their own between these two marks."""
    is_special = False
    for row in rows:
        is_special |= row.cells[0] == "***Start_Special***"
        if not is_special:
            yield row
        is_special &= row.cells[0] != "***End_Special***"


def _block(segment: _Segment, x_columns: str, name: str) -> Block:
    """A segment's times, its channels and its comments."""
    titles = texts(segment.titles)
    has_comment = titles[-1] == "Comment"
    rows = full_rows(segment.rows, len(titles), name, optional=int(has_comment))
    channels = [index for index, title in enumerate(titles[: len(titles) - has_comment]) if title != _X]

    # The abscissa of each channel that has one, by the channel's column.
    axes: dict[int, list[Cell]] = {}
    doubt = ""
    for channel in channels:
        if x_columns == "Multi":
            axes[channel] = [row.cells[channel - 1] for row in rows]
        elif x_columns != "No":
            axes = {channels[0]: [row.cells[0] for row in rows]}
            break
        elif times := _computed_axis(segment, channel, name):
            axes[channel] = times
            doubt = doubt or _doubt_about_axis(segment, channel)
    axis_titles = {channel: f"{_X} {titles[channel]}" for channel in axes}
    if axes and all(axis == next(iter(axes.values())) for axis in axes.values()):
        axis_titles = {next(iter(axes)): _X}

    kept = [*channels, len(titles) - 1] if has_comment else channels
    units = [_axis_unit(segment, channel) for channel in axis_titles]
    units += [segment.entry("Y_Unit_Label", index) or None for index in kept]
    return Block(
        headers=headers_of([*axis_titles.values(), *(titles[index] for index in kept)]),
        units=units,
        rows=[
            GridRow(row.number, [*(axes[key][at] for key in axis_titles), *(row.cells[key] for key in kept)])
            for at, row in enumerate(rows)
        ],
        doubts=dict.fromkeys(axis_titles.values(), doubt) if doubt else {},
    )


def _numbered(block: Block, number: int) -> Block:
    """A block with its segment's number as a last column. Thousands of short segments can then make one block."""
    return replace(
        block,
        headers=[*block.headers, *headers_of(["segment"])],
        units=[*block.units, None],
        rows=[GridRow(row.number, [*row.cells, number]) for row in block.rows],
    )


def _axis_unit(segment: _Segment, channel: int) -> str | None:
    dimension = segment.entry("X_Dimension", channel)
    return segment.entry("X_Unit_Label", channel) or {"Time": "s", "Frequency": "Hz"}.get(dimension)


def _computed_axis(segment: _Segment, channel: int, name: str) -> list[Cell]:
    """X0 + i Delta_X. A program that writes one sample at a time leaves Delta_X at 1, and so gives no times."""
    is_one_at_a_time = segment.entry("Samples", channel) in ("0", "1")
    if is_one_at_a_time or not (segment.entry("X0", channel) and segment.entry("Delta_X", channel)):
        return []
    start, step = (
        stated_number(segment.entry(tag, channel), tag, f"{name}, row {segment.tags[tag].number}")
        for tag in ("X0", "Delta_X")
    )
    return [sample_time(start, step, index) for index in range(len(segment.rows))]


def _doubt_about_axis(segment: _Segment, channel: int) -> str:
    """Why computed times may not be those of the samples, or ""."""
    printed = segment.entry("Delta_X", channel)
    step = Decimal(printed.replace(",", ".")).normalize().as_tuple()
    samples = segment.entry("Samples", channel)
    reasons = []
    if _ROUND_DIGITS < len(step.digits) < _FULL_DIGITS and step.exponent == -_PRINTED_DECIMALS:
        reasons.append("that step may be rounded")
    if samples.isdecimal() and int(samples) < len(segment.rows):
        reasons.append(f"the header covers only the first {samples} rows, so a later pause would not show")
    return f"is computed from Delta_X = {printed}; {', and '.join(reasons)}." if reasons else ""


LAYOUT = Layout("LabVIEW", re.compile(r"\ALabVIEW Measurement[\t,]*\n(?:.*\n)*?Separator(?P<delimiter>[\t,])"), _read)
