"""The terminal. Nothing that a user wrote is read as markup or as a control code."""

import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import IO, TYPE_CHECKING

from mcuq.base.messages import Notice

if TYPE_CHECKING:
    from rich.console import Console


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def shell_path(path: PurePath, platform: str = sys.platform) -> str:
    """A path for a command that the user will copy. Double quotes are the only ones that cmd.exe takes."""
    text = path.as_posix()
    if text.startswith("-"):
        text = f"./{text}"
    if re.fullmatch(r"[\w./:-]+", text):
        return text
    if platform != "win32" and re.search(r'[$`"\\!]', text):  # a POSIX shell acts on these within double quotes
        return shlex.quote(text)
    return f'"{text}"'


def terminal(file: IO[str] | None = None) -> "Console":
    from rich.console import Console

    console = Console(file=file, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, 120)
    return console


def heading(console: "Console", text: str, rest: str = "") -> None:
    from rich.text import Text

    console.print()
    console.print(Text.assemble((printable(text), "bold"), f"  {printable(rest)}" if rest else ""))


def paragraph(console: "Console", text: str, bullet: str = "", style: str = "") -> None:
    """Wrapped text, indented under a heading."""
    import textwrap

    first = f"  {bullet} " if bullet else "  "
    lines = textwrap.wrap(
        printable(text),
        min(console.width, 120),
        initial_indent=first,
        break_on_hyphens=False,
        subsequent_indent=" " * len(first),
    )
    console.print("\n".join(lines), style=style or None, soft_wrap=True)


def table(
    console: "Console",
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: Sequence[int] = (0,),
    spare: Sequence[int] = (),
) -> None:
    """Aligned columns; those in `left` hold text. No number is ever cut or folded.

    An empty column is dropped, and so are the `spare` ones in turn, while the terminal is too narrow.
    """
    from rich.cells import cell_len

    body = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    used = [i for i in range(len(headers)) if any(row[i] for row in body)]
    top = [printable(header) for header in headers]
    widths = {i: max(cell_len(row[i]) for row in [top, *body]) for i in used}
    for column in spare:
        if column in used and sum(widths[i] + 2 for i in used) > console.width:
            used.remove(column)

    def line(row: Sequence[str]) -> str:
        pads = {i: " " * (widths[i] - cell_len(row[i])) for i in used}
        return ("  " + "  ".join(row[i] + pads[i] if i in left else pads[i] + row[i] for i in used)).rstrip()

    console.print(line(top), style="dim", soft_wrap=True)
    console.print("\n".join(map(line, body)), soft_wrap=True)


def print_warnings(console: "Console", warnings: Sequence[Notice]) -> None:
    if warnings:
        heading(console, "Warnings")
    for warning in warnings:
        paragraph(console, f"[{warning.code}] {warning.message}", "!", "yellow")
