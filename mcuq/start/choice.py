"""Whether a file is drafted as the model of a study, or as its data."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcuq.base.messages import StudyError
from mcuq.sheets import Book, read_book
from mcuq.start.draft import study_for
from mcuq.start.sheet_draft import study_for_book


def first_study(data: Path, folder: Path, settings: Mapping[str, Any], as_table: bool = False) -> tuple[str, list[str]]:
    """The text of a study in `folder`, and what its user should look at.

    A workbook with formulas is the model, unless it is asked for `as_table` or given the `settings` of one.
    """
    book = None if as_table or settings else _with_formulas(data)
    if book is None:
        return study_for(data, folder, settings)
    try:
        return study_for_book(book, folder)
    except StudyError as refusal:
        with suppress(StudyError):
            text, notes = study_for(data, folder, settings)
            return text, [f"The sheet is read as a plain table, since {refusal.problem}", *notes]
        raise


def _with_formulas(data: Path) -> Book | None:
    if data.suffix.lower() not in (".xlsx", ".xlsm") or not data.is_file():
        return None
    try:
        book = read_book(data)
    except StudyError:  # a table may be larger, or of another format. If not, its reader says what is wrong
        return None
    return book if book.formulas else None
