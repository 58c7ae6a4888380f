"""Telling a binary format by its first bytes, and making the parts of a table from its groups."""

import codecs
import re
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from mcuq.base.messages import StudyError, listing
from mcuq.tables import limits
from mcuq.tables.arrays import array_cells
from mcuq.tables.binary.channels import Group, table_channels
from mcuq.tables.binary.hdf5 import read_hdf5
from mcuq.tables.binary.matlab import read_matlab
from mcuq.tables.binary.parquet import read_parquet
from mcuq.tables.binary.tdms import read_tdms
from mcuq.tables.cells import Grid, clean
from mcuq.tables.headers import read_headers, unit_text
from mcuq.tables.loose_units import named_columns
from mcuq.tables.parts import Part
from mcuq.tables.region import DataRegion
from mcuq.tables.section import DataSection
from mcuq.tables.workbook import choose_sheets


class _Format(NamedTuple):
    name: str
    signature: bytes  # a pattern for the start of the file
    read: Callable[[bytes, str, DataSection], dict[str, Group]]


# An HDF5 file may start with a block of its user's, of 512 bytes or a multiple by a power of two.
_HDF5 = rb"(?:|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n"
# Version 4 has no mark. It starts with five integers in either byte order: the type, the rows, the columns, whether
# the numbers are complex, and the length of the name that follows.
_MAT_4 = rb"(?:[\0-\x34]\0{3}.{8}[\0\x01]\0{3}[\x02-@]\0{3}|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}[\x02-@])[A-Za-z]"
_FORMATS = (
    _Format("TDMS", rb"TDSm.\0\0\0", read_tdms),
    _Format("MAT 7.3", rb"(?=MATLAB 7\.3)" + _HDF5, read_hdf5),
    _Format("HDF5", _HDF5, read_hdf5),
    _Format("MAT", rb"MATLAB.{118}(?:\0\x01IM|\x01\0MI)", read_matlab),
    _Format("MAT 4", _MAT_4, read_matlab),
    _Format("Parquet", rb"PAR1[\x00-\x08\x15-\x1f]", read_parquet),
)
_START_BYTES = 256  # a logger that loses power may leave zero bytes further down a text
_SAVE = "Export the data as CSV."
_UNPACK = "Unpack it first."
# Formats that are not read, by their first bytes, each with what to do.
_UNSUPPORTED = {
    b"TDSh": ("the index of a TDMS file", "Name the .tdms file beside it."),
    b'"TOB1"': ("a binary Campbell file", "Convert it to TOA5."),
    b'"TOB2"': ("a binary Campbell file", "Convert it to TOA5."),
    b'"TOB3"': ("a binary Campbell file", "Convert it to TOA5."),
    b"CDF\x01": ("a classic netCDF file", "Save it as netCDF-4 or CSV."),
    b"CDF\x02": ("a classic netCDF file", "Save it as netCDF-4 or CSV."),
    b"\x93NUMPY": ("a NumPy array", _SAVE),
    b"ARROW1\0": ("an Arrow or Feather file", "Save it as Parquet or CSV."),
    b"SQLite format 3\0": ("an SQLite database", _SAVE),
    b"\x80\x04\x95": ("a Python pickle", _SAVE),
    b"\x80\x05\x95": ("a Python pickle", _SAVE),
    b"%PDF-": ("a PDF document", _SAVE),
    b"\x89PNG": ("an image", _SAVE),
    b"\xff\xd8\xff": ("an image", _SAVE),
    b"\x1f\x8b": ("a gzip archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"version https://git-lfs.github.com/spec/": ("a pointer of Git LFS", "Fetch its data with `git lfs pull`."),
}
_TEXT_SETTINGS = ("names", "header", "footer", "encoding", "delimiter", "comment", "ragged", "stack")


def refuse_unsupported(raw: bytes, name: str) -> None:
    """Name a format that is not read, before it is mistaken for text."""
    for signature, (kind, cure) in _UNSUPPORTED.items():
        if raw.startswith(signature):
            raise StudyError(f"{name} is {kind}, a format that is not supported. {cure}")


def looks_binary(raw: bytes) -> bool:
    """Whether a file starts with pairs of zero bytes, which no text has but that in UTF-32."""
    return b"\0\0" in raw[:_START_BYTES] and not raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE))


def read_arrays(raw: bytes, name: str, section: DataSection, wanted: Collection[str]) -> list[Part] | None:
    """The chosen groups of a file of named arrays, or None for a file of another kind."""
    known = next((known for known in _FORMATS if re.match(known.signature, raw, re.DOTALL)), None)
    if known is None:
        return None
    if setting := next((key for key in _TEXT_SETTINGS if getattr(section, key)), None):
        raise StudyError(f"{name} is in the format {known.name}, to which the setting {setting} does not apply.")
    try:
        groups = known.read(raw, name, section)
    except (StudyError, MemoryError):
        raise
    except Exception as error:  # each library raises what it meets in a damaged file
        raise StudyError(f"{name} is a damaged {known.name} file, or one that cannot be read: {error}") from error
    if not groups:
        raise StudyError(f"{name} holds no data, or is a damaged {known.name} file.")

    if section.sheet is None:
        chosen: dict[str, dict[str, str]] = {_meant_group(groups, name, wanted): {}}
    else:
        filled = [title for title, group in groups.items() if group.channels]
        chosen = choose_sheets(list(groups), filled, name, section.sheet)
    parts = []
    for title, fields in chosen.items():
        place = f'{name}, group "{title}"' if len(groups) > 1 else name
        grid = Grid(place, rows=[], understood=(known.name,))
        labels = {"sheet": clean(title), **fields} if len(groups) > 1 or section.sheet else {}
        parts.append(Part(grid, _region(groups[title], place, section, wanted), labels))
    return parts


def _meant_group(groups: dict[str, Group], name: str, wanted: Collection[str]) -> str:
    """The only group that has the most of the study's columns, or else the only one with more than single values."""
    merits = {}
    for title, group in groups.items():
        headers = read_headers([clean(channel.title) for channel in group.channels])
        merits[title] = (
            sum(bool(named_columns(column, headers)) or column in group.unread for column in wanted),
            any(len(channel.values) > 1 for channel in group.channels),
            bool(group.channels),
        )
    best = max(merits.values())
    titles = [title for title, merit in merits.items() if merit == best]
    if len(titles) > 1 and any(best):
        raise StudyError(
            f"{name} has data in {len(titles)} groups: {listing(titles)}. "
            f'Set sheet = "{titles[0]}" to read one, or sheet = "*" to stack them all.'
        )
    return titles[0]


def _region(group: Group, place: str, section: DataSection, wanted: Collection[str]) -> DataRegion:
    """The samples of a group are its rows, counted from 1."""
    channels, others = table_channels(group, place, wanted)
    limits.check(len(channels[0].values), limits.ROWS, "rows", place)
    rows = slice((section.first_row or 1) - 1, section.last_row)
    numbers = range(1, len(channels[0].values) + 1)[rows]
    if not numbers:
        raise StudyError(f"{place} has {len(channels[0].values)} rows, so first_row and last_row leave none.")
    return DataRegion(
        headers=read_headers([clean(channel.title) or f"column_{at}" for at, channel in enumerate(channels, 1)]),
        units_row=[unit_text(clean(channel.unit or "")) for channel in channels],
        columns=[array_cells(channel.values[rows]) for channel in channels],
        row_numbers=np.arange(numbers.start, numbers.stop),
        understood=(f"without {listing(others)} (of another length or kind)",) if others else (),
    )
