"""A table that is written as HTML, CSV, Markdown or LaTeX."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mcuq.base.rounding import significant
from mcuq.report.escaping import for_html, for_latex, for_markdown, for_spreadsheet, latex_numbers
from mcuq.results.records import Interval

_ONE_PAGE = 40  # rows of a LaTeX table


class Number(NamedTuple):
    """A figure as it is printed, and in full for CSV."""

    text: str
    value: float | None


class Ends(NamedTuple):
    """An interval as it is printed. CSV gives each end a column."""

    text: str
    value: Interval | None


Cell = str | int | float | Number | Ends | None


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Numbers in full, nothing where there is none, and no text that a spreadsheet would run."""

    def field(cell: object) -> object:
        if isinstance(cell, float):
            return float(cell) if math.isfinite(cell) else None
        return for_spreadsheet(cell) if isinstance(cell, str) else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(field, row) for row in rows)
    return text.getvalue()


def shown(cell: Cell) -> str:
    if isinstance(cell, Number | Ends):
        return cell.text
    return "" if cell is None else significant(cell, 6) if isinstance(cell, float) else str(cell)


@dataclass(frozen=True)
class Table:
    """A str is text and is set left; other cells are figures. Empty columns are dropped, except from CSV.

    `name` is the stem of the table's files; a table without one is only on the page. The page shows the first `most`
    rows, and the files all of them. It has no room for the columns named in `files_only`.
    """

    name: str
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    most: int = 500
    files_only: Sequence[str] = ()

    @cached_property
    def _columns(self) -> list[tuple[int, bool]]:
        """The columns that hold something, and whether that is figures."""
        filled = ([row[i] for row in self.rows if row[i] not in (None, "")] for i in range(len(self.headers)))
        return [
            (i, not all(isinstance(cell, str) for cell in cells))
            for i, cells in enumerate(filled)
            if cells or not self.rows
        ]

    @property
    def _page_columns(self) -> list[tuple[int, bool]]:
        return [(i, right) for i, right in self._columns if self.headers[i] not in self.files_only]

    def html(self) -> str:
        def line(row: Sequence[Cell], tag: str) -> str:
            starts = (f"<{tag}>", f"<{tag} class=n>")
            return "".join(f"{starts[right]}{for_html(shown(row[i]))}</{tag}>" for i, right in self._page_columns)

        body = "\n".join(f"<tr>{line(row, 'td')}</tr>" for row in self.rows[: self.most])
        caption = f"<caption>{for_html(self.title)}</caption>" if self.title else ""
        note = f"<p class=note>{for_html(self.note)}</p>" if self.note else ""
        if len(self.rows) > self.most:
            note += f'<p class="note cut">The first {self.most:,} of {len(self.rows):,} rows.</p>'
        head = f"<thead><tr>{line(self.headers, 'th')}</tr></thead>"
        return f"<div class=table><table>{caption}{head}<tbody>\n{body}</tbody></table></div>{note}"

    def plain(self, start: int = 0, stop: int | None = None) -> dict[str, object]:
        """Rows as they are printed, for a page's script."""
        return {
            "title": self.title,
            "note": self.note,
            "headers": [self.headers[i] for i, _ in self._page_columns],
            "right": [int(right) for _, right in self._page_columns],
            "rows": [[shown(row[i]) for i, _ in self._page_columns] for row in self.rows[start:stop]],
        }

    def csv(self) -> str:
        double = [any(isinstance(row[i], Ends) for row in self.rows) for i in range(len(self.headers))]

        def fields(row: Sequence[Cell]) -> Iterable[object]:
            for cell, split in zip(row, double, strict=True):
                if isinstance(cell, Ends):
                    yield from cell.value or (None, None)
                else:
                    yield from [cell.value if isinstance(cell, Number) else cell, *[None] * split]

        names = (
            [f"{name} low", f"{name} high"] if split else [name]
            for name, split in zip(self.headers, double, strict=True)
        )
        return csv_text([[name for group in names for name in group], *map(fields, self.rows)])

    def markdown(self) -> str:
        def line(row: Sequence[Cell]) -> str:
            cells = (
                for_markdown(cell) if isinstance(cell, str) else shown(cell)
                for cell in (row[i] for i, _ in self._columns)
            )
            return f"| {' | '.join(cells)} |"

        rule = f"|{'|'.join('--:' if right else ':--' for _, right in self._columns)}|"
        grid = "\n".join([line(self.headers), rule, *map(line, self.rows)])
        title = self.title and f"**{for_markdown(self.title)}**"
        return "\n\n".join(filter(None, [title, grid, for_markdown(self.note)])) + "\n"

    def latex(self) -> str:
        """For \\input. It needs the package booktabs, and longtable too where it outgrows a page."""

        def line(row: Sequence[Cell]) -> str:
            cells = (
                for_latex(cell) if isinstance(cell, str) else latex_numbers(shown(cell))
                for cell in (row[i] for i, _ in self._columns)
            )
            return " & ".join(cells) + r" \\"

        long = len(self.rows) > _ONE_PAGE
        kind = "longtable" if long else "tabular"
        lines = [
            *(f"% {for_latex(text)}" for text in (self.title, self.note) if text),
            f"% Needs \\usepackage{{booktabs{',longtable' if long else ''}}}",
            f"\\begin{{{kind}}}{{{''.join('r' if right else 'l' for _, right in self._columns)}}}",
            r"\toprule",
            line(self.headers),
            r"\midrule\endhead" if long else r"\midrule",
            *map(line, self.rows),
            r"\bottomrule",
            f"\\end{{{kind}}}",
        ]
        return "\n".join(lines) + "\n"
