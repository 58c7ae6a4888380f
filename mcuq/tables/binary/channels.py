"""Named arrays, which every binary reader gives, and the choice of those that make one table."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcuq.base.messages import StudyError, listing
from mcuq.tables import limits
from mcuq.tables.cells import clean
from mcuq.tables.headers import read_headers
from mcuq.tables.loose_units import named_columns


class Axis(NamedTuple):
    """The evenly spaced times, or frequencies, of a waveform."""

    name: str
    unit: str | None
    start: float
    step: float
    origin: str = ""  # the moment from which `start` counts


class Channel(NamedTuple):
    """One column."""

    title: str
    values: np.ndarray  # (rows,)
    unit: str | None = None
    axis: Axis | None = None


@dataclass
class Group:
    """The channels that a file keeps together. A study chooses among groups as among sheets."""

    channels: list[Channel] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)  # what else it holds, and why that is no column

    def add(self, title: str, array: np.ndarray, unit: str | None = None, transposed: bool = False) -> None:
        """Add a vector as one channel, and a matrix as the channels `title_1`, `title_2` and so on."""
        array = np.atleast_1d(np.squeeze(array))
        if array.dtype.kind == "c":
            self.unread[title] = "holds complex numbers. Save its real and imaginary parts apart"
        elif array.ndim > 2:
            self.unread[title] = f"has {array.ndim} dimensions. Save it as a vector or a matrix"
        elif array.ndim == 2:
            columns = array if transposed else array.T
            if len(columns) > limits.COLUMNS:
                self.unread[title] = f"has {len(columns):,} columns. Set transposed if they are its samples"
            else:
                self.channels += [Channel(f"{title}_{at}", column, unit) for at, column in enumerate(columns, 1)]
        elif len(array):
            self.channels.append(Channel(title, array, unit))


def table_channels(group: Group, place: str, wanted: Collection[str]) -> tuple[list[Channel], list[str]]:
    """The channels that are as long as those that the study names, and the titles of the others."""
    for title, reason in group.unread.items():
        if title in wanted:
            raise StudyError(f'{place}: "{title}" {reason}.')
    channels = group.channels
    if not channels:
        reasons = "".join(f' "{title}" {reason}.' for title, reason in list(group.unread.items())[:3])
        raise StudyError(f"{place} holds no vector or matrix to read.{reasons}")
    headers = read_headers([clean(channel.title) for channel in channels])
    named = [channels[index] for name in wanted for index in named_columns(name, headers)]
    lengths = {len(channel.values): channel.title for channel in named}
    if len(lengths) > 1:
        counts = listing(f'"{title}" has {length:,}' for length, title in lengths.items())
        raise StudyError(f"{place}: the columns of a table need equally many values, but {counts}. Use a table each.")

    # With no name to go by, the length that holds most of the values is that of the table.
    values = Counter[int]()
    for channel in named or channels:
        values[len(channel.values)] += len(channel.values)
    ((length, _),) = values.most_common(1)
    kept = [channel for channel in channels if len(channel.values) == length]
    others = [channel.title for channel in channels if len(channel.values) != length]
    return [*_shared_axis(named or kept, kept, place, wanted), *kept], [*others, *group.unread]


def _shared_axis(read: list[Channel], kept: list[Channel], place: str, wanted: Collection[str]) -> Iterator[Channel]:
    """The axis of the waveforms that are read, unless they disagree or a channel has its name."""
    axes = {channel.axis: channel.title for channel in read if channel.axis}
    if not axes:
        return
    axis = next(iter(axes))
    if any(channel.title.casefold() == axis.name.casefold() for channel in kept):
        return
    if len(axes) == 1:
        yield Channel(axis.name, axis.start + axis.step * np.arange(len(kept[0].values)), axis.unit)
    elif axis.name.casefold() in map(str.casefold, wanted):
        raise StudyError(
            f'{place}: {listing(axes.values())} were sampled at different times, so they share no "{axis.name}". '
            "Use a table each."
        )
