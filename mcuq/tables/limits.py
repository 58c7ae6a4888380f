"""The largest inputs that are read. docs/data-files.md states the same figures."""

from mcuq.base.messages import StudyError

BYTES = 1_000_000_000  # all the files of one table
EXPANDED_BYTES = 500_000_000  # one workbook, unzipped
FILES = 5_000
ROWS = 10_485_760  # ten times as many as a sheet has
SHEET_ROWS = 1_048_576  # as in Excel
COLUMNS = 16_384  # as in Excel
CELLS = 130_000_000  # ten million rows of a dozen columns
SPLIT_CELLS = 13_000_000  # of those that are read one by one, which take ten times the room
WILDCARDS = 4  # in one pattern


def check(count: int, limit: int, what: str, name: str) -> None:
    """Refuse a count past its limit."""
    if count > limit:
        raise StudyError(f"{name} has more than {limit:,} {what}, the limit. Save the part that the study needs.")


def check_split(count: int, name: str) -> None:
    """Refuse too many cells of a workbook, or of a text file whose lines are not regular."""
    check(count, SPLIT_CELLS, "cells that cannot be read by column", name)
