"""Warnings and notes in the terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mcuq.base.messages import Notice, of_severity
from mcuq.report.console import heading, paragraph, print_warnings

if TYPE_CHECKING:
    from rich.console import Console


def print_notices(console: "Console", notices: Sequence[Notice]) -> None:
    """The warnings, and then the notes."""
    print_warnings(console, of_severity(notices, "warning"))
    notes = of_severity(notices, "note")
    if notes:
        heading(console, "Notes")
    for note in notes:
        paragraph(console, f"[{note.code}] {note.message}", "-")
