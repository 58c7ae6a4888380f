"""The largest inputs that are read. docs/data-files.md states the same figures."""

from mcuq.base.messages import StudyError

BYTES = 100_000_000  # all the files of one table
EXPANDED_BYTES = 500_000_000  # one workbook, unzipped
FILES = 5_000
ROWS = 1_048_576  # as in Excel
COLUMNS = 16_384  # as in Excel
CELLS = 10_000_000
WILDCARDS = 4  # in one pattern


def check(count: int, limit: int, what: str, name: str) -> None:
    """Refuse a count past its limit."""
    if count > limit:
        raise StudyError(f"{name} has more than {limit:,} {what}, the limit. Save the part that the study needs.")
